//! Requests to a component's task board, which hands native steps to workers.

use std::time::Duration;

use reprise_core::{BuildId, Json, Name, Outcome, RunId, Time};
use serde::{Deserialize, Serialize};

use super::resource::ResourceKey;
use super::workers::{NativeTask, TaskId, WorkerPoll, WorkerReport};

/// Puts a run's task on the board, and waits a while for the task to end. With `live_log`, the
/// wait also ends when the task has progress.
#[derive(Serialize, Deserialize)]
pub(crate) struct PostTask {
    pub component: ResourceKey,
    pub task: NativeTask,
    pub route: Route,
}

impl PostTask {
    /// How long a run waits before it posts its task again. This is well within the task's lease.
    pub const WAIT: Duration = Duration::from_secs(10);
}

/// Which workers may take a task.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Route {
    /// The build of the run's own version.
    pub build: BuildId,
    /// The current build. A pinned run has no fallback.
    pub fallback: Option<BuildId>,
    pub parent: Option<RunId>,
    /// When the attempt became due.
    pub ready_since: Time,
    /// The task is given up when this many workers have been lost with it.
    pub max_losses: u32,
}

/// How an attempt ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Finished {
    pub outcome: Outcome,
    pub log: String,
    pub heartbeat: Option<Json>,
    /// This is unknown if the task was handed out before a failover.
    pub began: Option<Time>,
    pub worker: Name,
    pub build: BuildId,
    /// The attempt has no result, and has been lost with too many workers to be tried again.
    pub is_given_up: bool,
}

/// Takes what a running task has reported since the last such request.
#[derive(Serialize, Deserialize)]
pub(crate) struct TakeProgress {
    pub component: ResourceKey,
    pub task: TaskId,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TaskProgress {
    pub log: String,
    pub heartbeat: Option<Json>,
}

/// Takes a task off the board. The response says whether the task is gone.
#[derive(Serialize, Deserialize)]
pub(crate) struct WithdrawTask {
    pub component: ResourceKey,
    pub task: TaskId,
    /// If this is true and a worker has the task, the task stays.
    pub only_if_waiting: bool,
}

/// Waits for tasks that a worker should begin or cancel.
#[derive(Serialize, Deserialize)]
pub(crate) struct PollBoard {
    pub component: ResourceKey,
    pub poll: WorkerPoll,
    pub wait: reprise_core::Duration,
}

/// Delivers a task's heartbeat or result.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReportTask {
    pub component: ResourceKey,
    pub report: WorkerReport,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ListWorkers {
    pub component: ResourceKey,
    /// If this is given, only this run's tasks are listed.
    pub run: Option<RunId>,
}
