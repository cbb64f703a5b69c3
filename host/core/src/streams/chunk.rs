//! The stored form of a stream's entries.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Json, Name, Seq, ThreadId};

/// Consecutive entries of one stream: some values from one source, or one discard.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Chunk {
    /// The id of the first entry.
    pub first_id: u64,
    /// The number of the run's next event when the chunk was added.
    pub seq: Seq,
    /// The size of all the stream's earlier values.
    pub bytes_before: u64,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Content {
    Values {
        thread: ThreadId,
        origin: Origin,
        values: Vec<Json>,
    },
    Discard(Discard),
}

/// The part of a thread that emitted some values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// The turn at this position in the thread's journal.
    Turn(usize),
    /// The step with this name in the run.
    Step(Name),
}

/// Which earlier values no longer hold. Readers get their ids, which the host finds with
/// [`Discard::covers`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Discard {
    /// A step runs again. Its earlier execution began at `from_id`.
    Step { step: Name, from_id: u64 },
    /// A resume has undone a thread's turns, from this position in its journal.
    Turns { thread: ThreadId, from: usize },
    /// These threads' state is entered again in their place.
    Threads(BTreeSet<ThreadId>),
    /// The run went back to just before the event `to`.
    Reset {
        to: Seq,
        /// The steps that were open at that point, and whose success the reset has kept.
        kept: BTreeSet<Name>,
        /// The steps that were open at that point, and run again.
        repeated: BTreeSet<Name>,
    },
    /// The run has started over, or another has replaced it.
    All,
}

impl Chunk {
    pub fn last_id(&self) -> u64 {
        let entries = match &self.content {
            Content::Values { values, .. } => values.len() as u64,
            Content::Discard(_) => 1,
        };
        self.first_id.saturating_add(entries).saturating_sub(1)
    }
}

impl Discard {
    /// Returns an id before which the discard covers nothing.
    pub fn earliest_id(&self) -> u64 {
        match self {
            Self::Step { from_id, .. } => *from_id,
            Self::Turns { .. } | Self::Threads(_) | Self::Reset { .. } | Self::All => 1,
        }
    }

    /// Returns whether the values of an earlier chunk are discarded.
    pub fn covers(&self, chunk: &Chunk) -> bool {
        let Content::Values { thread, origin, .. } = &chunk.content else {
            return false;
        };
        match self {
            Self::Step { step, from_id } => {
                matches!(origin, Origin::Step(name) if name == step) && chunk.first_id >= *from_id
            }
            Self::Turns {
                thread: undone,
                from,
            } => thread == undone && matches!(origin, Origin::Turn(turn) if turn >= from),
            Self::Threads(threads) => threads.contains(thread),
            Self::Reset { to, kept, repeated } => match origin {
                Origin::Step(step) if kept.contains(step) => false,
                Origin::Step(step) if repeated.contains(step) => true,
                Origin::Step(_) | Origin::Turn(_) => chunk.seq >= *to,
            },
            Self::All => true,
        }
    }
}
