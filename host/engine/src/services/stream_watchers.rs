//! Wakes the readers that wait for a run's streams. A reader does not keep its run in memory.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use reprise_core::RunKey;
use tokio::sync::Notify;
use tokio::sync::futures::OwnedNotified;

#[derive(Default)]
pub(crate) struct StreamWatchers {
    by_run: Mutex<HashMap<RunKey, Watched>>,
}

#[derive(Default)]
struct Watched {
    readers: usize,
    changed: Arc<Notify>,
}

/// One reader's interest in a run.
pub(crate) struct StreamWatch<'a> {
    watchers: &'a StreamWatchers,
    key: RunKey,
    changed: Arc<Notify>,
}

impl StreamWatchers {
    pub fn watch(&self, key: &RunKey) -> StreamWatch<'_> {
        let mut by_run = self.by_run.lock();
        let watched = by_run.entry(key.clone()).or_default();
        watched.readers += 1;
        StreamWatch {
            watchers: self,
            key: key.clone(),
            changed: watched.changed.clone(),
        }
    }

    /// Call this when a commit is durable that has stream entries, or that closes the run.
    pub fn notify(&self, key: &RunKey) {
        if let Some(watched) = self.by_run.lock().get(key) {
            watched.changed.notify_waiters();
        }
    }
}

impl StreamWatch<'_> {
    /// The future resolves at the first change after this call, even if it is polled only later.
    pub fn next_change(&self) -> OwnedNotified {
        self.changed.clone().notified_owned()
    }
}

impl Drop for StreamWatch<'_> {
    fn drop(&mut self) {
        let mut by_run = self.watchers.by_run.lock();
        if let Some(watched) = by_run.get_mut(&self.key) {
            watched.readers -= 1;
            if watched.readers == 0 {
                by_run.remove(&self.key);
            }
        }
    }
}
