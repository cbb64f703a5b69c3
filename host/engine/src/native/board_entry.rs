//! What a board knows about one task.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::{BuildId, Name, Time};
use tokio::sync::Notify;
use tokio::time::Instant;

use super::progress::Progress;
use crate::protocol::{Finished, NativeTask, Route};

/// A task that no run has asked about for this long is canceled. It covers the failover of the
/// run's partition.
pub(super) const TASK_LEASE: Duration = Duration::from_secs(60);

pub(super) struct Entry {
    /// `None` if a worker has announced the task and its run has not posted it yet.
    pub posted: Option<Posted>,
    pub state: State,
    pub expires: Instant,
    pub progress: Progress,
    /// The other builds whose workers have refused this task.
    pub unfit: BTreeSet<BuildId>,
    /// How many workers have gone silent while they had this task.
    pub losses: u32,
    /// A worker has had this task, and may have begun it.
    pub was_requeued: bool,
    /// Wakes the run that has posted the task.
    pub news: Arc<Notify>,
}

pub(super) struct Posted {
    pub task: NativeTask,
    pub route: Route,
}

pub(super) enum State {
    Waiting,
    Running { worker: Name, began: Option<Time> },
    Done(Box<Finished>),
}

impl Entry {
    pub fn new(state: State, now: Instant) -> Self {
        let expires = now + TASK_LEASE;
        Self {
            posted: None,
            state,
            expires,
            progress: Progress::default(),
            unfit: BTreeSet::new(),
            losses: 0,
            was_requeued: false,
            news: Arc::default(),
        }
    }

    /// A worker runs one such task at a time. Otherwise the task that kills workers would take the
    /// others with it until all were given up.
    pub fn is_suspected(&self) -> bool {
        let posted = self.posted.as_ref();
        posted.is_some_and(|posted| self.losses >= posted.route.max_losses.div_ceil(2))
    }

    pub fn has_progress_for_run(&self) -> bool {
        let posted = self.posted.as_ref();
        self.progress.is_new() && posted.is_some_and(|posted| posted.task.live_log)
    }
}
