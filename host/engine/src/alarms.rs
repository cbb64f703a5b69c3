//! Loads the runs that need attention: those that were busy when the partition last closed, and those now due.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, stream};
use parking_lot::Mutex;
use reprise_core::command::Command;
use reprise_core::{Result, Time};
use reprise_store::index::{Found, Index};
use tokio::sync::Notify;

use crate::flow::until_answered;
use crate::listing::Scan;
use crate::shard::Shard;
use crate::{Engine, Envelope};

const BATCH: usize = 256;
const RETRY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Alarms {
    /// The earliest alarm that was set since the index was last read.
    earliest: Mutex<Option<Time>>,
    set: Notify,
}

impl Alarms {
    /// A run that leaves memory says when it is due.
    pub fn set(&self, time: Time) {
        let mut earliest = self.earliest.lock();
        if earliest.is_none_or(|earliest| time < earliest) {
            *earliest = Some(time);
            self.set.notify_one();
        }
    }
}

impl Engine {
    /// When a run next needs attention, if ever. While any has work in hand, that is now or earlier.
    pub async fn next_due(&self) -> Result<Option<Time>> {
        let first = self
            .scan(Scan {
                indexes: vec![Index::Busy, Index::Timer],
                after: None,
                limit: 1,
            })
            .await?;
        Ok(first.first().map(|found| found.time))
    }
}

impl Shard {
    pub async fn recover(self: Arc<Self>) {
        let reader = self.partition.reader();
        let mut after: Option<Bytes> = None;
        loop {
            match reader.scan(&Index::Busy, after.as_deref(), BATCH).await {
                Ok(busy) if busy.is_empty() => return,
                Ok(busy) => {
                    self.wake(&busy).await;
                    after = busy.last().map(|last| last.position.clone());
                }
                Err(error) => {
                    tracing::warn!(partition = self.number, %error, "cannot read which runs were busy");
                    tokio::time::sleep(RETRY).await;
                }
            }
        }
    }

    pub async fn ring_alarms(self: Arc<Self>) {
        // Going on from the last alarm spares reading past the deleted keys before it.
        let mut last: Option<Found> = None;
        loop {
            let earliest = self.alarms.earliest.lock().take();
            last.take_if(|last| earliest.is_some_and(|earliest| earliest <= last.time));
            match self.ring_due(&mut last).await {
                Ok(next) => self.sleep_until_alarm(next).await,
                Err(error) => {
                    tracing::warn!(partition = self.number, %error, "cannot read the timers");
                    tokio::time::sleep(RETRY).await;
                }
            }
        }
    }

    /// Gives the time of the next alarm.
    async fn ring_due(self: &Arc<Self>, last: &mut Option<Found>) -> Result<Time> {
        let after = last.as_ref().map(|last| &*last.position);
        let mut alarms = self
            .partition
            .reader()
            .scan(&Index::Timer, after, BATCH)
            .await?;
        let now = self.engine.now();
        let later = alarms.split_off(alarms.partition_point(|alarm| alarm.time <= now));
        self.wake(&alarms).await;
        let next = later
            .first()
            .map_or(if alarms.is_empty() { Time::MAX } else { now }, |alarm| {
                alarm.time
            });
        *last = alarms.pop().or(last.take());
        Ok(next)
    }

    async fn sleep_until_alarm(&self, next: Time) {
        loop {
            let until = self
                .alarms
                .earliest
                .lock()
                .map_or(next, |earliest| earliest.min(next));
            if until <= self.engine.now() {
                return;
            }
            tokio::select! {
                biased;
                () = self.alarms.set.notified() => {}
                () = self.engine.clock.sleep_until(until) => {}
            }
        }
    }

    /// Makes each run resident. From there on it keeps its own time.
    async fn wake(self: &Arc<Self>, runs: &[Found]) {
        let wake = |key: reprise_core::RunKey| async move {
            let touch = || self.deliver(Envelope::new(key.clone(), Command::Touch).not_awaited());
            if let Err(error) = until_answered(touch).await {
                tracing::debug!(run = %key, %error, "cannot wake a run");
            }
        };
        let keys: Vec<_> = runs.iter().map(|found| found.run.clone()).collect();
        stream::iter(keys).for_each_concurrent(None, wake).await;
    }
}
