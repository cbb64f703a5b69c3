//! The indexes. Their entries are a function of the run, and change in the same batch as it does.

use bytes::Bytes;
use reprise_core::event::OperationKey;
use reprise_core::run::{Alarm, Task};
use reprise_core::view::Summary;
use reprise_core::{
    Digest, Name, Namespace, OperationId, Result, Run, RunId, RunKey, Status, ThreadId, Time,
};
use serde::{Deserialize, Serialize};

use crate::codec;
use crate::keys::{self, Family, Key, Parts};

/// One index of a partition. Its entries are ordered by a time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Index {
    /// Summaries, newest first.
    Status(Namespace, Status),
    /// Summaries of the runs whose attribute has this term, newest first.
    Search {
        namespace: Namespace,
        attribute: Name,
        term: String,
    },
    /// Runs with work in hand.
    Busy,
    /// Other runs, by when they next need attention.
    Timer,
    /// A queue's tasks, oldest first.
    Queue {
        namespace: Namespace,
        queue: Name,
        claimed: bool,
    },
    /// A workflow's runs that wait for a slot: by priority, and then by when they are due.
    Gate {
        namespace: Namespace,
        workflow: Name,
    },
    /// A count with no entries: a workflow's runs that hold a slot.
    Slots {
        namespace: Namespace,
        workflow: Name,
    },
}

/// What a scan finds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IndexItem {
    /// Sorts as the index does, also among partitions. A scan can go on after it.
    pub position: Bytes,
    pub time: Time,
    pub run: RunKey,
    /// In a queue.
    #[serde(rename = "site")]
    pub operation_key: Option<OperationKey>,
    /// In a status or search index.
    pub summary: Option<Summary>,
}

/// A key and value in an index.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub key: Bytes,
    pub value: Bytes,
    /// The start of the key, under which the census counts it.
    pub(crate) bucket: Option<Bytes>,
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
                // A term may be long, or hold any character. Readers check the summary, so a collision does no harm.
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
            Self::Gate {
                namespace,
                workflow,
            } => Key::new(Family::Gate).name(namespace).name(workflow),
            Self::Slots {
                namespace,
                workflow,
            } => Key::new(Family::Slots).name(namespace).name(workflow),
        }
    }

    /// How many bytes of the position make a census bucket. Times are in microseconds, so the first 5 bytes of one
    /// span 17 seconds, and the first 4 span 72 minutes.
    pub(crate) fn bucket_bytes(&self) -> Option<usize> {
        match self {
            // Most terms have one run, and the census is held in memory.
            Self::Search { .. } => None,
            Self::Status(_, status) if status.is_closed() => Some(4),
            Self::Gate { .. } => Some(8 + 5),
            _ => Some(5),
        }
    }

    fn entry(&self, position: impl FnOnce(Key) -> Key, value: Bytes) -> Entry {
        let prefix = self.prefix();
        let bucket = self.bucket_bytes().map(|bytes| prefix.0.len() + bytes);
        let key = Bytes::from(position(prefix));
        Entry {
            bucket: bucket.map(|end| key.slice(..end)),
            key,
            value,
        }
    }

    pub(crate) fn read(&self, key: &Bytes, prefix_len: usize, value: &[u8]) -> Result<IndexItem> {
        let position = key.slice(prefix_len..);
        let (time, run, operation_key) = self
            .split(&position)
            .ok_or_else(|| codec::damaged(&keys::describe(key), "a bad key"))?;
        let summary = (!value.is_empty())
            .then(|| codec::decode(value, || keys::describe(key)))
            .transpose()?;
        Ok(IndexItem {
            position,
            time: Time::from_micros(time),
            run,
            operation_key,
            summary,
        })
    }

    fn split(&self, position: &[u8]) -> Option<(u64, RunKey, Option<OperationKey>)> {
        let mut parts = Parts(position);
        let within = |namespace: &Namespace, id: RunId| RunKey {
            namespace: namespace.clone(),
            id,
        };
        Some(match self {
            Self::Status(namespace, _) | Self::Search { namespace, .. } => {
                (!parts.number()?, within(namespace, parts.name()?), None)
            }
            Self::Busy | Self::Timer => (parts.number()?, parts.run()?, None),
            Self::Queue { namespace, .. } => (
                parts.number()?,
                within(namespace, parts.name()?),
                Some(OperationKey::new(
                    ThreadId::new(parts.number()?),
                    OperationId::new(parts.number()?),
                )),
            ),
            Self::Gate { namespace, .. } => (
                parts.number().and(parts.number())?,
                within(namespace, parts.name()?),
                None,
            ),
            Self::Slots { .. } => return None,
        })
    }
}

