//! What a run must remember about its streams: where each ends, and which values a step may still
//! take back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Batch, Chunk, Content, Discard, Emitted, Origin};
use crate::event::OperationKey;
use crate::limits::check_limit;
use crate::{Error, Json, Limits, Name, Result, Seq, ThreadId, reason};

/// A chunk takes no further value once it has this size.
const CHUNK_BYTES: usize = 32 << 10;
/// A run with more streams than this forgets those that have no values left.
const MAX_STREAMS_TO_KEEP_EMPTY: usize = 100;

/// This is stored in a record of its own, and not in the run's snapshot.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Streams {
    heads: BTreeMap<Name, Head>,
    /// The steps that have emitted values and have not succeeded, so that they may run again.
    sources: BTreeMap<OperationKey, Source>,
    /// The last id of any stream that the run has forgotten. A new stream begins after it, so that
    /// no name uses an id twice.
    last_removed_id: u64,
    /// This is `None` if nothing has changed since the last commit.
    #[serde(skip)]
    changes: Option<StreamChanges>,
}

/// The part of one stream that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Head {
    pub first_id: u64,
    pub next_id: u64,
    /// The size of the values before `first_id`.
    pub dropped_bytes: u64,
    /// The size of the values before `next_id`.
    pub total_bytes: u64,
}

/// The latest execution of a step.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Source {
    step: Name,
    execution: u64,
    /// How many of its values have arrived.
    received: u64,
    /// The execution belongs to a claim, and ends with that claim.
    is_claimed: bool,
    /// Its first id in each stream.
    first_ids: BTreeMap<Name, u64>,
}

/// The chunks that the next commit must store, each with its stream.
#[derive(Clone, Debug, Default)]
pub struct StreamChanges {
    pub chunks: Vec<(Name, Chunk)>,
}

/// An open step that has sent a batch.
pub(crate) struct Sender {
    pub operation_key: OperationKey,
    pub step: Name,
    pub is_claimed: bool,
}

impl Head {
    /// The size that counts against the limit `stream_bytes`.
    pub fn bytes(&self) -> u64 {
        self.total_bytes.saturating_sub(self.dropped_bytes)
    }

    /// A stream without values may still have a discard.
    fn has_values(&self) -> bool {
        self.bytes() > 0
    }
}

impl Source {
    fn new(sender: &Sender, batch: &Batch) -> Self {
        Self {
            step: sender.step.clone(),
            execution: batch.execution,
            received: 0,
            is_claimed: sender.is_claimed,
            first_ids: BTreeMap::new(),
        }
    }

    fn is_replaced_by(&self, sender: &Sender, batch: &Batch) -> bool {
        let is_another = self.execution != batch.execution;
        if sender.is_claimed {
            // A valid ticket proves that the sender has the step. It may also begin again by itself.
            is_another || batch.is_restart()
        } else {
            is_another && batch.is_restart()
        }
    }
}

impl Streams {
    pub fn heads(&self) -> &BTreeMap<Name, Head> {
        &self.heads
    }

    pub fn last_removed_id(&self) -> u64 {
        self.last_removed_id
    }

    /// Returns whether a step must announce that it has begun again.
    pub fn has_source(&self, operation_key: OperationKey) -> bool {
        self.sources.contains_key(&operation_key)
    }

    pub(crate) fn take_changes(&mut self) -> Option<StreamChanges> {
        self.changes.take()
    }

    /// Checks that there is room for this many more bytes in each of these streams.
    pub(crate) fn check_room(&self, added: &BTreeMap<Name, usize>, limits: &Limits) -> Result<()> {
        let is_new = |name: &&Name| !self.heads.get(*name).is_some_and(Head::has_values);
        let new_streams = added.keys().filter(is_new).count();
        if new_streams > 0 {
            let in_use = self.heads.values().filter(|head| head.has_values()).count();
            check_limit("streams", in_use + new_streams, limits.streams)?;
        }
        for (name, &bytes) in added {
            self.check_size(name, bytes, limits)?;
        }
        Ok(())
    }

