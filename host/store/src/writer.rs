//! Group commit: one task gathers all waiting commits into one batch, so that one PUT serves many runs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::RwLock;
use reprise_core::{Error, Result};
use slatedb::config::{FlushOptions, FlushType, PutOptions, Ttl};
use slatedb::{Db, DbSnapshot, WriteBatch};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::task::JoinSet;

use crate::census::IndexCounts;
use crate::clock::last_write_key;
use crate::index::Entry;
use crate::keys::{Family, Key};
use crate::partition::from_slate;

const MOST_BATCH_BYTES: usize = 8 << 20;
/// A store that takes longer than this over one batch counts as down.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(20);
/// Receipts for idempotency keys are promised for 24 hours.
const RECEIPT_LIFE_MILLIS: u64 = 25 * 3_600_000;

/// Writes that land together or not at all.
#[derive(Default)]
pub struct Commit {
    writes: Vec<Write>,
    counts: Vec<(Bytes, i64)>,
    bytes: usize,
}

enum Write {
    Put(Bytes, Bytes),
    PutReceipt(Bytes, Bytes),
    Delete(Bytes),
}

impl Commit {
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    /// Whether a task enters or leaves a queue, or a run a gate.
    pub fn affects_queue_or_gate(&self) -> bool {
        self.counts
            .iter()
            .any(|(bucket, _)| bucket[0] == Family::Queue as u8 || bucket[0] == Family::Gate as u8)
    }

    pub(crate) fn put(&mut self, key: impl Into<Bytes>, value: Bytes) {
        let key = key.into();
        self.bytes += key.len() + value.len();
        self.writes.push(Write::Put(key, value));
    }

    pub(crate) fn put_receipt(&mut self, key: Key, value: Bytes) {
        self.bytes += key.0.len() + value.len();
        self.writes.push(Write::PutReceipt(key.into(), value));
    }

    pub(crate) fn delete(&mut self, key: impl Into<Bytes>) {
        self.writes.push(Write::Delete(key.into()));
    }

    pub(crate) fn count(&mut self, bucket: Option<Bytes>, change: i64) {
        self.counts.extend(bucket.map(|bucket| (bucket, change)));
    }

    /// Turns the index entries `old` into `new`.
    pub(crate) fn reindex(&mut self, old: &[Entry], new: &[Entry]) {
        for gone in old
            .iter()
            .filter(|old| new.iter().all(|new| new.key != old.key))
        {
            self.delete(gone.key.clone());
            self.count(gone.bucket.clone(), -1);
        }
        for entry in new.iter().filter(|new| !old.contains(new)) {
            self.put(entry.key.clone(), entry.value.clone());
            if old.iter().all(|old| old.key != entry.key) {
                self.count(entry.bucket.clone(), 1);
            }
        }
    }
}

/// Resolves once a commit is durable. After an error it may or may not have landed.
pub struct CommitHandle(pub(crate) oneshot::Receiver<()>);

impl CommitHandle {
    /// This is safe to cancel and to call again, until it has returned.
    pub async fn wait(&mut self) -> Result<()> {
        (&mut self.0)
            .await
            .map_err(|_| Error::unavailable("the store did not confirm the write; try again"))
    }
}

pub(crate) type Waiting = (Commit, oneshot::Sender<()>);

/// What is durable. Readers see nothing else.
pub(crate) struct Published {
    pub snapshot: Arc<DbSnapshot>,
    pub census: IndexCounts,
}

pub(crate) struct Writer {
    pub db: Db,
    pub published: Arc<RwLock<Published>>,
    /// Held while a batch is written. Whoever else takes it pauses the writer.
    pub writing: Arc<Mutex<()>>,
    pub commits: mpsc::Receiver<Waiting>,
    /// Reopening replays one log object for each batch since the memtable was flushed.
    pub batches_per_memtable: u64,
    pub unflushed_batches: Arc<AtomicU64>,
}

