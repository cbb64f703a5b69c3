//! What this daemon's runs commit, as it happens, for a watcher in the same process.

use std::sync::Arc;

use reprise_core::RunKey;
use reprise_core::event::Recorded;
use tokio::sync::broadcast;

use crate::Engine;

/// A subscriber that falls further behind loses the oldest commits. It never holds up a run.
const BACKLOG: usize = 1024;

/// The events of one commit.
pub struct Committed {
    pub run: RunKey,
    pub events: Vec<Recorded>,
}

pub(crate) struct Feed(broadcast::Sender<Arc<Committed>>);

impl Feed {
    pub fn new() -> Self {
        Self(broadcast::Sender::new(BACKLOG))
    }

    /// What to publish once these events are durable. With no subscriber, it copies nothing.
    pub fn prepare(&self, run: &RunKey, events: &[Recorded]) -> Option<Committed> {
        let is_wanted = !events.is_empty() && self.0.receiver_count() > 0;
        is_wanted.then(|| Committed {
            run: run.clone(),
            events: events.to_vec(),
        })
    }

    pub fn publish(&self, committed: Committed) {
        self.0.send(Arc::new(committed)).ok();
    }
}

impl Engine {
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Committed>> {
        self.feed.0.subscribe()
    }
}
