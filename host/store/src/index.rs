//! The indexes. A run's index entries are derived from the run, and change in the same commit.

use bytes::Bytes;
use reprise_core::event::OperationKey;
use reprise_core::run::{Alarm, Task};
use reprise_core::view::Summary;
use reprise_core::{
    Digest, Name, Namespace, OperationId, Result, Run, RunId, RunKey, Status, ThreadId, Time,
};
use serde::{Deserialize, Serialize};

use crate::codec;
use crate::keys::{self, Family, Key, KeyParser};
use crate::lines::{self, LineKind, Lines};

/// Follows a queue's name in a key, where other tasks have 0 if they wait and 1 if they are claimed.
const IN_LINES: u8 = 2;

/// One index of a partition. Its entries are ordered by a time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Index {
    /// The summaries of the runs with this status, newest first.
    Status(Namespace, Status),
    /// The summaries of the runs whose attribute has this term, newest first.
    Search {
        namespace: Namespace,
        attribute: Name,
        term: String,
    },
    /// The runs that have work in progress.
    Busy,
    /// The runs that are not busy, ordered by their next deadline.
    Timer,
    /// A queue's claimed tasks, or its waiting tasks that are in no line, oldest first.
    Queue {
        namespace: Namespace,
        queue: Name,
        claimed: bool,
    },
    /// A queue's waiting tasks that are in lines, oldest first.
    LinedTasks { namespace: Namespace, queue: Name },
    /// Waiting runs or tasks, ordered by priority, then by key and then by age.
    Lines(Lines),
    /// This index has no entries. It only counts a workflow's runs that have a key and need a slot,
    /// but are not due.
    Delayed {
        namespace: Namespace,
        workflow: Name,
    },
    /// A workflow's runs that have no key and wait for a slot, ordered by priority and then by when
    /// they are due.
    Gate {
        namespace: Namespace,
        workflow: Name,
    },
    /// A workflow's runs that may borrow an ancestor's slot, and hold or wait for a slot. They are
    /// ordered by that ancestor. Those that hold a slot come first.
    Borrowers {
        namespace: Namespace,
        workflow: Name,
    },
    /// This index has no entries. It only counts a workflow's runs that hold a slot.
    Slots {
        namespace: Namespace,
        workflow: Name,
    },
}

/// An index entry as a scan returns it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IndexItem {
    /// Positions sort in the order of the index, also across partitions. A scan can continue after
    /// a position.
    pub position: Bytes,
    pub time: Time,
    pub run: RunKey,
    /// Only items of a queue have this.
    #[serde(rename = "site")]
    pub operation_key: Option<OperationKey>,
    /// Only items of a status or search index have this.
    pub summary: Option<Summary>,
}

/// A key and value in an index.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub key: Bytes,
    pub value: Bytes,
    /// The key group in which the entry is counted, if its index has counts.
    pub(crate) group: Option<Bytes>,
}

/// The parts of an entry's position.
struct Position {
    time: Time,
    run: RunKey,
    operation_key: Option<OperationKey>,
}

pub(crate) struct ParsedKey<'a> {
    pub run: RunKey,
    pub group: Option<&'a [u8]>,
}

impl Index {
    pub(crate) fn prefix(&self) -> Key {
        match self {
            Self::Status(namespace, status) => Key::new(Family::Status)
                .name(namespace)
                .name(status.as_str()),
            Self::Search {
                namespace,
                attribute,
                term,
            } => {
                // A term may be long, or have any character, so the key has its hash. Readers check
                // the summary, so a collision does no harm.
                Key::new(Family::Search)
                    .name(namespace)
                    .name(attribute)
                    .name(&Digest::of(term.as_bytes())[..16])
            }
            Self::Busy => Key::new(Family::Busy),
            Self::Timer => Key::new(Family::Timer),
            Self::Queue {
                namespace,
                queue,
                claimed,
            } => Key::new(Family::Queue)
                .name(namespace)
                .name(queue)
                .byte(u8::from(*claimed)),
            Self::LinedTasks { namespace, queue } => Key::new(Family::Queue)
                .name(namespace)
                .name(queue)
                .byte(IN_LINES),
            Self::Lines(lines) => lines.prefix(),
            Self::Delayed {
                namespace,
                workflow,
            } => Key::new(Family::KeyedTotals)
                .name(namespace)
                .name(workflow)
                .byte(b'd'),
            Self::Gate {
                namespace,
                workflow,
            } => Key::new(Family::Gate).name(namespace).name(workflow),
            Self::Borrowers {
                namespace,
                workflow,
            } => Key::new(Family::Borrowers).name(namespace).name(workflow),
            Self::Slots {
                namespace,
                workflow,
            } => Key::new(Family::Slots).name(namespace).name(workflow),
        }
    }

