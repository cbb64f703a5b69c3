//! The time during which this daemon serves one partition, and the tasks that live for that time.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::{Error, Result};
use tokio::sync::oneshot;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::shutdown::Shutdown;

/// How long the runs get to commit their last changes when a partition is given up.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(3);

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

/// Delays a planned stop of the partition, and of the engine, until it is dropped.
pub(crate) struct StepGuard {
    _in_partition: TaskTrackerToken,
    _in_engine: TaskTrackerToken,
}

/// Owns a partition's tasks, and stops them in three stages. First it lets the running steps finish
/// while all else goes on. Then it drains, which refuses all new work. Then it kills.
pub(crate) struct PartitionScope {
    number: u32,
    lease: Arc<LeaseDeadline>,
    refusing_steps: CancellationToken,
    draining: CancellationToken,
    killed: CancellationToken,
    tasks: TaskTracker,
    steps: TaskTracker,
    engine_steps: TaskTracker,
}

impl PartitionScope {
    pub fn new(number: u32, lease: Arc<LeaseDeadline>, engine: &Shutdown) -> Self {
        Self {
            number,
            lease,
            refusing_steps: engine.leaving.child_token(),
            draining: CancellationToken::new(),
            killed: engine.killed.child_token(),
            tasks: TaskTracker::new(),
            steps: TaskTracker::new(),
            engine_steps: engine.steps.clone(),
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

    /// Returns `None` if a hosted step must be left to the partition's next owner.
    pub fn begin_step(&self) -> Option<StepGuard> {
        // The guard comes first, so that whoever refuses steps after the check also waits for it.
        let guard = StepGuard {
            _in_partition: self.steps.token(),
            _in_engine: self.engine_steps.token(),
        };
        if self.refusing_steps.is_cancelled() {
            return None;
        }
        Some(guard)
    }

    /// This is canceled when the partition stops beginning hosted steps.
    pub fn refusing_steps(&self) -> &CancellationToken {
        &self.refusing_steps
    }

    pub fn has_running_steps(&self) -> bool {
        !self.steps.is_empty()
    }

    /// Begins no more hosted steps, and waits for those that are running.
    pub async fn finish_steps(&self) {
        self.refusing_steps.cancel();
        self.steps.close();
        self.steps.wait().await;
    }

    /// Stops new work, interrupts the steps, and gives the runs a moment to commit.
    pub async fn drain(&self) {
        self.refusing_steps.cancel();
        self.draining.cancel();
        self.tasks.close();
        tokio::time::timeout(COMMIT_TIMEOUT, self.tasks.wait())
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
