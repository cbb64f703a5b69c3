//! Loads the runs whose timers are due. A run that is in memory fires its own timers.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use reprise_core::{Result, Time};
use reprise_store::Partition;
use reprise_store::index::{Index, IndexItem};

use crate::runs::{Priority, RunTable};
use crate::services::Clock;

const RUNS_PER_SCAN: usize = 256;
const RETRY_DELAY: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(crate) struct Timers {
    number: u32,
    partition: Arc<Partition>,
    runs: RunTable,
    clock: Arc<dyn Clock>,
}

impl Timers {
    pub fn new(
        number: u32,
        partition: Arc<Partition>,
        runs: RunTable,
        clock: Arc<dyn Clock>,
    ) -> Self {
        Self {
            number,
            partition,
            runs,
            clock,
        }
    }

    /// Loads each run when its next timer is due. This never returns.
    pub async fn load_runs_when_due(self) {
        // Each scan continues after the last timer that fired, and so skips the deleted keys before
        // it.
        let mut last_fired: Option<IndexItem> = None;
        loop {
            if let Some(earliest) = self.runs.alarms().take_earliest()
                && last_fired
                    .as_ref()
                    .is_some_and(|last| earliest <= last.time)
            {
                // A new timer lies before that position, so the scan must start again.
                last_fired = None;
            }
            match self.load_due_runs(&mut last_fired).await {
                Ok(next) => self.runs.alarms().sleep_until(&*self.clock, next).await,
                Err(error) => {
                    tracing::warn!(partition = self.number, %error, "cannot read the timers");
                    tokio::time::sleep(RETRY_DELAY).await;
                }
            }
        }
    }

    /// Returns when the index must be read again.
    async fn load_due_runs(&self, last_fired: &mut Option<IndexItem>) -> Result<Time> {
        let after = last_fired.as_ref().map(|last| &*last.position);
        let timers = self
            .partition
            .reader()
            .scan(&Index::Timer, after, RUNS_PER_SCAN)
            .await?;
        let now = self.clock.now();
        let (due, later) = timers.split_at(timers.partition_point(|timer| timer.time <= now));
        self.load_all(due).await;
        if let Some(last) = due.last() {
            *last_fired = Some(last.clone());
        }
        if let Some(next) = later.first() {
            Ok(next.time)
        } else if due.is_empty() {
            Ok(Time::MAX)
        } else {
            // The scan may have stopped at its limit, with more timers due.
            Ok(now)
        }
    }

    async fn load_all(&self, items: &[IndexItem]) {
        let keys = items.iter().map(|item| item.run.clone());
        join_all(keys.map(|key| self.runs.load(key, Priority::Timer))).await;
    }
}
