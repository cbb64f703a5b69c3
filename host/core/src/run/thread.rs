//! One execution of a state or handler: its journal, and what it waits for.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::event::{Action, Call, Wake};
use crate::guest::Entry;
use crate::operation::Operation;
use crate::options::is_default;
use crate::{
    Digest, Duration, Failure, Json, Name, OperationId, Outcome, Seq, Time, serde_as_tuple,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Thread {
    pub entry: Entry,
    pub input: Json,
    #[serde(rename = "digest")]
    pub version: Digest,
    /// The call that the thread handles. A state has none.
    pub(super) call: Option<Arc<Call>>,
    /// The thread runs the recovery state of a state that failed.
    pub(super) recovering: bool,
    pub(super) entered: Time,
    pub(super) journal: Vec<JournalTurn>,
    pub(super) next_operation: OperationId,
    pub(super) operations: BTreeMap<OperationId, OpenOperation>,
    /// The open receives, by channel.
    pub(super) receives: BTreeMap<Name, BTreeSet<OperationId>>,
    /// The outcomes that the thread's code has not seen yet, in the order in which they were
    /// recorded.
    #[serde(rename = "finished")]
    pub(super) unseen: VecDeque<UnseenOutcome>,
    /// The messages that the thread has received. Canceling a receive puts its message back.
    #[serde(rename = "taken")]
    pub(super) received: BTreeMap<OperationId, ReceivedMessage>,
    /// The locks that the thread holds or waits for.
    pub(super) locks: BTreeMap<OperationId, Name>,
    /// The WASI sleep that blocks the thread.
    pub(super) sleeping: Option<OperationId>,
    /// The timers that an operator has skipped, each with its whole length.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) skipped_timers: BTreeMap<OperationId, Duration>,
    /// The position of a cancel that the thread has not seen yet.
    pub(super) cancel: Option<Seq>,
    /// How many states in a row have passed that cancel on without seeing it. A snapshot does not
    /// keep this, which only makes the count begin again.
    #[serde(skip)]
    pub(super) states_with_unseen_cancel: u32,
    /// A cancel of only this call, which the thread has not seen yet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) call_cancel: Option<Box<CallCancel>>,
    /// The failure of the last turn, if that turn failed and so did not commit.
    pub(super) stopped: Option<Failure>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CallCancel {
    /// The event that requested the cancel.
    pub seq: Seq,
    pub failure: Failure,
}

#[derive(Clone, Debug)]
pub(super) struct UnseenOutcome {
    /// The event that finished the operation.
    pub seq: Seq,
    pub operation: OperationId,
    pub outcome: Outcome,
}

serde_as_tuple!(UnseenOutcome {
    seq,
    operation,
    outcome
});

#[derive(Clone, Debug)]
pub(super) struct ReceivedMessage {
    pub channel: Name,
    /// The event that added the message. This is also the message's place in the channel.
    pub seq: Seq,
    pub message: Json,
}

serde_as_tuple!(ReceivedMessage {
    channel,
    seq,
    message
});

/// A committed turn, with all that the guest saw in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct JournalTurn {
    pub time: Time,
    pub wake: Wake,
    pub outcome: Outcome,
    pub actions: Vec<Action>,
    /// What each `get` returned. An empty list means that the attribute was not set.
    pub reads: Vec<Vec<Json>>,
}

/// An operation that has not finished.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OpenOperation {
    pub operation: Arc<Operation>,
    pub since: Time,
    /// The time under which the run's `deadlines` list the operation.
    pub due: Option<Time>,
    /// When a timer or ask ends, if the clock has been set back and so that is before its own
    /// deadline.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub moved_deadline: Option<Time>,
    // Only steps use the remaining fields.
    pub progress: Progress,
    pub failures: u32,
    /// How many claims in a row have ended with their lease.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lost_claims: u32,
    pub last_failure: Option<Box<Failure>>,
    /// The delay that the last failed attempt asked for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub named_delay: Option<Duration>,
    /// The last heartbeat that the history has.
    pub heartbeat: Option<Json>,
    /// A later heartbeat of the running attempt. It is stored beside the history, and not in it.
    #[serde(skip)]
    pub live_heartbeat: Option<Json>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Progress {
    /// The step is running in the host, or waiting in its queue.
    Ready { since: Time },
    /// A worker has taken the step from its queue.
    Claimed {
        worker: String,
        ticket: u64,
        since: Time,
        #[serde(rename = "heard")]
        last_heartbeat: Time,
        lease: Option<Duration>,
    },
    /// An attempt has failed, and the next one is not due yet.
    Backoff { until: Time },
}

/// One of the step options that limit time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TimeoutKind {
    Total,
    Queue,
    Attempt,
    Heartbeat,
}

/// A time limit that applies to a step now.
pub(super) struct Timeout {
    pub kind: TimeoutKind,
    pub expires: Time,
}

