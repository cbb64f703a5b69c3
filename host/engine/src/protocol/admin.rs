//! Requests that export, verify or profile a partition.

use reprise_core::{
    Duration, Error, ErrorKind, Name, Namespace, Result, RunId, RunKey, serde_as_tuple,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Takes an export one stage further in a partition.
#[derive(Clone, Copy)]
pub(crate) struct ExportRequest {
    pub export_id: u64,
    pub stage: ExportStage,
}

serde_as_tuple!(ExportRequest { export_id, stage });

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum ExportStage {
    /// Takes a snapshot, and pauses writes.
    Pause,
    /// Resumes writes. It fails if the pause has already timed out.
    Resume,
    /// Returns the snapshot's next rows, or no rows at its end.
    Read,
    /// Releases the snapshot.
    End,
}

/// Waits for the next attempt of a step in one partition, and returns its CPU profile.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ProfileStep {
    pub namespace: Namespace,
    pub step: Name,
    pub wait: Duration,
}

/// Checks all the data of one partition.
#[derive(Serialize, Deserialize)]
pub(crate) struct Verify;

impl Verify {
    pub const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(24 * 3600);
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Verification {
    pub runs: u64,
    pub index_keys: u64,
    pub components: u64,
    /// The first 1,000 faults. A healthy store has none.
    pub faults: Vec<Fault>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Fault {
    pub partition: Option<u32>,
    pub namespace: Option<Namespace>,
    pub run: Option<RunId>,
    pub message: String,
}

impl Verification {
    const MAX_FAULTS: usize = 1000;

    pub(crate) fn add_fault(
        &mut self,
        partition: Option<u32>,
        run: Option<&RunKey>,
        message: String,
    ) {
        if self.faults.len() < Self::MAX_FAULTS {
            self.faults.push(Fault {
                partition,
                namespace: run.map(|key| key.namespace.clone()),
                run: run.map(|key| key.id.clone()),
                message,
            });
        }
    }

    /// Records corrupt data as a fault. Any other error means that the check could not be made, and
    /// is returned.
    pub(crate) fn add_if_corrupt(
        &mut self,
        partition: Option<u32>,
        run: Option<&RunKey>,
        error: Error,
    ) -> Result<()> {
        if error.kind != ErrorKind::Corrupt {
            return Err(error);
        }
        self.add_fault(partition, run, error.message);
        Ok(())
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.runs += other.runs;
        self.index_keys += other.index_keys;
        self.components += other.components;
        self.faults.extend(other.faults);
        self.faults.truncate(Self::MAX_FAULTS);
    }
}
