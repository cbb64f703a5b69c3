//! A run: its state, the events that change it, and the decisions that lead to those events.
//!
//! Only [`Run::apply`] changes what is stored of a run. A decision looks at the run and emits events, through a
//! [`Change`]. The engine then takes the [`Changes`], commits them, and brings the world into line with the run.

mod apply;
mod apply_operation;
mod apply_thread;
mod awaits;
mod change;
mod control;
mod inspect;
mod mail;
mod parse;
mod repair;
mod replay;
mod steps;
mod thread;
mod turn;
mod turn_end;
mod unique;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::change::{Change, Changes};
pub use self::control::StartAction;
pub use self::mail::AcceptedCall;
pub use self::repair::reset_point;
pub use self::replay::{Replay, ThreadJournal, journals};
pub use self::steps::{HostedStepAction, StepAttempt, Task};
pub use self::thread::Thread;
use self::thread::{OpenOperation, Progress};
pub use self::turn::{Next, Turn, TurnContext};
pub use self::turn_end::TurnEnd;
use self::unique::UniqueNames;
use crate::command::OutboxEntry;
use crate::event::{Caller, OperationKey, Start, WorkflowFeatures};
use crate::options::OnParentClose;
use crate::{
    Digest, Error, Failure, Json, Name, Outcome, Result, RunId, RunKey, Seq, Status, ThreadId, Time,
};

/// A snapshot stores it as it is, so its fields and those of its parts belong to the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Run {
    key: RunKey,
    /// The first incarnation under this id. Replace, retry and reset keep it, as they keep the history and outbox.
    lineage: u64,
    incarnation: u64,
    /// Where this incarnation's line of history starts.
    first_seq: Seq,
    next_seq: Seq,
    /// The time of the last event. It never goes back.
    time: Time,
    start: Arc<Start>,
    #[serde(rename = "digest")]
    version: Digest,
    #[serde(rename = "traits")]
    features: WorkflowFeatures,

    phase: Phase,
    create_time: Time,
    start_time: Option<Time>,
    close_time: Option<Time>,
    /// It has begun, but has had no slot since it was reopened at this time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    requeued: Option<Time>,
    /// Why it is suspended, or closed without success.
    failure: Option<Failure>,
    cancel: Option<Cancel>,
    /// What each completing thread gave, with its state.
    results: Vec<(Name, Json)>,

    next_thread: ThreadId,
    threads: BTreeMap<ThreadId, Thread>,
    /// Accepted updates that wait their turn.
    queued_updates: VecDeque<ThreadId>,
    /// The threads that the next update waits for: a constructor, or an update and its inline calls.
    updating: BTreeSet<ThreadId>,
    names: Names,

    attributes: BTreeMap<Name, Json>,
    /// Messages, under the event that brought them.
    channels: BTreeMap<Name, BTreeMap<Seq, Json>>,
    /// Each lock's holder, and then those who wait for it.
    locks: BTreeMap<Name, VecDeque<OperationKey>>,

    /// Open children that follow this run when it closes, with the operation that started each.
    children: BTreeMap<RunId, (OperationKey, OnParentClose)>,
    watchers: Vec<Caller>,
    next_letter: u64,
    outbox: BTreeMap<u64, OutboxEntry>,

    /// Open operations, by what they wait for.
    deadlines: BTreeSet<(Time, OperationKey)>,
    asks: BTreeSet<OperationKey>,
    hosted_steps: BTreeSet<OperationKey>,
    /// The tickets of workers whose steps were stopped, and who have yet to confirm it.
    withdrawn: VecDeque<u64>,

    /// Threads that may have a turn to take.
    #[serde(skip)]
    maybe_ready: VecDeque<ThreadId>,
    #[serde(skip)]
    changes: Changes,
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
    /// Workflow code has gone on after it, so it cannot be taken back.
    acted_on: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Names {
    steps: UniqueNames,
    calls: UniqueNames,
    asks: UniqueNames,
}

