//! The records that make up a run in its partition.
//!
//! A run is stored as a root and pages of events, with one page for each commit. From time to time
//! the root also gets a snapshot, so that loading need not read the pages before the snapshot.

use reprise_core::event::Recorded;
use reprise_core::run::Alarm;
use reprise_core::{Name, Run, RunId, RunKey, Seq, Time};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::keys::{Family, Key};

/// `R` is generic so that a writer can borrow the run, and a reader can skip it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Root<R = Box<Run>> {
    pub lineage: u64,
    /// The events before this one have been trimmed.
    pub first_seq: Seq,
    pub snapshot: Option<Snapshot<R>>,
}

/// A root without its snapshot.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct RootHeader {
    pub lineage: u64,
    pub first_seq: Seq,
}

impl<R> Root<R> {
    pub fn header(&self) -> RootHeader {
        RootHeader {
            lineage: self.lineage,
            first_seq: self.first_seq,
        }
    }
}

/// This is stored as a tuple. `serde_as_tuple!` does not support generic types.
pub(crate) struct Snapshot<R> {
    pub run: R,
    pub alarm: Alarm,
}

impl<R: Serialize> Serialize for Snapshot<R> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.run, &self.alarm).serialize(serializer)
    }
}

impl<'de, R: Deserialize<'de>> Deserialize<'de> for Snapshot<R> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (run, alarm) = Deserialize::deserialize(deserializer)?;
        Ok(Self { run, alarm })
    }
}

/// The events of one commit.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Page<E = Vec<Recorded>> {
    pub events: E,
    /// This says whether the run is in the busy index or the timer index after the commit.
    pub alarm: Alarm,
}

/// Identifies a receipt, which proves that a command has been applied.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReceiptKey {
    /// A client's idempotency key. The receipt outlives the run, and expires after a day.
    Client(String),
    /// The receipt for the last outbox entry from one sender. It lasts as long as the receiver's
    /// lineage. `receiver` and `sender` are lineages.
    Outbox {
        receiver: u64,
        sender: u64,
        sender_id: RunId,
    },
    /// The receipt for a request to a callback URL or a webhook. Senders repeat those for days, so
    /// it lasts as long as the receiver's lineage.
    Delivery { receiver: u64, id: String },
    /// The receipt for the last cancel from one sender. A cancel may pass other entries, and may
    /// arrive before its run exists. The receipt expires.
    Cancel { sender: u64, sender_id: RunId },
    /// How often an attempt of a step has begun again. `step` is the step's idempotency key. The
    /// receipt expires.
    Restarts {
        step: String,
        attempt: u32,
        run_began: Time,
    },
    /// When a queue last handed out a task with this key. This receipt and the two below expire,
    /// and are stored under the name of their queue or workflow in place of a run's id.
    LastTask(Option<Name>),
    /// The run that a workflow's starts with `debounce` and this key go to.
    Burst(Option<Name>),
    /// The run that a start with `debounce` and this idempotency key went to.
    BurstOfClient(String),
}

/// No text has this byte, so no client's key begins with it.
const NOT_TEXT: u8 = 0xff;

impl ReceiptKey {
    pub(crate) fn to_key(&self, run: &RunKey) -> Key {
        match self {
            Self::Client(key) => Key::new(Family::Idempotency).run(run).bytes(key.as_bytes()),
            Self::Outbox {
                receiver,
                sender,
                sender_id,
            } => Key::history(run, *receiver)
                .byte(b'l')
                .number(*sender)
                .name(sender_id),
            Self::Delivery { receiver, id } => Key::history(run, *receiver).byte(b'w').name(id),
            Self::Cancel { sender, sender_id } => Key::new(Family::Idempotency)
                .run(run)
                .bytes(&[NOT_TEXT, b'c'])
                .number(*sender)
                .name(sender_id),
            Self::Restarts {
                step,
                attempt,
                run_began,
            } => Key::new(Family::Idempotency)
                .run(run)
                .bytes(&[NOT_TEXT, b'r'])
                .name(step)
                .number(u64::from(*attempt))
                .number(run_began.micros()),
            Self::LastTask(key) => tagged(run, b't', key.as_deref().unwrap_or_default()),
            Self::Burst(key) => tagged(run, b'b', key.as_deref().unwrap_or_default()),
            Self::BurstOfClient(key) => tagged(run, b'j', key),
        }
    }
}

fn tagged(run: &RunKey, tag: u8, text: &str) -> Key {
    Key::new(Family::Idempotency)
        .run(run)
        .bytes(&[NOT_TEXT, tag])
        .bytes(text.as_bytes())
}
