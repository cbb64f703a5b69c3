//! One partition, opened for writing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use reprise_core::{Error, Result, Time};
use serde::Serialize;
use slatedb::Db;
use tokio::sync::{Mutex, OwnedMutexGuard, mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use crate::clock::ForwardClock;
use crate::commit::Commit;
use crate::keys::Key;
use crate::reader::{DurableState, Reader};
use crate::store::Store;
use crate::writer::{QueuedCommit, Writer};
use crate::{codec, database};

const MAX_QUEUED_COMMITS: usize = 4096;
/// Closing flushes the memtable only if there are more unflushed batches than this. A flush makes
/// the next open faster, but a flush for every short command would only make work for compaction.
const MAX_UNFLUSHED_BATCHES_AT_CLOSE: u64 = 32;

pub struct Partition {
    pub(crate) store: Store,
    /// This is different each time that the partition is opened.
    pub(crate) writer_id: u64,
    /// Each export snapshot holds a clone of this.
    export_token: Arc<()>,
    db: Db,
    durable: Arc<RwLock<DurableState>>,
    write_lock: Arc<Mutex<()>>,
    queue: mpsc::Sender<QueuedCommit>,
    writer: JoinHandle<()>,
    unflushed_batches: Arc<AtomicU64>,
    /// Why the writer has stopped, if it has.
    error: watch::Receiver<Option<Error>>,
}

/// Waits for a commit that has been submitted.
pub struct CommitHandle(oneshot::Receiver<()>);

impl CommitHandle {
    /// Returns when the commit is durable. After an error, the commit may or may not be stored.
    ///
    /// Until this has returned, it is safe to cancel and to call again.
    pub async fn wait(&mut self) -> Result<()> {
        (&mut self.0)
            .await
            .map_err(|_| Error::unavailable("the store did not confirm the write; try again"))
    }
}

impl Partition {
    /// This fences any other writer, so acquire the partition's lease first. `seed` must be
    /// different on every call.
    pub async fn open(store: &Store, number: u32, seed: u64, now: Time) -> Result<Self> {
        let path = format!("partitions/{number}");
        let clock = Arc::new(ForwardClock::new(now));
        let db = database::open(store, &path, seed, &clock).await?;
        let read_state = async {
            clock.catch_up_with(&db).await?;
            DurableState::read(&db).await
        };
        let durable = match read_state.await {
            Ok(durable) => Arc::new(RwLock::new(durable)),
            Err(error) => {
                database::close(&db).await.ok();
                return Err(error.about(&path));
            }
        };

        let (queue, receiver) = mpsc::channel(MAX_QUEUED_COMMITS);
        let unflushed_batches = Arc::new(AtomicU64::new(database::replayed_batches(&db)));
        let write_lock = Arc::<Mutex<()>>::default();
        let writer = Writer {
            db: db.clone(),
            durable: durable.clone(),
            write_lock: write_lock.clone(),
            queue: receiver,
            batches_per_memtable: if store.is_folder() { 500 } else { 250 },
            unflushed_batches: unflushed_batches.clone(),
        };
        let (error_sender, error) = watch::channel(None);
        let mut status = db.subscribe();
        let writer = tokio::spawn(async move {
            let write_error = tokio::select! {
                biased;
                written = writer.run() => written.err(),
                _ = status.wait_for(|status| status.close_reason.is_some()) => None,
            };
            let error = write_error
                .unwrap_or_else(|| Error::unavailable("the database was fenced or has failed"));
            error_sender.send_replace(Some(error));
        });
        Ok(Self {
            store: store.clone(),
            writer_id: seed,
            export_token: Arc::default(),
            db,
            durable,
            write_lock,
            queue,
            writer,
            unflushed_batches,
            error,
        })
    }

    /// Returns a reader that sees everything that is durable now, and nothing that comes later.
    pub fn reader(&self) -> Reader {
        Reader::new(self.store.clone(), self.durable.clone())
    }

    /// Returns the latest time that an event has had. If that is in the future, the clock has been
    /// set back.
    pub fn latest_event_time(&self) -> Time {
        self.durable.read().latest_event_time
    }

    /// Call this when all runs have been told that the clock went back from `latest` to `now`.
    pub fn lower_latest_event_time(&self, latest: Time, now: Time) {
        let mut durable = self.durable.write();
        if durable.latest_event_time == latest {
            durable.latest_event_time = now;
        }
    }

    /// Queues a commit. Commits are stored in the order of these calls.
    pub async fn submit(&self, commit: Commit) -> CommitHandle {
        let (on_durable, receiver) = oneshot::channel();
        // If the writer has stopped, `on_durable` is dropped, and the handle returns an error.
        self.queue
            .send(QueuedCommit { commit, on_durable })
            .await
            .ok();
        CommitHandle(receiver)
    }

    pub async fn commit(&self, commit: Commit) -> Result<()> {
        self.submit(commit).await.wait().await
    }

    /// Stores a small record that belongs to the engine and not to a run.
    ///
    /// `names` must begin with the record's kind, followed by the namespace and the name that
    /// determine its partition. An import uses those two to place the record.
    pub async fn put_engine_record(&self, names: &[&str], record: &impl Serialize) -> Result<()> {
        let mut commit = Commit::default();
        commit.put(Key::engine_record(names), codec::encode(record));
        self.commit(commit).await
    }

    /// Waits for the batch in progress. No other batch is written until the guard is dropped.
    pub(crate) async fn pause_writes(&self) -> OwnedMutexGuard<()> {
        self.write_lock.clone().lock_owned().await
    }

    /// Returns a token that prevents sweeps for as long as it exists.
    pub(crate) fn export_token(&self) -> Arc<()> {
        self.export_token.clone()
    }

    pub(crate) fn has_export_snapshots(&self) -> bool {
        Arc::strong_count(&self.export_token) > 1
    }

    /// Resolves when the partition can no longer write, and must be closed and opened again.
    pub async fn failed(&self) -> Error {
        let mut receiver = self.error.clone();
        if let Ok(error) = receiver.wait_for(Option::is_some).await
            && let Some(error) = &*error
        {
            return error.clone();
        }
        Error::unavailable("the partition has closed")
    }

    pub async fn close(&self) -> Result<()> {
        let has_failed = self.error.borrow().is_some();
        self.writer.abort();
        let unflushed_batches = self.unflushed_batches.load(Ordering::Relaxed);
        if !has_failed && unflushed_batches > MAX_UNFLUSHED_BATCHES_AT_CLOSE {
            database::flush_and_close(&self.db).await
        } else {
            database::close(&self.db).await
        }
    }
}

impl Drop for Partition {
    fn drop(&mut self) {
        self.writer.abort();
    }
}