/// The families whose keys are index entries.
pub(crate) const FAMILIES: [Family; 6] = [
    Family::Status,
    Family::Search,
    Family::Busy,
    Family::Timer,
    Family::Queue,
    Family::Gate,
];

/// The run that an entry's key is about, and its census bucket.
pub(crate) fn locate(key: &[u8]) -> Option<(RunKey, Option<&[u8]>)> {
    let mut parts = Parts(key.get(1..)?);
    let index = match FAMILIES
        .into_iter()
        .find(|&family| family as u8 == key[0])?
    {
        Family::Status => Index::Status(parts.name()?, parts.name()?),
        Family::Search => Index::Search {
            namespace: parts.name()?,
            attribute: parts.name()?,
            term: parts.name()?,
        },
        Family::Busy => Index::Busy,
        Family::Timer => Index::Timer,
        Family::Queue => Index::Queue {
            namespace: parts.name()?,
            queue: parts.name()?,
            claimed: parts.byte()? == 1,
        },
        _ => Index::Gate {
            namespace: parts.name()?,
            workflow: parts.name()?,
        },
    };
    let (_, run, _) = index.split(parts.0)?;
    Some((
        run,
        index
            .bucket_bytes()
            .and_then(|bytes| key.get(..key.len() - parts.0.len() + bytes)),
    ))
}

/// The position in a status or search index after which every run is listed at `time` or earlier.
pub fn position_before(time: Time) -> Bytes {
    Bytes::copy_from_slice(&(!time.micros()).to_be_bytes())
}

/// The position in a gate after which only lower priorities follow.
pub fn after_priority(found: &IndexItem) -> Bytes {
    [&found.position[..8], &[u8::MAX]].concat().into()
}

pub(crate) fn of_summary(namespace: &Namespace, summary: &Summary) -> Vec<Entry> {
    let value = codec::encode(summary);
    let terms = summary.attributes.iter().flat_map(|(attribute, value)| {
        let index = move |term| Index::Search {
            namespace: namespace.clone(),
            attribute: attribute.clone(),
            term,
        };
        value.terms().into_iter().map(index)
    });
    let position = |key: Key| key.number(!summary.listed_at().micros()).name(&summary.id);
    let indexes = terms.chain([Index::Status(namespace.clone(), summary.status)]);
    indexes
        .map(|index| index.entry(position, value.clone()))
        .collect()
}

pub(crate) fn of_alarm(run: &Run, alarm: Alarm) -> Option<Entry> {
    let (index, time) = match alarm {
        Alarm::Busy => (Index::Busy, run.create_time()),
        Alarm::At(time) => (Index::Timer, time),
        Alarm::Never => return None,
    };
    Some(index.entry(|key| key.number(time.micros()).run(run.key()), Bytes::new()))
}

pub(crate) fn of_gate(run: &Run) -> Option<Entry> {
    let due = run.waiting_for_slot_since()?;
    let rank = (i64::from(i32::MAX) - i64::from(run.start().priority)) as u64;
    let index = Index::Gate {
        namespace: run.key().namespace.clone(),
        workflow: run.start().workflow.clone(),
    };
    Some(index.entry(
        |key| key.number(rank).number(due.micros()).name(&run.key().id),
        Bytes::new(),
    ))
}

pub(crate) fn of_task(
    run: &RunKey,
    operation_key: OperationKey,
    Task {
        queue,
        since,
        claimed,
    }: Task,
) -> Entry {
    let index = Index::Queue {
        namespace: run.namespace.clone(),
        queue,
        claimed,
    };
    index.entry(
        |key| {
            key.number(since.micros())
                .name(&run.id)
                .number(operation_key.thread.get())
                .number(operation_key.operation.get())
        },
        Bytes::new(),
    )
}

pub(crate) fn slot_count(run: &Run) -> Option<Bytes> {
    let index = || Index::Slots {
        namespace: run.key().namespace.clone(),
        workflow: run.start().workflow.clone(),
    };
    run.holds_slot().then(|| index().prefix().into())
}
