//! Group commit: one task gathers all waiting commits into one batch, so that one PUT serves many
//! runs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::RwLock;
use reprise_core::{Error, Result, Time};
use slatedb::config::{FlushOptions, FlushType, PutOptions, Ttl};
use slatedb::{Db, WriteBatch};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::commit::{Commit, Write};
use crate::errors::from_slatedb;
use crate::keys::{Family, Key};
use crate::reader::DurableState;
use crate::{codec, key_counts};

const MAX_BATCH_BYTES: usize = 8 << 20;
/// If one batch takes longer than this, the store counts as unavailable. A large batch gets more
/// time, because on a slow link its first attempts are cut short.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(20);
const FLUSH_TIMEOUT_PER_MIB: Duration = Duration::from_secs(2);
/// The API promises to remember an idempotency key for 24 hours.
const RECEIPT_TTL_MILLIS: u64 = 25 * 3_600_000;

pub(crate) struct QueuedCommit {
    pub commit: Commit,
    pub on_durable: oneshot::Sender<()>,
}

pub(crate) struct Writer {
    pub db: Db,
    pub durable: Arc<RwLock<DurableState>>,
    /// The writer holds this while it writes a batch. So taking the lock pauses the writer.
    pub write_lock: Arc<Mutex<()>>,
    pub queue: mpsc::Receiver<QueuedCommit>,
    /// The memtable is flushed after this many batches, because opening the partition replays one
    /// log object for each batch since the last flush.
    pub batches_per_memtable: u64,
    pub unflushed_batches: Arc<AtomicU64>,
}

struct NewCount {
    group: Bytes,
    entries: u64,
}

impl Writer {
    /// Writes until a write fails or the queue is closed. Nothing is written after a failure, so a
    /// run in memory never builds on a commit that was lost.
    pub async fn run(mut self) -> Result<()> {
        let mut memtable_flush = JoinSet::new();
        while let Some(first) = self.queue.recv().await {
            let _guard = self.write_lock.lock().await;
            let mut bytes = first.commit.bytes;
            let mut commits = vec![first.commit];
            let mut waiters = vec![first.on_durable];
            while bytes < MAX_BATCH_BYTES
                && let Ok(next) = self.queue.try_recv()
            {
                bytes += next.commit.bytes;
                commits.push(next.commit);
                waiters.push(next.on_durable);
            }

            let limit = FLUSH_TIMEOUT + FLUSH_TIMEOUT_PER_MIB * (bytes >> 20) as u32;
            let Ok(written) = timeout(limit, self.write(commits)).await else {
                return Err(Error::unavailable(format!(
                    "the store took over {limit:?} to accept a write"
                )));
            };
            written?;
            metrics::counter!("reprise_store_writes_total").increment(1);
            metrics::counter!("reprise_commits_total").increment(waiters.len() as u64);
            for waiter in waiters {
                waiter.send(()).ok();
            }

            let batches = self.unflushed_batches.fetch_add(1, Ordering::Relaxed) + 1;
            // This removes the previous flush from the set if it has finished.
            memtable_flush.try_join_next();
            if batches >= self.batches_per_memtable && memtable_flush.is_empty() {
                let db = self.db.clone();
                let options = FlushOptions {
                    flush_type: FlushType::MemTable,
                };
                memtable_flush.spawn(async move { db.flush_with_options(options).await });
                self.unflushed_batches.store(0, Ordering::Relaxed);
            }
        }
        Ok(())
    }

    /// Writes the commits as one batch, and shows them to readers when the batch is durable.
    async fn write(&self, commits: Vec<Commit>) -> Result<()> {
        let mut batch = WriteBatch::new();
        let mut deltas = BTreeMap::<Bytes, i64>::new();
        let mut event_time = Time::default();
        let mut line_entries = Vec::new();
        for commit in commits {
            event_time = event_time.max(commit.event_time);
            for write in commit.writes {
                match write {
                    Write::Put { key, value } => {
                        if key.first() == Some(&(Family::Lines as u8)) {
                            line_entries.push(key.clone());
                        }
                        batch.put_bytes(key, value);
                    }
                    Write::PutExpiring { key, value } => {
                        let options = PutOptions {
                            ttl: Ttl::ExpireAfterMillis(RECEIPT_TTL_MILLIS),
                        };
                        batch.put_bytes_with_options(key, value, &options);
                    }
                    Write::Delete { key } => batch.delete(key),
                }
            }
            for change in commit.count_changes {
                *deltas.entry(change.group).or_default() += change.delta;
            }
        }
        let previous = self.durable.read().snapshot.clone();
        key_counts::move_to_batch(&previous, &mut deltas, &mut batch).await?;
        let new_counts = self.add_counts(deltas, &mut batch);
        if batch.is_empty() {
            return Ok(());
        }
        let latest_event_time = self.durable.read().latest_event_time.max(event_time);
        batch.put_bytes(Key::last_write().into(), codec::encode(&latest_event_time));
        self.db.write(batch).await.map_err(from_slatedb)?;
        self.db.flush().await.map_err(from_slatedb)?;

        let snapshot = self.db.snapshot().map_err(from_slatedb)?;
        let mut durable = self.durable.write();
        for NewCount { group, entries } in new_counts {
            durable.counts.set(group, entries, snapshot.seq());
        }
        durable
            .gaps
            .get_mut()
            .note_puts(line_entries, snapshot.seq());
        durable.snapshot = snapshot;
        durable.latest_event_time = durable.latest_event_time.max(event_time);
        Ok(())
    }

    /// Adds the new index counts to the batch, and returns them.
    fn add_counts(&self, deltas: BTreeMap<Bytes, i64>, batch: &mut WriteBatch) -> Vec<NewCount> {
        let durable = self.durable.read();
        let mut new_counts = Vec::new();
        for (group, delta) in deltas {
            if delta == 0 {
                continue;
            }
            let entries = durable.counts.get(&group).saturating_add_signed(delta);
            let key = Key::new(Family::IndexCounts).bytes(&group);
            if entries == 0 {
                batch.delete(key.0);
            } else {
                batch.put_bytes(key.into(), codec::encode(&entries));
            }
            new_counts.push(NewCount { group, entries });
        }
        new_counts
    }
}