    /// Returns how many bytes of an entry's position belong to its key group, or `None` if the
    /// index has no counts. Times are in microseconds, so a time's first 5 bytes cover 17 seconds,
    /// and its first 4 bytes cover 72 minutes.
    pub(crate) fn group_bytes(&self) -> Option<usize> {
        match self {
            // Most terms have one run, and all counts are held in memory.
            Self::Search { .. } => None,
            Self::Status(_, status) if status.is_closed() => Some(4),
            // The 8 bytes of the rank come before the time.
            Self::Gate { .. } => Some(8 + 5),
            // The lender's hash, and the byte that says whether the run holds a slot.
            Self::Borrowers { .. } => Some(8 + 1),
            // There may be millions of keys, so the whole index is one group.
            Self::Lines(_) => Some(0),
            Self::Status(..)
            | Self::Busy
            | Self::Timer
            | Self::Queue { .. }
            | Self::LinedTasks { .. }
            | Self::Delayed { .. }
            | Self::Slots { .. } => Some(5),
        }
    }

    pub(crate) fn entry(&self, append_position: impl FnOnce(Key) -> Key, value: Bytes) -> Entry {
        let prefix = self.prefix();
        let group_end = self.group_bytes().map(|bytes| prefix.0.len() + bytes);
        let key = Bytes::from(append_position(prefix));
        Entry {
            group: group_end.map(|end| key.slice(..end)),
            key,
            value,
        }
    }

    pub(crate) fn decode_item(
        &self,
        key: &Bytes,
        prefix_len: usize,
        value: &[u8],
    ) -> Result<IndexItem> {
        let position = key.slice(prefix_len..);
        let Position {
            time,
            run,
            operation_key,
        } = self
            .parse_position(&position)
            .ok_or_else(|| codec::damaged(&keys::describe(key), "a bad key"))?;
        let summary = if value.is_empty() {
            None
        } else {
            Some(codec::decode(value, || keys::describe(key))?)
        };
        Ok(IndexItem {
            position,
            time,
            run,
            operation_key,
            summary,
        })
    }

    fn parse_position(&self, position: &[u8]) -> Option<Position> {
        let mut parser = KeyParser(position);
        let run_key = |namespace: &Namespace, id: RunId| RunKey {
            namespace: namespace.clone(),
            id,
        };
        let micros;
        let run;
        let mut operation_key = None;
        match self {
            Self::Status(namespace, _) | Self::Search { namespace, .. } => {
                // The time's bits are inverted, so that the newest entry comes first.
                micros = !parser.number()?;
                run = run_key(namespace, parser.name()?);
            }
            Self::Busy | Self::Timer => {
                micros = parser.number()?;
                run = parser.run()?;
            }
            Self::Queue { namespace, .. } | Self::LinedTasks { namespace, .. } => {
                micros = parser.number()?;
                run = run_key(namespace, parser.name()?);
                operation_key = Some(parse_operation_key(&mut parser)?);
            }
            Self::Lines(lines) => {
                lines::parse_line(&mut parser)?;
                micros = parser.number()?;
                run = run_key(&lines.namespace, parser.name()?);
                if lines.kind != LineKind::Runs {
                    operation_key = Some(parse_operation_key(&mut parser)?);
                }
            }
            Self::Gate { namespace, .. } => {
                let _rank = parser.number()?;
                micros = parser.number()?;
                run = run_key(namespace, parser.name()?);
            }
            Self::Borrowers { namespace, .. } => {
                let _lender_hash = parser.number()?;
                let _is_waiting = parser.byte()?;
                micros = parser.number()?;
                run = run_key(namespace, parser.name()?);
            }
            Self::Slots { .. } | Self::Delayed { .. } => return None,
        }
        Some(Position {
            time: Time::from_micros(micros),
            run,
            operation_key,
        })
    }
}

fn parse_operation_key(parser: &mut KeyParser<'_>) -> Option<OperationKey> {
    let thread = ThreadId::new(parser.number()?);
    let operation = OperationId::new(parser.number()?);
    Some(OperationKey::new(thread, operation))
}

/// The families whose keys are index entries.
pub(crate) const FAMILIES: [Family; 9] = [
    Family::Status,
    Family::Search,
    Family::Busy,
    Family::Timer,
    Family::Queue,
    Family::Gate,
    Family::Borrowers,
    Family::Callback,
    Family::Lines,
];

