//! Loads the runs that have work to do and are not in memory: those that were busy when the
//! partition last closed, and those that have left memory to wait.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use futures::{StreamExt, stream};
use reprise_store::Partition;
use reprise_store::index::Index;

use crate::runs::{Due, Priority, RunTable, ScanReason, WakeList};

const MAX_CONCURRENT_LOADS: usize = 256;
/// With so few at once, retries slow down by themselves when the cores are busy.
const MAX_CONCURRENT_RETRIES: usize = 8;
const RETRY_DELAY: Duration = Duration::from_millis(500);

pub(crate) struct BusyRuns {
    number: u32,
    partition: Arc<Partition>,
    runs: RunTable,
    concurrency: usize,
}

impl BusyRuns {
    pub fn new(number: u32, partition: Arc<Partition>, runs: RunTable, loaded_runs: usize) -> Self {
        Self {
            number,
            partition,
            runs,
            concurrency: loaded_runs.min(MAX_CONCURRENT_LOADS),
        }
    }

    /// This never returns.
    pub async fn run(self) {
        let backlog = self.runs.backlog();
        backlog.scans.request(ScanReason::Unlisted);
        tokio::join!(
            self.scan_when_requested(),
            self.load_when_due(&backlog.deadlines, Priority::Timer, self.concurrency),
            self.load_when_due(&backlog.retries, Priority::Reload, MAX_CONCURRENT_RETRIES),
        );
    }

    async fn scan_when_requested(&self) {
        let scans = &self.runs.backlog().scans;
        let mut after: Option<Bytes> = None;
        loop {
            scans.wait_for_reason().await;
            let reader = self.partition.reader();
            let scanned = reader.scan(&Index::Busy, after.as_deref(), self.concurrency);
            match scanned.await {
                Ok(busy) => {
                    after = busy.last().map(|last| last.position.clone());
                    if busy.is_empty() {
                        scans.end_lap();
                    }
                    let keys = busy.into_iter().map(|item| item.run);
                    join_all(keys.map(|key| self.runs.load(key, Priority::Reload))).await;
                }
                Err(error) => {
                    tracing::warn!(partition = self.number, %error, "cannot list the busy runs");
                    tokio::time::sleep(RETRY_DELAY).await;
                }
            }
        }
    }

    async fn load_when_due(&self, list: &WakeList, priority: Priority, concurrency: usize) {
        let due = stream::repeat(()).then(|()| list.next_due());
        let load = |due| async move {
            match due {
                Due::Run(key) => self.runs.load(key, priority).await,
                Due::Unlisted => self.runs.backlog().scans.request(ScanReason::Unlisted),
            }
        };
        due.for_each_concurrent(concurrency, load).await;
    }
}