impl TimeoutKind {
    pub fn option_name(self) -> &'static str {
        match self {
            Self::Total => "total_timeout",
            Self::Queue => "queue_timeout",
            Self::Attempt => "timeout",
            Self::Heartbeat => "heartbeat_timeout",
        }
    }

    /// Another attempt cannot help if the time for all attempts is used up, or if no worker serves
    /// the queue.
    pub fn is_retryable(self) -> bool {
        match self {
            Self::Attempt | Self::Heartbeat => true,
            Self::Total | Self::Queue => false,
        }
    }
}

impl Thread {
    pub(super) fn new(entry: Entry, input: Json, version: Digest, entered: Time) -> Self {
        Self {
            entry,
            input,
            version,
            entered,
            call: None,
            recovering: false,
            journal: Vec::new(),
            next_operation: OperationId::FIRST,
            operations: BTreeMap::new(),
            receives: BTreeMap::new(),
            unseen: VecDeque::new(),
            received: BTreeMap::new(),
            locks: BTreeMap::new(),
            sleeping: None,
            skipped_timers: BTreeMap::new(),
            cancel: None,
            call_cancel: None,
            states_with_unseen_cancel: 0,
            stopped: None,
        }
    }

    pub fn has_begun(&self) -> bool {
        !self.journal.is_empty()
    }

    /// Finds an operation that the thread has started, whether or not it has finished.
    pub(super) fn started_operation(&self, wanted: OperationId) -> Option<&Arc<Operation>> {
        for turn in self.journal.iter().rev() {
            for action in &turn.actions {
                if let Action::Start(id, operation) = action
                    && *id == wanted
                {
                    return Some(operation);
                }
            }
        }
        None
    }

    /// Removes an operation's outcome from those that the thread has not seen.
    pub(super) fn take_unseen(&mut self, operation: OperationId) -> Option<Outcome> {
        let index = self
            .unseen
            .iter()
            .position(|unseen| unseen.operation == operation)?;
        Some(self.unseen.remove(index)?.outcome)
    }
}

impl OpenOperation {
    pub fn new(operation: Arc<Operation>, since: Time) -> Self {
        Self {
            operation,
            since,
            due: None,
            moved_deadline: None,
            progress: Progress::Ready { since },
            failures: 0,
            lost_claims: 0,
            last_failure: None,
            named_delay: None,
            heartbeat: None,
            live_heartbeat: None,
        }
    }

    /// Returns the number of a step's current attempt, counting from 1.
    pub fn attempt(&self) -> u32 {
        self.failures.saturating_add(1)
    }

    /// Returns the next time at which the host must act on the operation.
    pub fn deadline(&self) -> Option<Time> {
        if self.moved_deadline.is_some() {
            return self.moved_deadline;
        }
        match &*self.operation {
            Operation::Timer { deadline, .. } | Operation::Sleep { deadline } => Some(*deadline),
            Operation::Ask(ask) => ask.deadline,
            Operation::Step(_) => {
                let ready_again = match self.progress {
                    Progress::Backoff { until } => Some(until),
                    Progress::Claimed {
                        last_heartbeat,
                        lease,
                        ..
                    } => lease.map(|lease| last_heartbeat + lease),
                    Progress::Ready { .. } => None,
                };
                let timeouts = self.timeouts().map(|timeout| timeout.expires);
                timeouts.chain(ready_again).min()
            }
            Operation::Receive { .. }
            | Operation::Send { .. }
            | Operation::Child { .. }
            | Operation::AwaitRun { .. }
            | Operation::CancelRun { .. }
            | Operation::Call { .. }
            | Operation::Lock { .. } => None,
        }
    }

    /// Returns the time limits that apply to a step now, with the total timeout first. An attempt
    /// that runs in the host has no entry for its own timeouts, because the engine enforces those.
    pub fn timeouts(&self) -> impl Iterator<Item = Timeout> {
        let timeout = |kind, from: Time, limit: Option<Duration>| {
            let expires = from + limit?;
            Some(Timeout { kind, expires })
        };
        let mut timeouts = [None, None, None];
        if let Some(step) = self.operation.step() {
            let options = &step.options;
            let total = timeout(TimeoutKind::Total, self.since, options.total_timeout);
            timeouts = match self.progress {
                Progress::Ready { since } if options.queue.is_some() => {
                    let queue = timeout(TimeoutKind::Queue, since, options.queue_timeout);
                    [total, queue, None]
                }
                Progress::Claimed {
                    since,
                    last_heartbeat,
                    ..
                } => {
                    let attempt = timeout(TimeoutKind::Attempt, since, options.timeout);
                    let heartbeat = timeout(
                        TimeoutKind::Heartbeat,
                        last_heartbeat,
                        options.heartbeat_timeout,
                    );
                    [total, attempt, heartbeat]
                }
                Progress::Ready { .. } | Progress::Backoff { .. } => [total, None, None],
            };
        }
        timeouts.into_iter().flatten()
    }
}
