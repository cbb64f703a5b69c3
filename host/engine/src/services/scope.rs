//! The time during which this daemon serves one partition, and the tasks that live for that time.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::{Error, Result};
use tokio::sync::oneshot;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// How long running steps get to finish when a partition is given up.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);

/// The time until which this daemon may respond for a partition. On a folder there is no deadline.
#[derive(Default)]
pub(crate) struct LeaseDeadline {
    deadline: Mutex<Option<Instant>>,
}

impl LeaseDeadline {
    pub fn get(&self) -> Option<Instant> {
        *self.deadline.lock()
    }

    pub fn set(&self, deadline: Instant) {
        *self.deadline.lock() = Some(deadline);
    }

    pub fn has_passed(&self) -> bool {
        self.get()
            .is_some_and(|deadline| deadline <= Instant::now())
    }
}

/// Owns a partition's tasks, and stops them in two stages: first it drains, and then it kills.
pub(crate) struct PartitionScope {
    number: u32,
    lease: Arc<LeaseDeadline>,
    draining: CancellationToken,
    killed: CancellationToken,
    tasks: TaskTracker,
}

impl PartitionScope {
    pub fn new(number: u32, lease: Arc<LeaseDeadline>, engine_killed: &CancellationToken) -> Self {
        Self {
            number,
            lease,
            draining: CancellationToken::new(),
            killed: engine_killed.child_token(),
            tasks: TaskTracker::new(),
        }
    }

    pub fn number(&self) -> u32 {
        self.number
    }

    /// Fails if another daemon may own the partition by now.
    pub fn check_lease(&self) -> Result<()> {
        if self.lease.has_passed() {
            return Err(changing_owner(self.number));
        }
        Ok(())
    }

    /// Spawns a task that may finish its work while the partition drains.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks
            .spawn(self.killed.clone().run_until_cancelled_owned(task));
    }

    /// Spawns a task that is dropped as soon as the partition begins to drain.
    pub fn spawn_background(&self, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.draining.clone().run_until_cancelled_owned(task);
        self.tasks
            .spawn(self.killed.clone().run_until_cancelled_owned(task));
    }

    /// Runs `work` in a background task, so that it continues even if the caller is dropped.
    pub async fn run_detached<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (sender, receiver) = oneshot::channel();
        self.spawn_background(async move {
            sender.send(work.await).ok();
        });
        receiver
            .await
            .unwrap_or_else(|_| Err(changing_owner(self.number)))
    }

    /// Ends a wait with an error when the partition drains, so that the caller tries the next
    /// owner.
    pub async fn unless_draining<T>(&self, wait: impl Future<Output = T>) -> Result<T> {
        self.draining
            .run_until_cancelled(wait)
            .await
            .ok_or_else(|| changing_owner(self.number))
    }

    /// Returns whether the partition has stopped taking new work.
    pub fn is_draining(&self) -> bool {
        self.draining.is_cancelled()
    }

    /// Resolves when the partition stops taking new work.
    pub async fn draining(&self) {
        self.draining.cancelled().await;
    }

    /// Stops new work, and gives the work in progress a moment to finish.
    pub async fn drain(&self) {
        self.draining.cancel();
        self.tasks.close();
        tokio::time::timeout(DRAIN_TIMEOUT, self.tasks.wait())
            .await
            .ok();
    }

    /// Drops all tasks at once.
    pub fn kill(&self) {
        self.draining.cancel();
        self.killed.cancel();
    }
}

pub(crate) fn changing_owner(partition: u32) -> Error {
    Error::unavailable(format!(
        "partition {partition} is changing its owner; try again"
    ))
}
