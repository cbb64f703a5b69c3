//! A run: its state, the events that change it, and the decisions that lead to those events.
//!
//! Only [`Run::apply`] changes the stored state of a run. A decision reads the run and emits events
//! through a [`Change`]. The engine then takes the [`Changes`], commits them, and starts or stops
//! steps and deliveries to match the run.

mod apply;
mod apply_operation;
mod apply_thread;
mod callbacks;
mod calls;
mod cancel;
mod cancel_call;
mod change;
mod channels;
mod children;
mod clock;
mod close;
mod deadlines;
mod debounce;
mod failure_hook;
mod inspect;
mod invariants;
mod lines;
mod locks;
mod lost;
mod operator;
mod outbox;
mod parse;
mod progress;
#[cfg(test)]
mod properties;
mod replay;
mod replies;
mod reset;
mod resume;
mod retries;
mod revive;
mod searchable;
mod single_state;
mod skip_timer;
mod start;
mod starter;
mod steps;
mod streams;
#[cfg(test)]
mod test_run;
mod thread;
mod turn;
mod turn_end;
mod undone_updates;
mod unique_names;
mod unread;
mod visits;
mod wake;
mod workers;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::callbacks::LiveCallback;
pub use self::callbacks::{NewCallback, not_asked_yet};
pub use self::calls::AcceptedCall;
pub use self::change::{Change, Changes};
use self::children::{Child, Follower};
pub use self::clock::CLOCK_TOLERANCE;
pub use self::deadlines::Alarm;
use self::deadlines::Deadline;
pub use self::failure_hook::sample_hook_input;
use self::invariants::Assertions;
pub use self::lost::lost_too_often;
pub use self::operator::GROUP_PREFIX;
pub use self::replay::{Replay, ThreadJournal, journals};
pub use self::reset::reset_point;
pub use self::revive::{ChildrenInUse, StoppedChildren};
pub use self::start::StartAction;
pub use self::starter::{STARTER, StartedBy};
pub use self::steps::{StepAction, StepAttempt};
pub use self::thread::Thread;
use self::thread::{OpenOperation, Progress};
pub use self::turn::{Next, Turn, TurnContext};
pub use self::turn_end::TurnEnd;
use self::unique_names::UniqueNames;
use self::unread::Unread;
pub use self::workers::Task;
use crate::callback::CallbackToken;
use crate::command::OutboxEntry;
use crate::event::{Caller, OperationKey, Start, WorkflowFeatures};
use crate::streams::Streams;
use crate::{
    Digest, Error, Failure, Json, Name, OperationId, Outcome, Result, RunId, RunKey, Seq, Status,
    ThreadId, Time, reason, serde_as_tuple,
};

