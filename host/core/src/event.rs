//! A run's history. The state of a run is the result of applying these events in order.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::callback::{Callback, CallbackToken};
use crate::guest::Seed;
use crate::json::excerpt;
use crate::manifest::{SearchType, Workflow};
use crate::operation::Operation;
use crate::options::{
    DEBOUNCE_FEATURE, KEY_FEATURE, OnParentCancel, OnParentClose, RETRY_FINAL_FEATURE,
    TrueByDefault, is_default,
};
use crate::search::LONG_VALUES_FEATURE;
use crate::{
    BuildId, Digest, Duration, Error, Failure, Json, Name, OperationId, Outcome, Run, RunId, Seq,
    Status, ThreadId, Time, kind,
};

/// An event, with its position, its time and who caused it.
///
/// This struct ignores unknown fields, such as the `kind` in a saved history. So put a new field in
/// the event, where an older release will refuse it and not drop it.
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

/// Clients see a key as its thread and its operation, such as `3.0`.
impl fmt::Display for OperationKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.thread, self.operation)
    }
}

impl FromStr for OperationKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if let Some((thread, operation)) = text.split_once('.')
            && let (Ok(thread), Ok(operation)) = (thread.parse(), operation.parse())
        {
            return Ok(Self::new(
                ThreadId::new(thread),
                OperationId::new(operation),
            ));
        }
        Err(Error::invalid(format!(
            "`{}` is not an id such as `3.0`; `reprise stack` shows the ids",
            excerpt(text)
        )))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Event {
    /// A new incarnation was accepted.
    Started(Arc<Start>),
    /// Another start joined the burst of a run that has not begun, and replaces the last one.
    Debounced(Arc<Start>),
    /// The start time of a run with a key has come, so the run joins its key's line for a slot.
    BecameDue,
    /// From now on, the run's tasks are indexed by its priority too.
    Prioritized,
    /// The run left `PENDING`, and this thread entered the start state.
    Began {
        thread: ThreadId,
    },
    /// A checkpoint: a new thread entered a state.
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
    /// A turn committed.
    Turn {
        thread: ThreadId,
        wake: Wake,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        actions: Vec<Action>,
    },
    /// A state or call has ended, and its journal is no longer needed.
    Ended {
        thread: ThreadId,
        end: End,
    },
    /// A state's turn failed. The thread is kept as it was before that turn, for `resume`.
    Stopped {
        thread: ThreadId,
        failure: Failure,
    },
    /// An operation has its outcome.
    Finished {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        outcome: Outcome,
        /// When a step's last attempt began.
        #[serde(default, skip_serializing_if = "is_default")]
        began: Option<Time>,
    },
    /// An operator ended a timer early. The guest's monotonic clock shows the timer's whole length.
    /// The first release used `Finished`, which leaves that clock alone.
    TimerSkipped {
        #[serde(rename = "site")]
        operation_key: OperationKey,
    },
    /// A step's attempt failed, and there will be another.
    AttemptFailed {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        failure: Failure,
        began: Option<Time>,
        retry_at: Time,
        /// The delay that the step asked for.
        #[serde(default, skip_serializing_if = "is_default")]
        retry_after: Option<Duration>,
    },
    /// A step is ready again, because its backoff has ended. The first release also used this
    /// event in place of `AttemptLost`.
    Retrying {
        #[serde(rename = "site")]
        operation_key: OperationKey,
    },
    /// A step is back in its queue, because its worker's lease has ended.
    AttemptLost {
        #[serde(rename = "site")]
        operation_key: OperationKey,
    },
    /// A worker took a step from its queue.
    Claimed {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        worker: String,
        ticket: u64,
        /// If the worker sends no heartbeat for this long, the step returns to its queue. That
        /// does not count as a failed attempt.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        lease: Option<Duration>,
    },
    Heartbeat {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        details: Option<Json>,
    },
    /// This worker ran an attempt of a native step. The next event ends that attempt.
    RanOnWorker {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        worker: Name,
        build: BuildId,
    },
    /// A worker whose ticket was revoked has confirmed that it has stopped.
    Withdrawn {
        ticket: u64,
    },
    Printed {
        /// The state, call or step that printed the text.
        source: Name,
        text: String,
    },
    Message {
        channel: Name,
        message: Json,
        /// The run sent the message to itself.
        #[serde(default, skip_serializing_if = "is_default")]
        own: bool,
    },
    /// An operator dropped a message. A reset does not undo this.
    MessageDropped {
        channel: Name,
        /// The event that added the message.
        message: Seq,
    },
    /// A URL for one use has delivered the message before this event. A reset does not undo this.
    CallbackUsed(CallbackToken),
    /// Another run waits for this one to close.
    Watched(Caller),
    ChildClosed(RunId),
    /// The run is about to be resumed or reset, and tells a child that it had canceled to resume.
    ChildRevived(ChildLink),
    /// These outbox entries are not delivered, because the run has canceled their receiver. The
    /// first is that child's start.
    StartDropped {
        child: RunId,
        entries: Vec<u64>,
    },
    /// An operation on another run is open again, and the failure that it had is forgotten.
    Reopened {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        /// The other run is a child, and is told to resume.
        revives: bool,
    },
    /// The outbox entry with this number was delivered.
    Delivered(u64),
    /// These threads moved to another version. With no threads and the same version, only the
    /// run's features changed.
    Upgraded {
        #[serde(rename = "digest")]
        version: Digest,
        #[serde(rename = "traits")]
        features: WorkflowFeatures,
        threads: Vec<ThreadId>,
    },
    CancelRequested(Failure),
    /// This handler call was told to cancel, and the rest of the run was not.
    CallCancelRequested {
        thread: ThreadId,
        failure: Failure,
    },
    /// These threads had seen the cancel and gone on. They get it again.
    CancelRepeated {
        threads: Vec<ThreadId>,
    },
    Suspended(Failure),
    Closed {
        status: Status,
        #[serde(default, skip_serializing_if = "is_default")]
        failure: Option<Failure>,
    },
    /// The run has failed or been suspended, and its outbox now has the start of this hook.
    FailureHookQueued {
        /// The id of the hook's run.
        run: RunId,
        hook: Name,
        input: Json,
    },
    /// The hook's workflow refuses the start in this outbox entry, which is tried again.
    FailureHookBlocked {
        entry: u64,
        reason: String,
    },
    /// The blocked start is given up, because the run's workflow no longer has a hook.
    FailureHookDropped {
        entry: u64,
    },
    Resumed {
        /// This operation gets fresh attempts. The turns since the thread saw it fail are undone.
        retry: Option<OperationKey>,
    },
    /// The run was reopened, and is `PENDING` again until it gets a slot.
    Requeued,
    /// A requeued run has a slot again.
    Readmitted,
    /// The daemon's clock was set back. Only this event has an earlier time than the one before it.
    ClockSetBack {
        /// The timers, asks and backoffs that now end sooner, each with its new deadline.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        deadlines: Vec<(OperationKey, Time)>,
        /// When a whole-run retry now begins.
        #[serde(default, skip_serializing_if = "is_default")]
        start_at: Option<Time>,
    },
    /// The clock was wrong when it was set back, so this operation has its own deadline again.
    DeadlineRestored {
        #[serde(rename = "site")]
        operation_key: OperationKey,
    },
    /// An operator edited attributes. The threads that the override ended or began have their own
    /// events.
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
    /// Returns the name that clients see. Unlike an event's fields, this name is public.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Started(_) => "started",
            Self::Debounced(_) => "debounced",
            Self::BecameDue => "became_due",
            Self::Prioritized => "prioritized",
            Self::Began { .. } => "began",
            Self::Entered { .. } => "entered",
            Self::Called { .. } => "called",
            Self::Turn { .. } => "turn",
            Self::Ended { .. } => "ended",
            Self::Stopped { .. } => "stopped",
            Self::Finished { .. } => "finished",
            Self::TimerSkipped { .. } => "timer_skipped",
            Self::AttemptFailed { .. } => "attempt_failed",
            Self::Retrying { .. } => "retrying",
            Self::AttemptLost { .. } => "attempt_lost",
            Self::Claimed { .. } => "claimed",
            Self::Heartbeat { .. } => "heartbeat",
            Self::RanOnWorker { .. } => "ran_on_worker",
            Self::Withdrawn { .. } => "withdrawn",
            Self::Printed { .. } => "printed",
            Self::Message { .. } => "message",
            Self::MessageDropped { .. } => "message_dropped",
            Self::CallbackUsed(_) => "callback_used",
            Self::Watched(_) => "watched",
            Self::ChildClosed(_) => "child_closed",
            Self::ChildRevived(_) => "child_revived",
            Self::StartDropped { .. } => "start_dropped",
            Self::Reopened { .. } => "reopened",
            Self::Delivered(_) => "delivered",
            Self::Upgraded { .. } => "upgraded",
            Self::CancelRequested(_) => "cancel_requested",
            Self::CallCancelRequested { .. } => "call_cancel_requested",
            Self::CancelRepeated { .. } => "cancel_repeated",
            Self::Suspended(_) => "suspended",
            Self::Closed { .. } => "closed",
            Self::FailureHookQueued { .. } => "failure_hook_queued",
            Self::FailureHookBlocked { .. } => "failure_hook_blocked",
            Self::FailureHookDropped { .. } => "failure_hook_dropped",
            Self::Resumed { .. } => "resumed",
            Self::Requeued => "requeued",
            Self::Readmitted => "readmitted",
            Self::ClockSetBack { .. } => "clock_set_back",
            Self::DeadlineRestored { .. } => "deadline_restored",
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
    /// The run is a failure hook, or one has started it. Its own failure starts no hook.
    #[serde(default, skip_serializing_if = "is_default")]
    pub in_failure_hook: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub pinned: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub priority: i32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub key: Option<Name>,
    /// Only a start with `debounce` has this. Later starts cannot move `start_at` beyond it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub debounce_until: Option<Time>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub start_at: Option<Time>,
    /// The run must wait for a slot, because its workflow limits its running runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub gated: bool,
    /// The nearest ancestor of the same workflow. It may lend its slot to this gated run.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lender: Option<RunId>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub timeout: Option<Duration>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub retries: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub retry_final: TrueByDefault,
    /// Present if this incarnation retries one that failed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub retry: Option<RunRetry>,
}

