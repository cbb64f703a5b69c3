//! The views of runs that the API returns and the indexes store.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::json::present;
use crate::options::{TrueByDefault, is_default, options};
use crate::search::SearchValue;
use crate::{
    BuildId, Digest, Duration, Failure, Json, Name, Namespace, RunId, Seq, Status, ThreadId, Time,
};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Run)]
pub struct RunView {
    pub id: RunId,
    pub namespace: Namespace,
    pub workflow: Name,
    pub status: Status,
    /// Null for a run that is pinned to a file which was never deployed.
    pub version: Option<u32>,
    /// The digest of the version's component.
    pub digest: Digest,
    pub input: Json,
    /// Present once the run has succeeded.
    #[serde(
        default,
        skip_serializing_if = "is_default",
        deserialize_with = "present"
    )]
    pub output: Option<Json>,
    /// Why the run is `RESUMABLE`, `FAILED` or `CANCELED`, or why it is waiting to be retried.
    pub failure: Option<Failure>,
    pub user_metadata: Option<Json>,
    pub options: RunOptions,
    pub stats: Stats,
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent: Option<RunId>,
    /// Starts at 1, and grows with each whole-run retry.
    pub attempt: u32,
    /// The run has been told to cancel, and has not closed yet.
    #[serde(default, skip_serializing_if = "is_default")]
    pub canceling: bool,
    /// The output of each thread that completed, if several did.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub results: Vec<StateResult>,
    /// How many unread messages each channel has.
    #[serde(default, skip_serializing_if = "is_default")]
    pub channels: BTreeMap<Name, u64>,
    /// The first 200 live threads.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub threads: Vec<ThreadView>,
    /// The asks that wait for an answer.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub asks: Vec<AskView>,
    /// The length of the run's history. It grows with every change.
    #[schema(value_type = u64)]
    pub events: Seq,
    /// Only in the reply to a reset: the first 200 acknowledged updates that it has dropped.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dropped_updates: Vec<Name>,
    /// What may not be as you meant, in the run or in the request that this replies to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

options!(RunOptions {
    pinned: bool,
    priority: i32,
    key: Option<Name>,
    /// For a start with `debounce`: the latest that `start_at` can become.
    debounce_until: Option<Time>,
    start_at: Option<Time>,
    timeout: Option<Duration>,
    retries: u32,
    retry_final: TrueByDefault,
});

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Stats {
    pub create_time: Time,
    pub start_time: Option<Time>,
    /// Null while the run is open, and if it was canceled.
    pub end_time: Option<Time>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StateResult {
    pub state: Name,
    pub output: Json,
}

/// A run's live threads, and what each waits for.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Stack)]
pub struct StackView {
    pub id: RunId,
    pub status: Status,
    #[serde(default)]
    pub threads: Vec<ThreadView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Thread)]
pub struct ThreadView {
    #[schema(value_type = u64)]
    pub thread: ThreadId,
    /// `state` or `update`.
    pub kind: String,
    pub name: Name,
    pub digest: Digest,
    pub since: Time,
    /// True for an update that waits for earlier ones.
    #[serde(default, skip_serializing_if = "is_default")]
    pub queued: bool,
    /// Why the thread stopped.
    #[serde(default, skip_serializing_if = "is_default")]
    pub failure: Option<Failure>,
    /// The thread's first 200 open operations.
    pub waits: Vec<WaitView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Wait)]
pub struct WaitView {
    /// `step`, `timer`, `receive`, `send`, `child`, `await_run`, `cancel_run`, `call`, `ask` or
    /// `lock`.
    pub kind: String,
    pub name: String,
    /// Tells the operation from others of the same name, as for `skip-timer`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id: Option<String>,
    /// The file and line at which the code waits. Only `GET /v1/runs/{id}/stack` returns this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub location: Option<String>,
    pub since: Time,
    /// A timer's or ask's deadline, or when a step is tried again.
    #[serde(default, skip_serializing_if = "is_default")]
    pub until: Option<Time>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub run: Option<RunId>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub attempt: Option<u32>,
    /// The function that a step runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub step: Option<Name>,
    /// A step's `component` option.
    #[serde(default, skip_serializing_if = "is_default")]
    pub component: Option<Name>,
    /// The build that a native step belongs to. Only `GET /v1/runs/{id}` returns this and
    /// `needs_worker`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub build: Option<BuildId>,
    /// No worker that could run this native step is connected. Start one with
    /// `reprise worker FOLDER`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub needs_worker: bool,
    /// The step has not begun, because other steps hold all the slots that it may use. Only
    /// `GET /v1/runs/{id}` returns this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub needs_slot: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub queue: Option<Name>,
    /// A step's key, or else its run's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub key: Option<Name>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub worker: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub heartbeat: Option<Json>,
    /// The failure of a step's last attempt.
    #[serde(default, skip_serializing_if = "is_default")]
    pub failure: Option<Failure>,
}

/// A question that waits for a person.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Ask)]
pub struct AskView {
    pub run: RunId,
    pub workflow: Name,
    /// The ask's name in the run. Use this name to answer it.
    pub name: Name,
    pub action: Name,
    pub message: Option<String>,
    pub form: Option<Json>,
    pub data: Option<Json>,
    pub assignees: Vec<String>,
    pub since: Time,
    pub deadline: Option<Time>,
}

/// What the indexes store about a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub id: RunId,
    pub workflow: Name,
    pub status: Status,
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: Option<Json>,
    pub stats: Stats,
    #[serde(default, skip_serializing_if = "is_default")]
    pub close_time: Option<Time>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub attributes: BTreeMap<Name, SearchValue>,
}

impl Summary {
    /// Returns the time by which lists sort the run, newest first.
    pub fn listed_at(&self) -> Time {
        self.stats.start_time.unwrap_or(self.stats.create_time)
    }
}

/// A run in a list.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ListedRun {
    pub id: RunId,
    pub workflow: Name,
    pub status: Status,
    pub user_metadata: Option<Json>,
    pub stats: Stats,
    /// Only the searchable attributes.
    pub attributes: BTreeMap<Name, Json>,
}

impl From<Summary> for ListedRun {
    fn from(summary: Summary) -> Self {
        let attributes = summary
            .attributes
            .into_iter()
            .map(|(key, value)| (key, value.to_json()))
            .collect();
        Self {
            id: summary.id,
            workflow: summary.workflow,
            status: summary.status,
            user_metadata: summary.metadata,
            stats: summary.stats,
            attributes,
        }
    }
}