/// A snapshot is this struct, serialized. So its fields, and the fields of its parts, belong to the
/// stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Run {
    key: RunKey,
    /// The first incarnation under this id. Replace, retry and reset keep the lineage, as they keep
    /// the history and the outbox.
    lineage: u64,
    incarnation: u64,
    /// The position of the `Started` event from which this incarnation can be rebuilt.
    first_seq: Seq,
    next_seq: Seq,
    /// The time of the last event. It decreases only at a `ClockSetBack` event.
    time: Time,
    /// The time that workflow code sees, while that is later than `time`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    guest_time: Option<Time>,
    start: Arc<Start>,
    #[serde(rename = "digest")]
    version: Digest,
    #[serde(rename = "traits")]
    features: WorkflowFeatures,

    phase: Phase,
    create_time: Time,
    start_time: Option<Time>,
    close_time: Option<Time>,
    /// When the run was reopened, if it has been waiting for a slot since then.
    #[serde(rename = "requeued", default, skip_serializing_if = "Option::is_none")]
    requeue_time: Option<Time>,
    /// Whether the run's tasks are indexed by its priority too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    prioritized: bool,
    /// Why the run is suspended, or why it closed without success.
    failure: Option<Failure>,
    cancel: Option<Cancel>,
    /// The states that have completed, in order.
    #[serde(rename = "results")]
    completions: Vec<Completion>,

    next_thread: ThreadId,
    threads: BTreeMap<ThreadId, Thread>,
    /// Accepted updates that wait for earlier ones to end.
    queued_updates: VecDeque<ThreadId>,
    /// The threads that the next update waits for: a virtual actor's constructor, or an update, and
    /// their inline calls.
    updating: BTreeSet<ThreadId>,
    names: UsedNames,

    attributes: BTreeMap<Name, Json>,
    channels: BTreeMap<Name, Unread>,
    /// Each lock's holder, followed by the operations that wait for the lock.
    locks: BTreeMap<Name, VecDeque<OperationKey>>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    callbacks: BTreeMap<CallbackToken, LiveCallback>,

    /// The open children that must be canceled when this run closes.
    children: BTreeMap<RunId, Child>,
    /// The open children that must be canceled as soon as this run is.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    followers: BTreeMap<RunId, Follower>,
    /// The canceled followers that must close before the code sees the cancel, each with the thread
    /// that started it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    stopping_children: BTreeMap<RunId, ThreadId>,
    /// The outbox entries for each child whose start was dropped. A resume sends them again.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    unsent: BTreeMap<RunId, Vec<OutboxEntry>>,
    /// The operations of other runs that wait for this run to close.
    watchers: Vec<Caller>,
    #[serde(rename = "next_letter")]
    next_outbox_number: u64,
    outbox: BTreeMap<u64, OutboxEntry>,
    /// The outbox entries that a failure hook refuses, each with the reason.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    blocked_hooks: BTreeMap<u64, String>,

    // These three sets index the open operations. They leave out the operations of stopped threads.
    deadlines: BTreeSet<Deadline>,
    asks: BTreeSet<OperationKey>,
    /// The steps that have no queue, and are not in a backoff.
    hosted_steps: BTreeSet<OperationKey>,
    /// The tickets of workers whose steps were stopped, and who have not confirmed that yet. The
    /// newest is first.
    #[serde(rename = "withdrawn")]
    revoked_tickets: VecDeque<u64>,

    /// The threads that may be ready for a turn.
    #[serde(skip)]
    maybe_ready: VecDeque<ThreadId>,
    #[serde(skip)]
    changes: Changes,
    #[serde(skip)]
    assertions: Assertions,
    /// A daemon of the first release is alive, so decisions may emit only the events that it knows.
    #[serde(skip)]
    has_old_readers: bool,
    #[serde(skip)]
    started_by: StartedBy,
    #[serde(skip)]
    streams: Streams,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Phase {
    Pending,
    Running,
    Suspended,
    Closed(Status),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Cancel {
    failure: Failure,
    /// Workflow code has continued after the cancel, so a resume cannot undo the cancel.
    acted_on: bool,
}

/// A state that has completed.
#[derive(Clone, Debug)]
struct Completion {
    state: Name,
    output: Json,
}

serde_as_tuple!(Completion { state, output });

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct UsedNames {
    steps: UniqueNames,
    calls: UniqueNames,
    asks: UniqueNames,
}

impl Run {
    pub fn key(&self) -> &RunKey {
        &self.key
    }

    pub fn lineage(&self) -> u64 {
        self.lineage
    }

    pub fn incarnation(&self) -> u64 {
        self.incarnation
    }

    pub fn first_seq(&self) -> Seq {
        self.first_seq
    }

    pub fn next_seq(&self) -> Seq {
        self.next_seq
    }

    pub fn start(&self) -> &Start {
        &self.start
    }

    pub fn create_time(&self) -> Time {
        self.create_time
    }

    /// Returns when the run began, or was last resumed or reset.
    pub fn start_time(&self) -> Option<Time> {
        self.start_time
    }

    pub fn version(&self) -> &Digest {
        &self.version
    }

    pub fn threads(&self) -> &BTreeMap<ThreadId, Thread> {
        &self.threads
    }

    pub fn attributes(&self) -> &BTreeMap<Name, Json> {
        &self.attributes
    }

    pub fn outbox(&self) -> &BTreeMap<u64, OutboxEntry> {
        &self.outbox
    }

    /// Returns the number that the next outbox entry will get.
    pub fn next_outbox_number(&self) -> u64 {
        self.next_outbox_number
    }

    pub fn status(&self) -> Status {
        match self.phase {
            Phase::Pending => Status::Pending,
            Phase::Running if self.asks.is_empty() => Status::Running,
            Phase::Running => Status::Halted,
            Phase::Suspended => Status::Resumable,
            Phase::Closed(status) => status,
        }
    }

    pub fn is_closed(&self) -> bool {
        matches!(self.phase, Phase::Closed(_))
    }

    /// Returns the outcome for those who wait for this run, once it has closed.
    pub fn outcome(&self) -> Option<Outcome> {
        if !self.is_closed() {
            return None;
        }
        if let Some(failure) = &self.failure {
            return Some(Err(failure.clone()));
        }
        Some(Ok(match self.completions.last() {
            Some(last) => last.output.clone(),
            None => Json::null(),
        }))
    }

    /// Estimates the size of a snapshot of the run, as a number of entries.
    pub fn snapshot_entries(&self) -> u64 {
        let threads: usize = self
            .threads
            .values()
            .map(|thread| 1 + thread.journal.len() + thread.operations.len())
            .sum();
        let messages: usize = self.channels.values().map(|unread| unread.len()).sum();
        let names = self.names.steps.len() + self.names.calls.len() + self.names.asks.len();
        let values = self.attributes.len() + self.completions.len() + self.callbacks.len();
        let children = self.children.len() + self.followers.len() + self.unsent.len();
        let other_runs = children + self.outbox.len() + self.watchers.len();
        (threads + messages + names + values + other_runs) as u64
    }

    /// Finds a thread's first open operation with this kind and name.
    pub(crate) fn find_operation_of_thread(
        &self,
        thread: ThreadId,
        kind: &str,
        name: &str,
    ) -> Option<OperationId> {
        for (&id, open) in &self.threads.get(&thread)?.operations {
            if open.operation.kind() == kind && open.operation.name() == name {
                return Some(id);
            }
        }
        None
    }

    fn open_operation(&self, key: OperationKey) -> Option<&OpenOperation> {
        let thread = self.threads.get(&key.thread)?;
        thread.operations.get(&key.operation)
    }

    fn open_operations(&self) -> impl Iterator<Item = (OperationKey, &OpenOperation)> {
        self.threads.iter().flat_map(|(&thread_id, thread)| {
            thread
                .operations
                .iter()
                .map(move |(&id, open)| (OperationKey::new(thread_id, id), open))
        })
    }

    fn open_operation_keys(&self) -> Vec<OperationKey> {
        self.open_operations().map(|(key, _)| key).collect()
    }

    /// Returns an error if the run has closed. `action` completes the words "too late to".
    pub fn require_open(&self, action: &str) -> Result<()> {
        if self.is_closed() {
            return Err(Error::conflict(format!(
                "too late to {action}: run `{}` is {}",
                self.key.id,
                self.status()
            ))
            .because(reason::RUN_CLOSED));
        }
        Ok(())
    }
}
