//! One partition's part in the exports that are in progress. `admin/backup.rs` coordinates them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::{Error, Result};
use reprise_store::{ExportSnapshot, Partition, Row};
use tokio::time::Instant;

use crate::protocol::{ExportRequest, ExportStage};

const MAX_OPEN_EXPORTS: usize = 8;
/// An export that has not been read for this long has lost its client.
const IDLE_TIMEOUT: Duration = Duration::from_secs(600);

pub(super) struct Exports {
    partition: Arc<Partition>,
    /// The export that has been idle longest is first.
    open: Mutex<VecDeque<OpenExport>>,
}

struct OpenExport {
    id: u64,
    last_used: Instant,
    snapshot: ExportSnapshot,
}

impl Exports {
    pub fn new(partition: Arc<Partition>) -> Self {
        Self {
            partition,
            open: Mutex::default(),
        }
    }

    /// After an error the export's snapshot is gone, and the export must begin again.
    pub async fn handle(&self, request: ExportRequest) -> Result<Vec<Row>> {
        let id = request.export_id;
        match request.stage {
            ExportStage::Pause => {
                self.put(id, self.partition.export_snapshot().await?);
                Ok(Vec::new())
            }
            ExportStage::Resume => {
                let mut snapshot = self.take(id)?;
                if !snapshot.resume() {
                    return Err(Error::unavailable(
                        "the partitions did not all pause in time; export again",
                    ));
                }
                self.put(id, snapshot);
                Ok(Vec::new())
            }
            ExportStage::Read => {
                let mut snapshot = self.take(id)?;
                let rows = snapshot.next_page().await?;
                self.put(id, snapshot);
                Ok(rows)
            }
            ExportStage::End => {
                self.take(id)?;
                Ok(Vec::new())
            }
        }
    }

    pub fn drop_idle(&self) {
        self.open
            .lock()
            .retain(|export| export.last_used.elapsed() < IDLE_TIMEOUT);
    }

    fn put(&self, id: u64, snapshot: ExportSnapshot) {
        let mut open = self.open.lock();
        open.push_back(OpenExport {
            id,
            last_used: Instant::now(),
            snapshot,
        });
        if open.len() > MAX_OPEN_EXPORTS {
            open.pop_front();
        }
    }

    fn take(&self, id: u64) -> Result<ExportSnapshot> {
        let mut open = self.open.lock();
        let position = open.iter().position(|export| export.id == id);
        match position.and_then(|position| open.remove(position)) {
            Some(export) => Ok(export.snapshot),
            None => Err(Error::unavailable(
                "the export stalled, or a partition has changed its owner; export again",
            )),
        }
    }
}
