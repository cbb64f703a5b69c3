//! Stores and reads a run's streams: one record that says where they stand, and a row for each
//! chunk.
//!
//! The rows are beside the run's history, so they are exported and deleted with it. The first
//! release ignores them.

use std::ops::Range;

use reprise_core::streams::{Chunk, Content, Discard, Head, Streams};
use reprise_core::{Error, Json, Name, Result, Run, RunKey, Seq, reason};
use serde::{Deserialize, Serialize};

use crate::codec;
use crate::commit::Commit;
use crate::keys::Key;
use crate::reader::{Reader, Rows};

/// A page takes no further chunk once it has this size. A slow reader holds one page.
const PAGE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum StreamEntry {
    Value {
        id: u64,
        value: Json,
    },
    Discard {
        id: u64,
        /// The step that runs again, if that is the cause.
        step: Option<Name>,
        /// The first and last id of each range of values that no longer hold.
        ids: Vec<[u64; 2]>,
    },
}

impl StreamEntry {
    pub fn id(&self) -> u64 {
        let (Self::Value { id, .. } | Self::Discard { id, .. }) = self;
        *id
    }
}

/// Adds the writes for what has happened to the run's streams since its last commit.
pub(crate) fn record_streams(commit: &mut Commit, run: &mut Run) {
    let Some(changes) = run.take_stream_changes() else {
        return;
    };
    for (stream, chunk) in &changes.chunks {
        let prefix = Key::chunks(run.key(), run.lineage()).name(stream);
        commit.put(prefix.number(chunk.last_id()), codec::encode(chunk));
        commit.has_stream_entries = true;
    }
    let record = codec::encode(run.streams());
    commit.put(Key::streams(run.key(), run.lineage()), record);
}

/// One stream, as a reader sees it.
struct StoredStream<'a> {
    reader: &'a Reader,
    run: &'a RunKey,
    name: &'a Name,
    prefix: Key,
    head: Head,
}

/// Iterates over a stream's chunks, and checks that there is no gap between them.
struct Chunks<'a> {
    stream: &'a StoredStream<'a>,
    rows: Rows,
    next_id: u64,
}

impl Reader {
    pub async fn streams(&self, run: &RunKey, lineage: u64) -> Result<Streams> {
        let record = self.get(Key::streams(run, lineage)).await?;
        Ok(record.map(|decoded| decoded.record).unwrap_or_default())
    }

    /// Returns a page of a stream's first entries, or of those that follow the id `after`.
    pub async fn stream_entries(
        &self,
        run: &RunKey,
        lineage: u64,
        name: &Name,
        after: Option<u64>,
    ) -> Result<Vec<StreamEntry>> {
        let streams = self.streams(run, lineage).await?;
        let Some(&head) = streams.heads().get(name) else {
            return match after {
                Some(after) if after > streams.last_removed_id() => Err(unknown_id(name, after)),
                Some(_) | None => Ok(Vec::new()),
            };
        };
        self.stream(run, lineage, name, head).page(after).await
    }

    /// Drops the entries that the run's streams got before the event `before`.
    pub async fn trim_streams(&self, run: &mut Run, before: Seq) -> Result<()> {
        let key = run.key().clone();
        // The run may have later chunks that are not durable yet, and none of those is trimmed.
        let durable = self.streams(&key, run.lineage()).await?;
        for (name, &head) in durable.heads() {
            let stream = self.stream(&key, run.lineage(), name, head);
            match stream.first_chunk_since(before).await? {
                Some(chunk) => run.trim_stream(name, chunk.first_id, chunk.bytes_before),
                None => run.trim_stream(name, head.next_id, head.total_bytes),
            }
        }
        Ok(())
    }

    /// Returns the ranges of keys in which a run has no chunk that can still be read.
    pub(crate) async fn trimmed_chunks(
        &self,
        run: &RunKey,
        lineage: u64,
    ) -> Result<Vec<Range<Key>>> {
        let all = Key::chunks(run, lineage);
        let mut ranges = Vec::new();
        let mut start = all.clone();
        for (name, head) in self.streams(run, lineage).await?.heads() {
            let prefix = all.clone().name(name);
            ranges.push(start..prefix.clone().number(head.first_id));
            start = prefix.end();
        }
        ranges.push(start..all.end());
        ranges.retain(|range| !range.is_empty());
        Ok(ranges)
    }

    /// Reads every chunk of a run, which fails if one is missing or damaged.
    pub(crate) async fn check_streams(&self, run: &Run) -> Result<()> {
        for (name, &head) in run.streams().heads() {
            let stream = self.stream(run.key(), run.lineage(), name, head);
            let mut chunks = stream.chunks_from(head.first_id);
            while chunks.next().await?.is_some() {}
        }
        Ok(())
    }

    fn stream<'a>(
        &'a self,
        run: &'a RunKey,
        lineage: u64,
        name: &'a Name,
        head: Head,
    ) -> StoredStream<'a> {
        StoredStream {
            reader: self,
            run,
            name,
            prefix: Key::chunks(run, lineage).name(name),
            head,
        }
    }
}

