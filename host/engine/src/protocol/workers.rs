//! What the workers of native steps and their task boards send to each other.

use reprise_core::guest::StepInfo;
use reprise_core::{BuildId, Duration, Failure, Json, Name, Outcome, RunId, Time, kind};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Names one attempt. It is the same when a run posts the attempt again after a failover.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub struct TaskId(String);

impl TaskId {
    /// The time tells two attempts apart when a resume has made the count start over.
    pub(crate) fn new(info: &StepInfo, ready_since: Time) -> Self {
        Self(format!(
            "{}-{}-{}",
            info.idempotency_key,
            info.attempt,
            ready_since.micros()
        ))
    }
}

/// One attempt of a native step, as a worker gets it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct NativeTask {
    pub id: TaskId,
    pub input: Json,
    pub info: StepInfo,
    /// The worker enforces the timeout, because only the worker knows when the step's own code
    /// begins.
    pub timeout: Option<Duration>,
    /// The worker may report the step's log in pieces while the step runs. If this is false, only
    /// the log that comes with the result is kept.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub live_log: bool,
    /// The step may have run before. So the worker begins with an empty batch, which discards any
    /// values that the step has emitted.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_repeat: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WorkerInfo {
    /// This differs each time that a worker starts.
    pub id: Name,
    /// The worker's name in histories and lists.
    pub name: Name,
    pub component: Name,
    pub build: BuildId,
    /// The maximum number of tasks that the worker takes at once. A worker that is draining says 0.
    pub capacity: u32,
    /// The worker also takes the tasks of builds that have no worker, with no grace period.
    /// `reprise dev` sets this.
    #[serde(default)]
    pub replaces_older: bool,
    /// The worker takes only the tasks of this run and of its children. `reprise run` sets this.
    #[serde(default)]
    pub only_run: Option<RunId>,
}

impl WorkerInfo {
    /// Returns whether the worker takes new tasks of this build, from any run.
    pub fn serves(&self, build: &BuildId) -> bool {
        self.build == *build && self.capacity > 0 && self.only_run.is_none()
    }
}

/// A worker always has one poll open. Each poll gives its whole state, so a lost response or a
/// failover needs no repair.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WorkerPoll {
    pub worker: WorkerInfo,
    /// This grows with each poll, so that a delayed poll is ignored.
    pub number: u64,
    /// The tasks that the worker is running, or whose results it has not delivered yet.
    pub held: Vec<HeldTask>,
    /// The worker is exiting, and will not poll again.
    #[serde(default)]
    pub leaving: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct HeldTask {
    pub id: TaskId,
    /// The worker already knows that the task is canceled.
    pub canceled: bool,
}

/// The response to a poll.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Assignments {
    pub tasks: Vec<NativeTask>,
    /// The worker should stop these, and report nothing about them.
    pub cancel: Vec<TaskId>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WorkerReport {
    pub component: Name,
    /// The worker's id.
    pub worker: Name,
    pub task: TaskId,
    /// The details of the step's latest heartbeat.
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "reprise_core::json::present"
    )]
    pub heartbeat: Option<Json>,
    /// This is left out while the step is running.
    #[serde(default)]
    pub result: Option<TaskResult>,
    /// Text to add to the run's log.
    #[serde(default)]
    pub log: String,
    /// How many bytes of the log come before `log`. So a piece may be sent again.
    #[serde(default)]
    pub log_offset: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TaskResult {
    Completed(Json),
    Failed(Failure),
    /// The worker's build lacks the step, or cannot decode its input. The step's code has not run.
    Unfit(String),
}

impl TaskResult {
    /// Use this for a task of the worker's own build. If such a task is unfit, no other worker
    /// could run it either, so it fails.
    pub fn into_outcome(self) -> Outcome {
        match self {
            Self::Completed(output) => Ok(output),
            Self::Failed(failure) => Err(failure),
            Self::Unfit(message) => Err(Failure::new(kind::INVALID, message)),
        }
    }
}

/// A component's workers, and the tasks that are on its board.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Roster {
    pub workers: Vec<WorkerInfo>,
    pub tasks: Vec<TaskStatus>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TaskStatus {
    pub run: RunId,
    /// The step's name in its run.
    pub name: Name,
    pub build: BuildId,
    /// The name of the worker that has it.
    pub worker: Option<Name>,
    pub heartbeat: Option<Json>,
    pub needs_worker: bool,
}
