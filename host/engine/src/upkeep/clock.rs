//! Notices when the clock has been set back, and loads the runs whose waits may then be too long.
//! Each run corrects its own deadlines once it is in memory.
//!
//! The partition stores the latest time of any event, so this also works if the clock was corrected
//! while no daemon was running.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use reprise_core::run::CLOCK_TOLERANCE;
use reprise_core::{Result, Time};
use reprise_store::Partition;
use reprise_store::index::Index;

use crate::client::Client;
use crate::runs::{Priority, RunTable};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const RUNS_PER_SCAN: usize = 256;

pub(crate) struct ClockWatch {
    pub client: Client,
    pub partition: Arc<Partition>,
    pub runs: RunTable,
}

impl ClockWatch {
    /// This never returns.
    pub async fn run(self) {
        let services = self.client.services();
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let latest = self.partition.latest_event_time();
            let now = services.now();
            if latest <= now + CLOCK_TOLERANCE || !services.peers.are_upgraded() {
                continue;
            }
            tracing::warn!(
                "the clock is {} behind the latest event, so waiting runs are being corrected",
                latest - now
            );
            match self.correct_runs(latest, now).await {
                Ok(()) => self.partition.lower_latest_event_time(latest, now),
                Err(error) => tracing::warn!(%error, "cannot list the waiting runs"),
            }
        }
    }

    async fn correct_runs(&self, latest: Time, now: Time) -> Result<()> {
        // A timer is moved only if it is shorter than the correction.
        let last_affected = latest + (latest - now);
        self.load_runs(&Index::Timer, now, last_affected).await?;
        for (namespace, catalog) in &self.client.catalog().namespaces {
            for workflow in catalog.workflows.keys() {
                let gate = Index::Gate {
                    namespace: namespace.clone(),
                    workflow: workflow.clone(),
                };
                self.load_runs(&gate, now, last_affected).await?;
            }
        }
        Ok(())
    }

    /// Loads the runs whose entries in an index have a time in this range.
    async fn load_runs(&self, index: &Index, from: Time, to: Time) -> Result<()> {
        let reader = self.partition.reader();
        let mut after: Option<Bytes> = None;
        loop {
            let mut items = reader.scan(index, after.as_deref(), RUNS_PER_SCAN).await?;
            let Some(last) = items.last() else {
                return Ok(());
            };
            after = Some(last.position.clone());
            // A gate's entries are sorted by priority first, so only timers can stop early.
            let is_last_scan = matches!(index, Index::Timer) && last.time > to;
            items.retain(|item| (from..=to).contains(&item.time));
            let keys = items.into_iter().map(|item| item.run);
            join_all(keys.map(|key| self.runs.load(key, Priority::Timer))).await;
            if is_last_scan {
                return Ok(());
            }
        }
    }
}