impl Start {
    /// Returns the number of this attempt at the whole run, counting from 1.
    pub fn attempt(&self) -> u32 {
        match &self.retry {
            Some(retry) => retry.failures.saturating_add(1),
            None => 1,
        }
    }

    /// Names the part of this start that the first release cannot read, if there is one.
    pub fn new_feature(&self) -> Option<&'static str> {
        if !self.retry_final.0 {
            Some(RETRY_FINAL_FEATURE)
        } else if self.key.is_some() {
            Some(KEY_FEATURE)
        } else if self.debounce_until.is_some() {
            Some(DEBOUNCE_FEATURE)
        } else if self.features.long_values {
            Some(LONG_VALUES_FEATURE)
        } else {
            None
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RunRetry {
    /// How many incarnations have failed before this one.
    pub failures: u32,
    pub last_failure: Failure,
}

crate::serde_as_tuple!(RunRetry {
    failures,
    last_failure
});

/// The parts of a workflow's declaration that a run needs, so that it can apply events without the
/// catalog.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WorkflowFeatures {
    pub actor: bool,
    pub has_updates: bool,
    /// The type under which each attribute is indexed. That is the declared type, unless the
    /// attribute's value does not fit it.
    pub search: BTreeMap<Name, SearchType>,
    /// Whether long searchable values are indexed. The first release left them out, and a stored
    /// run must keep the index entries that it has.
    #[serde(default, skip_serializing_if = "is_default")]
    pub long_values: bool,
}

impl From<&Workflow> for WorkflowFeatures {
    fn from(workflow: &Workflow) -> Self {
        Self {
            actor: workflow.actor,
            has_updates: workflow.has_updates(),
            search: workflow.search.clone(),
            long_values: false,
        }
    }
}

/// A call to one of the run's handlers.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Call {
    pub handler: Name,
    /// The call's name, which is unique in the run.
    pub name: Name,
    pub input: Json,
    #[serde(rename = "digest")]
    pub version: Digest,
    #[serde(default, skip_serializing_if = "is_default")]
    pub metadata: Option<Json>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub caller: Option<Caller>,
    /// The call runs at once, and does not wait in the queue of updates.
    #[serde(default, skip_serializing_if = "is_default")]
    pub inline: bool,
}

