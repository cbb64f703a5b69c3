//! One execution of a state or handler: its journal, and what it waits for.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::event::{Action, Call, Wake};
use crate::guest::{Entry, Response};
use crate::operation::Operation;
use crate::{Digest, Failure, Json, Name, OperationId, Outcome, Seq, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Thread {
    pub entry: Entry,
    pub input: Json,
    #[serde(rename = "digest")]
    pub version: Digest,
    pub(super) call: Option<Arc<Call>>,
    pub(super) recovering: bool,
    pub(super) entered: Time,
    pub(super) journal: Vec<JournalTurn>,
    pub(super) next_operation: OperationId,
    pub(super) operations: BTreeMap<OperationId, OpenOperation>,
    /// Its open receives, by channel.
    pub(super) receives: BTreeMap<Name, BTreeSet<OperationId>>,
    /// Outcomes that its code has yet to see, in the order recorded.
    pub(super) finished: VecDeque<(Seq, OperationId, Outcome)>,
    /// The messages that it has seen, in case it puts one back.
    pub(super) taken: BTreeMap<OperationId, (Name, Seq, Json)>,
    pub(super) locks: BTreeMap<OperationId, Name>,
    /// The bare sleep that it is in.
    pub(super) sleeping: Option<OperationId>,
    /// A cancel that has yet to reach it.
    pub(super) cancel: Option<Seq>,
    /// The failure of the turn that did not commit.
    pub(super) stopped: Option<Failure>,
}

/// A committed turn, with all that the guest saw in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct JournalTurn {
    pub time: Time,
    pub wake: Wake,
    pub outcome: Outcome,
    pub actions: Vec<Action>,
    /// What each `get` returned. An empty list is an attribute that was not set.
    pub reads: Vec<Vec<Json>>,
}

/// An operation that has not finished.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OpenOperation {
    pub operation: Arc<Operation>,
    pub since: Time,
    /// Its entry in the run's deadlines.
    pub due: Option<Time>,
    /// The rest is for steps.
    pub progress: Progress,
    pub failures: u32,
    pub last_failure: Option<Box<Failure>>,
    pub heartbeat: Option<Json>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Progress {
    /// Running in the host, or waiting in its queue.
    Ready {
        since: Time,
    },
    Claimed {
        worker: String,
        ticket: u64,
        since: Time,
        heard: Time,
        lease: Option<crate::Duration>,
    },
    Backoff {
        until: Time,
    },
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
            finished: VecDeque::new(),
            taken: BTreeMap::new(),
            locks: BTreeMap::new(),
            sleeping: None,
            cancel: None,
            stopped: None,
        }
    }

    pub fn has_begun(&self) -> bool {
        !self.journal.is_empty()
    }

    /// An operation that it started, whether or not it has finished.
    pub(super) fn started(&self, wanted: OperationId) -> Option<&Arc<Operation>> {
        self.journal
            .iter()
            .rev()
            .flat_map(|turn| &turn.actions)
            .find_map(|action| match action {
                Action::Start(id, operation) if *id == wanted => Some(operation),
                _ => None,
            })
    }
}

/// What a guest's `next` returns in a turn.
pub(super) fn woken(time: Time, wake: &Wake, outcome: Outcome) -> Response {
    match (wake, outcome) {
        (Wake::Finished(operation) | Wake::Message(operation), outcome) => Response::Woken {
            time,
            by: Ok((*operation, outcome)),
        },
        (Wake::Canceled, Err(failure)) => Response::Woken {
            time,
            by: Err(failure),
        },
        _ => Response::Done,
    }
}

impl OpenOperation {
    pub fn new(operation: Arc<Operation>, since: Time) -> Self {
        let progress = Progress::Ready { since };
        Self {
            operation,
            since,
            due: None,
            progress,
            failures: 0,
            last_failure: None,
            heartbeat: None,
        }
    }

    /// The next time at which the host must act on it.
    pub fn deadline(&self) -> Option<Time> {
        match &*self.operation {
            Operation::Timer { deadline, .. } | Operation::Sleep { deadline } => Some(*deadline),
            Operation::Ask(ask) => ask.deadline,
            Operation::Step(_) => {
                let ready_again = match self.progress {
                    Progress::Backoff { until } => Some(until),
                    Progress::Claimed { heard, lease, .. } => lease.map(|lease| heard + lease),
                    Progress::Ready { .. } => None,
                };
                self.timeouts()
                    .map(|(_, time)| time)
                    .chain(ready_again)
                    .min()
            }
            _ => None,
        }
    }

    /// The options that limit a step now, and when each runs out. The engine times attempts that run in the host.
    pub fn timeouts(&self) -> impl Iterator<Item = (&'static str, Time)> {
        let options = self.operation.step().map(|step| &step.options);
        let limits = options.map(|options| {
            let total = ("total_timeout", self.since, options.total_timeout);
            match self.progress {
                Progress::Ready { since } if options.queue.is_some() => [
                    Some(total),
                    Some(("queue_timeout", since, options.queue_timeout)),
                    None,
                ],
                Progress::Claimed { since, heard, .. } => [
                    Some(total),
                    Some(("timeout", since, options.timeout)),
                    Some(("heartbeat_timeout", heard, options.heartbeat_timeout)),
                ],
                _ => [Some(total), None, None],
            }
        });
        limits
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|(option, from, limit)| Some((option, from + limit?)))
    }
}
