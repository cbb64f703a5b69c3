//! Publishes what this daemon's runs commit, for subscribers in the same process.

use std::sync::Arc;

use reprise_core::RunKey;
use reprise_core::event::Recorded;
use tokio::sync::broadcast;

/// A subscriber that falls further behind than this loses the oldest commits. It never delays a
/// run.
const MAX_BACKLOG: usize = 1024;

/// The events of one commit.
pub struct Committed {
    pub run: RunKey,
    pub events: Vec<Recorded>,
}

pub(crate) struct Feed {
    sender: broadcast::Sender<Arc<Committed>>,
}

impl Feed {
    pub fn new() -> Self {
        Self {
            sender: broadcast::Sender::new(MAX_BACKLOG),
        }
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Committed>> {
        self.sender.subscribe()
    }

    /// Returns what to publish when these events are durable. With no subscriber, it copies
    /// nothing.
    pub fn prepare(&self, run: &RunKey, events: &[Recorded]) -> Option<Committed> {
        if events.is_empty() || self.sender.receiver_count() == 0 {
            return None;
        }
        Some(Committed {
            run: run.clone(),
            events: events.to_vec(),
        })
    }

    pub fn publish(&self, committed: Committed) {
        self.sender.send(Arc::new(committed)).ok();
    }
}