impl StoredStream<'_> {
    /// Begins with the chunk that has this id.
    fn chunks_from(&self, id: u64) -> Chunks<'_> {
        let range = self.prefix.clone().number(id)..self.prefix.clone().end();
        Chunks {
            stream: self,
            rows: self.reader.rows(range),
            next_id: id,
        }
    }

    async fn page(&self, after: Option<u64>) -> Result<Vec<StreamEntry>> {
        let wanted = after.map_or(self.head.first_id, |after| after.saturating_add(1));
        if wanted > self.head.next_id {
            return Err(unknown_id(self.name, wanted - 1));
        }
        let mut chunks = self.chunks_from(wanted.max(self.head.first_id));
        let mut has_gap = wanted < self.head.first_id;
        let mut entries = Vec::new();
        let mut bytes = 0;
        while bytes < PAGE_BYTES
            && let Some(chunk) = chunks.next().await?
        {
            // If the run has started over since, the reader has missed nothing that still holds.
            let starts_over = chunk.content == Content::Discard(Discard::All);
            if std::mem::take(&mut has_gap) && !starts_over {
                return Err(self.trimmed());
            }
            let id = chunk.first_id;
            match chunk.content {
                Content::Values { values, .. } => {
                    let numbered = values.into_iter().zip(id..=u64::MAX);
                    for (value, id) in numbered.filter(|(_, id)| *id >= wanted) {
                        bytes += size_of::<StreamEntry>() + value.as_str().len();
                        entries.push(StreamEntry::Value { id, value });
                    }
                }
                // A new reader has nothing to discard yet.
                Content::Discard(_) if after.is_none() && entries.is_empty() => {}
                Content::Discard(discard) => {
                    entries.push(self.discard_entry(id, discard).await?);
                    // Finding its ids may have taken a while.
                    break;
                }
            }
        }
        if has_gap {
            return Err(self.trimmed());
        }
        Ok(entries)
    }

    async fn discard_entry(&self, id: u64, discard: Discard) -> Result<StreamEntry> {
        let mut ids: Vec<[u64; 2]> = Vec::new();
        if discard == Discard::All {
            ids.push([1, id.saturating_sub(1)]);
        } else {
            let mut chunks = self.chunks_from(discard.earliest_id().max(self.head.first_id));
            while let Some(chunk) = chunks.next().await?
                && chunk.first_id < id
            {
                if !discard.covers(&chunk) {
                    continue;
                }
                match ids.last_mut() {
                    Some([_, last]) if *last + 1 == chunk.first_id => *last = chunk.last_id(),
                    Some(_) | None => ids.push([chunk.first_id, chunk.last_id()]),
                }
            }
        }
        let step = match discard {
            Discard::Step { step, .. } => Some(step),
            Discard::Turns { .. } | Discard::Threads(_) | Discard::Reset { .. } | Discard::All => {
                None
            }
        };
        Ok(StreamEntry::Discard { id, step, ids })
    }

    /// Finds the first chunk that was not added before the event `seq`, by bisection.
    async fn first_chunk_since(&self, seq: Seq) -> Result<Option<Chunk>> {
        let mut candidates = self.head.first_id..self.head.next_id;
        let mut found = None;
        while !candidates.is_empty() {
            let middle = candidates.start.midpoint(candidates.end - 1);
            let Some(chunk) = self.chunks_from(middle).next().await? else {
                break;
            };
            if chunk.seq < seq {
                candidates.start = chunk.last_id().saturating_add(1);
            } else {
                candidates.end = chunk.first_id;
                found = Some(chunk);
            }
        }
        Ok(found)
    }

    fn trimmed(&self) -> Error {
        Error::conflict(format!(
            "the stream `{}` now begins at {}, because retention has removed what came before; \
             read it from its start",
            self.name, self.head.first_id
        ))
        .because(reason::STREAM_GAP)
    }
}

impl Chunks<'_> {
    async fn next(&mut self) -> Result<Option<Chunk>> {
        let StoredStream {
            reader, run, name, ..
        } = self.stream;
        if self.next_id >= self.stream.head.next_id {
            return Ok(None);
        }
        if let Some(row) = self.rows.next().await? {
            let chunk: Chunk = reader.decode(&row.key, row.value).await?.record;
            if (chunk.first_id..=chunk.last_id()).contains(&self.next_id) {
                self.next_id = chunk.last_id().saturating_add(1);
                return Ok(Some(chunk));
            }
        }
        let reason = format!("its stream `{name}` lacks entry {}", self.next_id);
        Err(codec::damaged(&format!("run `{run}`"), reason))
    }
}

fn unknown_id(name: &Name, id: u64) -> Error {
    Error::conflict(format!(
        "the stream `{name}` has no entry {id}, so that id is from another stream or from a run \
         that was deleted; read the stream from its start"
    ))
    .because(reason::STREAM_GAP)
}

#[cfg(test)]
mod tests;
