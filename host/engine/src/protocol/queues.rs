//! Requests to a queue, and the tasks that it hands to workers.

use std::fmt;
use std::str::FromStr;

use reprise_core::event::OperationKey;
use reprise_core::guest::StepInfo;
use reprise_core::{BuildId, Digest, Duration, Error, Json, Name, Namespace, Result, RunId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::resource::ResourceKey;

/// Claims a queue's next task.
#[derive(Serialize, Deserialize)]
pub(crate) struct PollQueue {
    pub queue: ResourceKey,
    pub worker: String,
    pub lease: Option<Duration>,
    pub wait: Duration,
}

/// Lists the queues that have tasks.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct ListQueues {
    pub namespace: Namespace,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Task {
    pub token: TaskToken,
    pub input: Json,
    pub info: StepInfo,
    /// The digest of the workflow's component.
    pub digest: Digest,
    /// The step's `component` option.
    pub component: Option<Name>,
    /// The build that the step belongs to, if it is native.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<BuildId>,
    /// The step's `timeout`. It is a number so that every language can read it.
    pub timeout_seconds: Option<f64>,
    /// The step's `heartbeat_timeout`.
    pub heartbeat_timeout_seconds: Option<f64>,
}

/// Lets a worker send heartbeats for one attempt, and report its result once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct TaskToken {
    pub(crate) run: RunId,
    pub(crate) operation_key: OperationKey,
    /// Each claim gets a new random ticket.
    pub(crate) ticket: u64,
}

impl TaskToken {
    fn parse(text: &str) -> Option<Self> {
        // The run's id is last, because it may contain dots.
        let mut parts = text.splitn(4, '.');
        let ticket = u64::from_str_radix(parts.next()?, 16).ok()?;
        let thread = parts.next()?.parse().ok()?;
        let operation = parts.next()?.parse().ok()?;
        let run = parts.next()?.parse().ok()?;
        Some(Self {
            run,
            operation_key: OperationKey::new(thread, operation),
            ticket,
        })
    }
}

impl utoipa::PartialSchema for TaskToken {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        String::schema()
    }
}

impl ToSchema for TaskToken {}

impl fmt::Display for TaskToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let OperationKey { thread, operation } = self.operation_key;
        write!(f, "{:016x}.{thread}.{operation}.{}", self.ticket, self.run)
    }
}

impl FromStr for TaskToken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| {
            Error::invalid("this is not a task's token; send it exactly as the poll returned it")
        })
    }
}

impl From<TaskToken> for String {
    fn from(token: TaskToken) -> Self {
        token.to_string()
    }
}

impl TryFrom<String> for TaskToken {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_carries_any_run_id() {
        let text = "ffffffffffffffff.3.40.a.b/ü 1.2";
        let token: TaskToken = text.parse().unwrap();
        assert_eq!(token.run.as_str(), "a.b/ü 1.2");
        assert_eq!(token.ticket, u64::MAX);
        assert_eq!(token.to_string(), text);
    }
}
