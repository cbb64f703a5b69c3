//! A history as a list of spans: the states, calls, steps and other operations that took time.

mod builder;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::builder::SpanBuilder;
use crate::json::present;
use crate::options::is_default;
use crate::view::Stats;
use crate::{BuildId, Duration, Failure, Json, Name, RunId, Seq, Status, ThreadId, Time};

pub const SPAN_KINDS: [&str; 12] = [
    "state",
    "update",
    "step",
    "timer",
    "receive",
    "send",
    "child",
    "await_run",
    "cancel_run",
    "call",
    "ask",
    "lock",
];

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Span {
    /// `state`, `update`, or an operation's kind, such as `step` or `timer`.
    pub kind: String,
    pub name: String,
    /// The function that a step runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub step: Option<String>,
    /// The function that an update runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub handler: Option<String>,
    /// `RUNNING`, `SUCCESSFUL`, `FAILED` or `CANCELED`.
    pub status: Status,
    #[schema(value_type = u64)]
    pub thread: ThreadId,
    /// The thread that a state came from. Null for the start state and for a state that an override
    /// began.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schema(value_type = Option<u64>)]
    pub from: Option<ThreadId>,
    /// The event that began the span.
    #[schema(value_type = u64)]
    pub seq: Seq,
    #[serde(
        default,
        skip_serializing_if = "is_default",
        deserialize_with = "present"
    )]
    pub input: Option<Json>,
    #[serde(
        default,
        skip_serializing_if = "is_default",
        deserialize_with = "present"
    )]
    pub output: Option<Json>,
    pub failure: Option<Failure>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: Option<Json>,
    /// A step's attempts that have ended.
    #[serde(default)]
    pub attempts: Vec<Attempt>,
    pub user_metadata: Option<Json>,
    pub stats: Stats,
    /// The other run that the operation involves.
    #[serde(default, skip_serializing_if = "is_default")]
    pub run: Option<RunId>,
    /// Who answered, skipped or overrode the span, or who made the call.
    #[serde(default, skip_serializing_if = "is_default")]
    pub by: Option<String>,
    /// An override began or ended the span.
    #[serde(default, skip_serializing_if = "is_default")]
    pub overridden: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Attempt {
    pub start_time: Option<Time>,
    pub end_time: Time,
    pub failure: Option<Failure>,
    /// The delay that the attempt asked for, before the next one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub retry_after: Option<Duration>,
    /// The worker that ran the attempt, if the step is native.
    #[serde(default, skip_serializing_if = "is_default")]
    pub worker: Option<Name>,
    /// That worker's build.
    #[serde(default, skip_serializing_if = "is_default")]
    pub build: Option<BuildId>,
}

impl Span {
    /// Returns the step or handler that the span runs.
    pub fn function(&self) -> Option<&String> {
        self.step.as_ref().or(self.handler.as_ref())
    }
}