/// An operation, of this run or another, that waits for an outcome.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Caller {
    pub run: RunId,
    /// Distinguishes the run from a later one that took its id after a delete.
    pub lineage: u64,
    #[serde(rename = "site")]
    pub operation_key: OperationKey,
}

/// A child, as its parent knows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChildLink {
    pub run: RunId,
    pub started_by: OperationKey,
    pub on_parent_close: OnParentClose,
    pub on_parent_cancel: OnParentCancel,
}

impl ChildLink {
    /// Returns `None` unless the operation starts a child.
    pub(crate) fn of(started_by: OperationKey, operation: &Operation) -> Option<Self> {
        let Operation::Child { run, options } = operation else {
            return None;
        };
        Some(Self {
            run: run.clone(),
            started_by,
            on_parent_close: options.on_parent_close,
            on_parent_cancel: options.on_parent_cancel,
        })
    }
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

/// Something that the guest did in a turn.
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
    Callback(Arc<Callback>),
}

impl Action {
    pub(crate) fn only_reads(&self) -> bool {
        matches!(self, Self::Get(_) | Self::ChannelLength(..))
    }
}

/// How a thread ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    /// The thread went to these states. An empty list is a dead end.
    WentTo(Vec<Name>),
    /// A state's output, or a call's reply.
    Completed(Json),
    Failed(Failure),
    /// The run was forced to complete, or an operator overrode the thread.
    Abandoned,
}

impl End {
    /// Returns this end if a committed turn chose it, because then a replay must end the same way.
    pub fn expected_in_replay(&self) -> Option<Self> {
        match self {
            Self::WentTo(_) | Self::Completed(_) => Some(self.clone()),
            Self::Failed(_) | Self::Abandoned => None,
        }
    }

    /// Returns the outcome that the caller of a handler gets.
    pub fn reply(&self) -> Outcome {
        match self {
            Self::Completed(reply) => Ok(reply.clone()),
            Self::Failed(failure) => Err(failure.clone().without_cause()),
            Self::WentTo(_) | Self::Abandoned => {
                Err(Failure::new(kind::CANCELED, "the call was abandoned"))
            }
        }
    }
}
