//! A run's history. A run is nothing but these events, applied in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::guest::Seed;
use crate::manifest::{SearchType, Workflow};
use crate::operation::Operation;
use crate::options::is_default;
use crate::{
    BuildId, Digest, Duration, Failure, Json, Name, OperationId, Outcome, Run, RunId, Seq, Status,
    ThreadId, Time,
};

/// An event, with when it happened and who caused it.
///
/// It ignores unknown fields, such as the `kind` in a saved history, so a new one belongs in the event.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recorded {
    pub seq: Seq,
    pub time: Time,
    #[serde(default, skip_serializing_if = "is_default")]
    pub by: Option<String>,
    pub event: Event,
}

/// Identifies an operation in its run. No key is used twice, even by a later incarnation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OperationKey {
    pub thread: ThreadId,
    pub operation: OperationId,
}

crate::serde_as_tuple!(OperationKey { thread, operation });

impl OperationKey {
    pub const fn new(thread: ThreadId, operation: OperationId) -> Self {
        Self { thread, operation }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Event {
    /// A new incarnation was accepted.
    Started(Arc<Start>),
    /// It left `PENDING`, and this thread entered the start state.
    Began {
        thread: ThreadId,
    },
    /// A checkpoint.
    Entered {
        thread: ThreadId,
        state: Name,
        input: Json,
        from: Option<ThreadId>,
        #[serde(default, skip_serializing_if = "is_default")]
        recovering: bool,
    },
    /// A handler call was accepted.
    Called {
        thread: ThreadId,
        call: Arc<Call>,
    },
    Turn {
        thread: ThreadId,
        wake: Wake,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        actions: Vec<Action>,
    },
    /// A state or call is over, and its journal is no longer needed.
    Ended {
        thread: ThreadId,
        end: End,
    },
    /// A state's turn failed. The thread is kept as it was before that turn, for `resume`.
    Stopped {
        thread: ThreadId,
        failure: Failure,
    },
    Finished {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        outcome: Outcome,
        /// When a step's last attempt began.
        #[serde(default, skip_serializing_if = "is_default")]
        began: Option<Time>,
    },
    /// A step's attempt failed, and there will be another.
    AttemptFailed {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        failure: Failure,
        began: Option<Time>,
        retry_at: Time,
    },
    /// A step's backoff is over.
    Retrying {
        #[serde(rename = "site")]
        operation_key: OperationKey,
    },
    /// A worker took a step from its queue.
    Claimed {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        worker: String,
        ticket: u64,
        /// After this much silence the step goes back to its queue, with no attempt spent.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        lease: Option<crate::Duration>,
    },
    Heartbeat {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        details: Option<Json>,
    },
    /// This worker ran the attempt of a native step whose end comes next.
    RanOnWorker {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        worker: Name,
        build: BuildId,
    },
    /// A worker confirmed that it has stopped.
    Withdrawn {
        ticket: u64,
    },
    Printed {
        /// The state, call or step.
        source: Name,
        text: String,
    },
    Message {
        channel: Name,
        message: Json,
        /// The run sent it to itself.
        #[serde(default, skip_serializing_if = "is_default")]
        own: bool,
    },
    /// Another run waits for this one to close.
    Watched(Caller),
    ChildClosed(RunId),
    /// A letter has left the outbox.
    Delivered(u64),
    /// These threads moved to another version.
    Upgraded {
        #[serde(rename = "digest")]
        version: Digest,
        #[serde(rename = "traits")]
        features: WorkflowFeatures,
        threads: Vec<ThreadId>,
    },
    CancelRequested(Failure),
    Suspended(Failure),
    Closed {
        status: Status,
        #[serde(default, skip_serializing_if = "is_default")]
        failure: Option<Failure>,
    },
    Resumed {
        /// Gives fresh attempts to this operation, first taking back the turns that saw it fail.
        retry: Option<OperationKey>,
    },
    /// It was reopened, and is `PENDING` again until it gets a slot.
    Requeued,
    /// It has a slot again.
    Readmitted,
    /// An operator edited attributes. The threads that the override ended and began have their own events.
    Overridden {
        set: BTreeMap<Name, Json>,
        remove: Vec<Name>,
    },
    /// The run went back to how it was before event `to`, as a new incarnation.
    Reset {
        to: Seq,
        run: Box<Run>,
    },
}

impl Event {
    /// What clients call it. Unlike the fields, this is public.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Started(_) => "started",
            Self::Began { .. } => "began",
            Self::Entered { .. } => "entered",
            Self::Called { .. } => "called",
            Self::Turn { .. } => "turn",
            Self::Ended { .. } => "ended",
            Self::Stopped { .. } => "stopped",
            Self::Finished { .. } => "finished",
            Self::AttemptFailed { .. } => "attempt_failed",
            Self::Retrying { .. } => "retrying",
            Self::Claimed { .. } => "claimed",
            Self::Heartbeat { .. } => "heartbeat",
            Self::RanOnWorker { .. } => "ran_on_worker",
            Self::Withdrawn { .. } => "withdrawn",
            Self::Printed { .. } => "printed",
            Self::Message { .. } => "message",
            Self::Watched(_) => "watched",
            Self::ChildClosed(_) => "child_closed",
            Self::Delivered(_) => "delivered",
            Self::Upgraded { .. } => "upgraded",
            Self::CancelRequested(_) => "cancel_requested",
            Self::Suspended(_) => "suspended",
            Self::Closed { .. } => "closed",
            Self::Resumed { .. } => "resumed",
            Self::Requeued => "requeued",
            Self::Readmitted => "readmitted",
            Self::Overridden { .. } => "overridden",
            Self::Reset { .. } => "reset",
        }
    }
}