    pub(crate) fn check_size(&self, stream: &Name, added: usize, limits: &Limits) -> Result<()> {
        let stored = self.heads.get(stream).map_or(0, Head::bytes);
        let bytes = stored.saturating_add(added as u64);
        check_limit("stream_bytes", bytes, limits.stream_bytes as u64)
            .map_err(|error| error.about(format_args!("the stream `{stream}`")))
    }

    /// Adds the values of a turn. Check first that there is room.
    pub(crate) fn add_from_turn(
        &mut self,
        seq: Seq,
        thread: ThreadId,
        turn: usize,
        values: Vec<Emitted>,
    ) {
        for (stream, values) in by_stream(values) {
            self.add_values(&stream, seq, thread, &Origin::Turn(turn), values);
        }
    }

    /// Adds the values of a batch that have not arrived before. After an error it has added none.
    pub(crate) fn add_from_step(
        &mut self,
        seq: Seq,
        sender: Sender,
        batch: Batch,
        limits: &Limits,
    ) -> Result<()> {
        let key = sender.operation_key;
        let mut received = 0;
        if let Some(source) = self.sources.get(&key) {
            if source.is_replaced_by(&sender, &batch) {
                self.discard_step(seq, key);
                // The empty source shuts out the earlier execution, which may still be running.
                self.sources.insert(key, Source::new(&sender, &batch));
            } else if source.execution == batch.execution {
                received = source.received;
            } else {
                return Err(superseded());
            }
        }
        let Some(repeated) = received.checked_sub(batch.offset) else {
            return Err(Error::conflict(format!(
                "the offset is {}, but only {received} of this execution's values have arrived, \
                 or the step has begun again elsewhere",
                batch.offset
            )));
        };
        let new_source = Source::new(&sender, &batch);
        let values: Vec<Emitted> = batch.values.into_iter().skip(repeated as usize).collect();
        if values.is_empty() {
            return Ok(());
        }
        let mut added = BTreeMap::new();
        for emitted in &values {
            emitted.check(limits)?;
            *added.entry(emitted.stream.clone()).or_default() += emitted.bytes();
        }
        self.check_room(&added, limits)?;

        let mut source = self.sources.remove(&key).unwrap_or(new_source);
        let origin = Origin::Step(sender.step);
        source.received += values.len() as u64;
        for (stream, values) in by_stream(values) {
            let first_id = self.head(&stream).next_id;
            self.add_values(&stream, seq, key.thread, &origin, values);
            source.first_ids.entry(stream).or_insert(first_id);
        }
        self.sources.insert(key, source);
        Ok(())
    }

    /// Takes back the values of a step that is about to run again.
    pub(crate) fn discard_step(&mut self, seq: Seq, operation_key: OperationKey) {
        let Some(source) = self.sources.remove(&operation_key) else {
            return;
        };
        self.changes.get_or_insert_default();
        for (stream, from_id) in source.first_ids {
            let step = source.step.clone();
            self.push(
                &stream,
                seq,
                Content::Discard(Discard::Step { step, from_id }),
            );
        }
    }

    /// Takes back the values of a step's earlier claim. The values of a native step on a hosted
    /// queue stay, because the new claim may join that step while it is still running.
    pub(crate) fn discard_claim(&mut self, seq: Seq, operation_key: OperationKey) {
        let source = self.sources.get(&operation_key);
        if source.is_some_and(|source| source.is_claimed) {
            self.discard_step(seq, operation_key);
        }
    }

    /// Adds a discard to every stream that has values.
    pub(crate) fn discard_everywhere(&mut self, seq: Seq, discard: &Discard) {
        let streams: Vec<Name> = self.heads.keys().cloned().collect();
        for stream in streams {
            let head = self.head(&stream);
            if !head.has_values() {
                self.forget_if_many(&stream);
                continue;
            }
            if *discard == Discard::All {
                // Nobody needs what came before, so it no longer counts against the limits.
                head.first_id = head.next_id;
                head.dropped_bytes = head.total_bytes;
            }
            self.push(&stream, seq, Content::Discard(discard.clone()));
        }
    }