/// Returns `None` if the key is not a valid key of an index entry.
pub(crate) fn parse_key(key: &[u8]) -> Option<ParsedKey<'_>> {
    let mut parser = KeyParser(key);
    let first_byte = parser.byte()?;
    let family = FAMILIES
        .into_iter()
        .find(|&family| family as u8 == first_byte)?;
    let index = match family {
        Family::Status => Index::Status(parser.name()?, parser.name()?),
        Family::Search => Index::Search {
            namespace: parser.name()?,
            attribute: parser.name()?,
            term: parser.name()?,
        },
        Family::Busy => Index::Busy,
        Family::Timer => Index::Timer,
        Family::Queue => {
            let namespace = parser.name()?;
            let queue = parser.name()?;
            match parser.byte()? {
                IN_LINES => Index::LinedTasks { namespace, queue },
                state => Index::Queue {
                    namespace,
                    queue,
                    claimed: state == 1,
                },
            }
        }
        Family::Lines => Index::Lines(Lines::parse(&mut parser)?),
        Family::Gate => Index::Gate {
            namespace: parser.name()?,
            workflow: parser.name()?,
        },
        Family::Borrowers => Index::Borrowers {
            namespace: parser.name()?,
            workflow: parser.name()?,
        },
        // A callback's key does not name its run.
        Family::Callback
        | Family::IndexCounts
        | Family::Garbage
        | Family::History
        | Family::Idempotency
        | Family::LastWrite
        | Family::KeyCounts
        | Family::KeyedTotals
        | Family::Slots
        | Family::Root
        | Family::EngineRecord => return None,
    };
    let position = parser.0;
    let prefix_len = key.len() - position.len();
    Some(ParsedKey {
        run: index.parse_position(position)?.run,
        group: index
            .group_bytes()
            .and_then(|bytes| key.get(..prefix_len + bytes)),
    })
}

/// Returns the position in a status or search index after which every run is listed at `time` or
/// earlier.
pub fn position_before(time: Time) -> Bytes {
    Bytes::copy_from_slice(&(!time.micros()).to_be_bytes())
}

/// Returns the position in a gate after which only runs with a lower priority than `item` follow.
pub fn after_priority(item: &IndexItem) -> Bytes {
    [&item.position[..8], &[u8::MAX]].concat().into()
}

pub(crate) fn summary_entries(namespace: &Namespace, summary: &Summary) -> Vec<Entry> {
    let value = codec::encode(summary);
    let position = |key: Key| key.number(!summary.listed_at().micros()).name(&summary.id);
    let mut entries = Vec::with_capacity(1 + summary.attributes.len());
    for (attribute, attribute_value) in &summary.attributes {
        for term in attribute_value.terms() {
            let index = Index::Search {
                namespace: namespace.clone(),
                attribute: attribute.clone(),
                term,
            };
            entries.push(index.entry(position, value.clone()));
        }
    }
    let status_index = Index::Status(namespace.clone(), summary.status);
    entries.push(status_index.entry(position, value));
    entries
}

pub(crate) fn alarm_entry(run: &Run, alarm: Alarm) -> Option<Entry> {
    let entry = |index: Index, time: Time| {
        index.entry(|key| key.number(time.micros()).run(run.key()), Bytes::new())
    };
    match alarm {
        Alarm::Busy => Some(entry(Index::Busy, run.create_time())),
        Alarm::At(time) => Some(entry(Index::Timer, time)),
        Alarm::Never => None,
    }
}

pub(crate) fn gate_entry(run: &Run) -> Option<Entry> {
    let due = run.waiting_for_slot_since()?;
    if run.start().key.is_some() {
        return lines::run_entry(run, due);
    }
    let rank = lines::rank(run.start().priority);
    let index = Index::Gate {
        namespace: run.key().namespace.clone(),
        workflow: run.start().workflow.clone(),
    };
    Some(index.entry(
        |key| key.number(rank).number(due.micros()).name(&run.key().id),
        Bytes::new(),
    ))
}

pub(crate) fn task_entries(run: &Run, operation_key: OperationKey, task: &Task) -> Vec<Entry> {
    let namespace = run.key().namespace.clone();
    let queue = task.queue.clone();
    let position = |key: Key| {
        key.number(task.since.micros())
            .name(&run.key().id)
            .number(operation_key.thread.get())
            .number(operation_key.operation.get())
    };
    let is_in_lines = !task.claimed && (task.key.is_some() || run.is_prioritized());
    if !is_in_lines {
        let index = Index::Queue {
            namespace,
            queue,
            claimed: task.claimed,
        };
        return vec![index.entry(position, Bytes::new())];
    }
    let mut entries = lines::task_entries(run, task, position);
    entries.push(Index::LinedTasks { namespace, queue }.entry(position, Bytes::new()));
    entries
}

/// Returns the key groups that count the run although it has no entry in them.
pub(crate) fn run_counts(run: &Run) -> Vec<Bytes> {
    let namespace = run.key().namespace.clone();
    let workflow = run.start().workflow.clone();
    if run.is_delayed_with_key() {
        let index = Index::Delayed {
            namespace,
            workflow,
        };
        return vec![index.prefix().into()];
    }
    if !run.holds_slot() {
        return Vec::new();
    }
    let mut groups = Vec::new();
    if let Some(key) = &run.start().key {
        groups.extend(Lines::of_runs(run).running_groups(key));
    }
    let index = Index::Slots {
        namespace,
        workflow,
    };
    groups.push(index.prefix().into());
    groups
}

/// Returns the key groups that count a task although it has no entry in them.
pub(crate) fn task_counts(run: &Run, task: &Task) -> Vec<Bytes> {
    match &task.key {
        Some(key) if task.claimed => {
            let lines = Lines::of_tasks(run, task, LineKind::TasksByAge);
            lines.running_groups(key).into()
        }
        Some(_) | None => Vec::new(),
    }
}