/// How an incarnation starts.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Start {
    pub incarnation: u64,
    pub workflow: Name,
    #[serde(rename = "digest")]
    pub version: Digest,
    pub state: Name,
    pub input: Json,
    #[serde(rename = "traits", default, skip_serializing_if = "is_default")]
    pub features: WorkflowFeatures,
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: Option<Json>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub attributes: BTreeMap<Name, Json>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent: Option<RunId>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub pinned: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub priority: i32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub start_at: Option<Time>,
    /// It must wait for a slot, because its workflow limits how many run at once.
    #[serde(default, skip_serializing_if = "is_default")]
    pub gated: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub timeout: Option<Duration>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub retries: u32,
    /// How many incarnations failed before this one, and why the last did.
    #[serde(default, skip_serializing_if = "is_default")]
    pub retry: Option<(u32, Failure)>,
}

/// What a run must know of its workflow's version.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WorkflowFeatures {
    pub actor: bool,
    pub has_updates: bool,
    pub search: BTreeMap<Name, SearchType>,
}

impl From<&Workflow> for WorkflowFeatures {
    fn from(workflow: &Workflow) -> Self {
        Self {
            actor: workflow.actor,
            has_updates: workflow.has_updates(),
            search: workflow.search.clone(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Call {
    pub handler: Name,
    /// Its name in the run.
    pub name: Name,
    pub input: Json,
    #[serde(rename = "digest")]
    pub version: Digest,
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: Option<Json>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub caller: Option<Caller>,
    /// It runs at once, not in the queue of updates.
    #[serde(default, skip_serializing_if = "is_default")]
    pub inline: bool,
}

/// An operation, of this run or another, that waits for an outcome.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Caller {
    pub run: RunId,
    /// Tells the run from a later one that took its id after a delete.
    pub lineage: u64,
    #[serde(rename = "site")]
    pub operation_key: OperationKey,
}

/// Why a turn began.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Wake {
    Begin {
        seed: Seed,
        behaviour: u8,
    },
    Finished(OperationId),
    /// This `receive` took the message at the head of its channel.
    Message(OperationId),
    Canceled,
}

/// Something that a turn asked for.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Start(OperationId, Arc<Operation>),
    Cancel(OperationId),
    Get(Name),
    Set(Name, Json),
    Remove(Name),
    ChannelLength(Name, u64),
    Spawn(Name, Json),
}

impl Action {
    pub(crate) fn only_reads(&self) -> bool {
        matches!(self, Self::Get(_) | Self::ChannelLength(..))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    /// It went to these states. None is a dead end.
    WentTo(Vec<Name>),
    /// A state's output, or a call's reply.
    Completed(Json),
    Failed(Failure),
    /// The run was forced to complete, or an operator overrode it.
    Abandoned,
}

impl End {
    /// Itself, if a turn of the thread's own ended it, so that a replay must end the same way.
    pub fn expected_in_replay(&self) -> Option<Self> {
        matches!(self, Self::WentTo(_) | Self::Completed(_)).then(|| self.clone())
    }
}