impl Writer {
    /// Writes until it fails or has no more senders. After a failure nothing more is written, so what a run has in
    /// memory never builds on a commit that was lost.
    pub async fn run(mut self) -> Result<()> {
        let mut memtable_flush = JoinSet::new();
        while let Some(first) = self.commits.recv().await {
            let _writing = self.writing.lock().await;
            let mut bytes = first.0.bytes;
            let mut group = vec![first];
            while let Some(next) = (bytes < MOST_BATCH_BYTES)
                .then(|| self.commits.try_recv().ok())
                .flatten()
            {
                bytes += next.0.bytes;
                group.push(next);
            }
            let (commits, waiters): (Vec<_>, Vec<_>) = group.into_iter().unzip();
            let timed_out = |_| {
                Error::unavailable(format!(
                    "the store took over {FLUSH_TIMEOUT:?} to take a write"
                ))
            };
            tokio::time::timeout(FLUSH_TIMEOUT, self.write(commits))
                .await
                .map_err(timed_out)??;
            metrics::counter!("reprise_store_writes_total").increment(1);
            metrics::counter!("reprise_commits_total").increment(waiters.len() as u64);
            for waiter in waiters {
                waiter.send(()).ok();
            }

            let batches = self.unflushed_batches.fetch_add(1, Ordering::Relaxed) + 1;
            memtable_flush.try_join_next();
            if batches >= self.batches_per_memtable && memtable_flush.is_empty() {
                let db = self.db.clone();
                memtable_flush.spawn(async move {
                    db.flush_with_options(FlushOptions {
                        flush_type: FlushType::MemTable,
                    })
                    .await
                });
                self.unflushed_batches.store(0, Ordering::Relaxed);
            }
        }
        Ok(())
    }

    async fn write(&self, commits: Vec<Commit>) -> Result<()> {
        let mut batch = WriteBatch::new();
        let mut changes = BTreeMap::<Bytes, i64>::new();
        for commit in commits {
            for write in commit.writes {
                match write {
                    Write::Put(key, value) => batch.put_bytes(key, value),
                    Write::PutReceipt(key, value) => {
                        let options = PutOptions {
                            ttl: Ttl::ExpireAfterMillis(RECEIPT_LIFE_MILLIS),
                        };
                        batch.put_bytes_with_options(key, value, &options);
                    }
                    Write::Delete(key) => batch.delete(key),
                }
            }
            commit
                .counts
                .into_iter()
                .for_each(|(bucket, change)| *changes.entry(bucket).or_default() += change);
        }
        let counts = self.recount(changes, &mut batch);
        if batch.is_empty() {
            return Ok(());
        }
        batch.put_bytes(last_write_key().into(), Bytes::new());
        self.db.write(batch).await.map_err(from_slate)?;
        self.db.flush().await.map_err(from_slate)?;

        let snapshot = self.db.snapshot().map_err(from_slate)?;
        let mut published = self.published.write();
        counts
            .into_iter()
            .for_each(|(bucket, count)| published.census.set(bucket, count, snapshot.seq()));
        published.snapshot = snapshot;
        Ok(())
    }

    /// Adds the census's new counts to the batch, and returns them.
    fn recount(&self, changes: BTreeMap<Bytes, i64>, batch: &mut WriteBatch) -> Vec<(Bytes, u64)> {
        let published = self.published.read();
        let recount = |(bucket, change): (Bytes, i64)| {
            let count = published.census.get(&bucket).saturating_add_signed(change);
            let key = Key::new(Family::IndexCounts).bytes(&bucket);
            match count {
                0 => batch.delete(key.0),
                _ => batch.put_bytes(key.into(), crate::codec::encode(&count)),
            }
            (bucket, count)
        };
        changes
            .into_iter()
            .filter(|&(_, change)| change != 0)
            .map(recount)
            .collect()
    }
}

/// About how many log objects the opening replayed. The manifest does not follow later writes.
pub(crate) fn replayed_batches(db: &Db) -> u64 {
    let manifest = db.manifest();
    manifest
        .next_wal_sst_id()
        .saturating_sub(manifest.replay_after_wal_id())
}