    /// Forgets the steps of an incarnation that has ended.
    pub(crate) fn forget_steps(&mut self) {
        if !self.sources.is_empty() {
            self.sources.clear();
            self.changes.get_or_insert_default();
        }
    }

    /// Forgets a step whose values are final.
    pub(crate) fn keep_step(&mut self, operation_key: OperationKey) {
        if self.sources.remove(&operation_key).is_some() {
            self.changes.get_or_insert_default();
        }
    }

    /// Forgets the steps of a thread that has ended, since none of them can run again.
    pub(crate) fn keep_thread(&mut self, thread: ThreadId) {
        let before = self.sources.len();
        self.sources.retain(|key, _| key.thread != thread);
        if self.sources.len() != before {
            self.changes.get_or_insert_default();
        }
    }

    /// Drops a stream's entries before `first_id`, whose values have the size `bytes_before`.
    pub(crate) fn trim(&mut self, stream: &Name, first_id: u64, bytes_before: u64) {
        let Some(head) = self.heads.get_mut(stream) else {
            return;
        };
        if first_id <= head.first_id {
            return;
        }
        head.first_id = first_id;
        head.dropped_bytes = bytes_before;
        if !head.has_values() {
            self.forget_if_many(stream);
        }
        self.changes.get_or_insert_default();
    }

    /// A stream without values is kept if possible, because its readers then miss no id.
    fn forget_if_many(&mut self, stream: &Name) {
        if self.heads.len() > MAX_STREAMS_TO_KEEP_EMPTY
            && let Some(head) = self.heads.remove(stream)
        {
            self.last_removed_id = self.last_removed_id.max(head.next_id.saturating_sub(1));
            self.changes.get_or_insert_default();
        }
    }

    fn head(&mut self, stream: &Name) -> &mut Head {
        let first_id = self.last_removed_id.saturating_add(1);
        self.heads.entry(stream.clone()).or_insert(Head {
            first_id,
            next_id: first_id,
            dropped_bytes: 0,
            total_bytes: 0,
        })
    }

    fn add_values(
        &mut self,
        stream: &Name,
        seq: Seq,
        thread: ThreadId,
        origin: &Origin,
        values: Vec<Json>,
    ) {
        let mut values = values.into_iter().peekable();
        while values.peek().is_some() {
            let mut in_chunk = Vec::new();
            let mut bytes = 0;
            while bytes < CHUNK_BYTES
                && let Some(value) = values.next()
            {
                bytes += value.as_str().len();
                in_chunk.push(value);
            }
            let content = Content::Values {
                thread,
                origin: origin.clone(),
                values: in_chunk,
            };
            self.push(stream, seq, content);
            let head = self.head(stream);
            head.total_bytes = head.total_bytes.saturating_add(bytes as u64);
        }
    }

    fn push(&mut self, stream: &Name, seq: Seq, content: Content) {
        let head = self.head(stream);
        let chunk = Chunk {
            first_id: head.next_id,
            seq,
            bytes_before: head.total_bytes,
            content,
        };
        head.next_id = chunk.last_id().saturating_add(1);
        let changes = self.changes.get_or_insert_default();
        changes.chunks.push((stream.clone(), chunk));
    }
}

pub(crate) fn superseded() -> Error {
    Error::conflict("the step has ended or has begun again, so these values are not wanted")
        .because(reason::TASK_ENDED)
}

fn by_stream(values: Vec<Emitted>) -> BTreeMap<Name, Vec<Json>> {
    let mut streams = BTreeMap::<Name, Vec<Json>>::new();
    for Emitted { stream, value } in values {
        streams.entry(stream).or_default().push(value);
    }
    streams
}