/// What will next move a run, if no request does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Alarm {
    /// It has work in hand, which must be picked up after a crash.
    Busy,
    At(Time),
    Never,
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

    pub fn version(&self) -> &Digest {
        &self.version
    }

    pub fn threads(&self) -> &BTreeMap<ThreadId, Thread> {
        &self.threads
    }

    pub fn attributes(&self) -> &BTreeMap<Name, Json> {
        &self.attributes
    }

    pub fn messages(&self, channel: &str) -> impl Iterator<Item = &Json> {
        self.channels
            .get(channel)
            .into_iter()
            .flat_map(BTreeMap::values)
    }

    pub fn outbox(&self) -> &BTreeMap<u64, OutboxEntry> {
        &self.outbox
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

    /// Whether it counts against its workflow's limit on running runs.
    pub fn holds_slot(&self) -> bool {
        self.start_time.is_some() && self.requeued.is_none() && !self.is_closed()
    }

    /// Since when it has waited for nothing but a slot.
    pub fn waiting_for_slot_since(&self) -> Option<Time> {
        let due = self
            .requeued
            .or(self.start.start_at)
            .unwrap_or(self.create_time);
        (self.phase == Phase::Pending && self.start.gated).then_some(due)
    }

    /// Whether an actor's constructor, or any other start state's first turn, is still to come.
    pub fn is_starting(&self) -> bool {
        let starting = |(id, thread): (&ThreadId, &Thread)| {
            thread.call.is_none() && (self.updating.contains(id) || !thread.has_begun())
        };
        self.phase == Phase::Running && self.threads.first_key_value().is_some_and(starting)
    }

    /// The outcome that those who wait for this run get, once it has closed.
    pub fn outcome(&self) -> Option<Outcome> {
        let output = || {
            self.results
                .last()
                .map(|(_, output)| output.clone())
                .unwrap_or_default()
        };
        self.is_closed()
            .then(|| self.failure.clone().map_or_else(|| Ok(output()), Err))
    }

    /// The thread whose turn is next.
    pub fn ready_thread(&mut self) -> Option<ThreadId> {
        while let Some(&thread) = self.maybe_ready.front() {
            if self.wake_of(thread).is_some() {
                return Some(thread);
            }
            self.maybe_ready.pop_front();
        }
        None
    }

    pub fn alarm(&mut self) -> Alarm {
        let has_steps = self.phase == Phase::Running && !self.hosted_steps.is_empty();
        if has_steps || !self.outbox.is_empty() || self.ready_thread().is_some() {
            return Alarm::Busy;
        }
        self.next_deadline().map_or(Alarm::Never, Alarm::At)
    }

    /// When [`Change::tick`] next has something to do.
    pub fn next_deadline(&self) -> Option<Time> {
        match self.phase {
            Phase::Pending => self.start.start_at.filter(|_| !self.start.gated),
            Phase::Running => self
                .deadlines
                .first()
                .map(|&(time, _)| time)
                .into_iter()
                .chain(self.timeout_at())
                .min(),
            Phase::Suspended | Phase::Closed(_) => None,
        }
    }

    /// About how many entries a snapshot of it has.
    pub fn snapshot_entries(&self) -> u64 {
        let threads = self
            .threads
            .values()
            .map(|thread| 1 + thread.journal.len() + thread.operations.len());
        let messages = self.channels.values().map(BTreeMap::len);
        let names = self.names.steps.len() + self.names.calls.len() + self.names.asks.len();
        let others =
            self.attributes.len() + self.results.len() + self.children.len() + self.outbox.len();
        (threads.chain(messages).sum::<usize>() + names + others + self.watchers.len()) as u64
    }

    /// The other runs that its open operations wait for.
    pub fn awaited_runs(&self) -> BTreeSet<&RunId> {
        self.open_operations()
            .filter_map(|(_, open)| open.operation.run())
            .collect()
    }

    /// Call this once a run has been rebuilt from its history, so that all its open work counts as new.
    pub fn mark_loaded(&mut self) {
        self.changes = Changes {
            outbox_entries: self.outbox.keys().copied().collect(),
            ..Changes::default()
        };
        self.touch_everything();
    }

    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    pub(crate) fn open_named(
        &self,
        thread: ThreadId,
        kind: &str,
        name: &str,
    ) -> Option<crate::OperationId> {
        let mut open = self.threads.get(&thread)?.operations.iter();
        open.find(|(_, open)| (open.operation.kind(), open.operation.name()) == (kind, name))
            .map(|(&id, _)| id)
    }

    fn timeout_at(&self) -> Option<Time> {
        Some(self.start_time? + self.start.timeout?)
    }

    fn open(&self, operation_key: OperationKey) -> Option<&OpenOperation> {
        self.threads
            .get(&operation_key.thread)?
            .operations
            .get(&operation_key.operation)
    }

    fn open_operations(&self) -> impl Iterator<Item = (OperationKey, &OpenOperation)> {
        (self.threads.iter()).flat_map(|(&id, thread)| {
            thread
                .operations
                .iter()
                .map(move |(&operation, open)| (OperationKey::new(id, operation), open))
        })
    }

    fn require_open(&self, to_do: &str) -> Result<()> {
        if self.is_closed() {
            return Err(Error::conflict(format!(
                "too late to {to_do}: run `{}` is {}",
                self.key.id,
                self.status()
            )));
        }
        Ok(())
    }
}
