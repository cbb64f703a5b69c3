//! One partition, opened for writing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::RwLock;
use reprise_core::{Error, Result, Time};
use serde::Serialize;
use slatedb::Db;
use tokio::sync::{Mutex, OwnedMutexGuard, mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::clock::ForwardClock;
use crate::commit::Commit;
use crate::keys::Key;
use crate::marks::{MarkWriter, PartitionMark};
use crate::reader::{DurableState, Reader};
use crate::store::Store;
use crate::writer::{QueuedCommit, Writer};
use crate::{codec, database, layout, loss};

const MAX_QUEUED_COMMITS: usize = 4096;
/// Closing flushes the memtable if it has any commit. A command that only reads leaves just a fence
/// in the log, and those are flushed when there are more than this.
const MAX_UNFLUSHED_BATCHES_AT_CLOSE: u64 = 32;
const LAST_MARK_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Partition {
    pub(crate) store: Store,
    pub(crate) number: u32,
    /// This is different each time that the partition is opened.
    pub(crate) writer_id: u64,
    /// Each export snapshot holds a clone of this.
    export_token: Arc<()>,
    pub(crate) db: Db,
    pub(crate) clock: Arc<ForwardClock>,
    /// The size of the rows that have been swept since the last full compaction.
    pub(crate) swept_bytes: AtomicU64,
    /// The last batch that was in a table when the partition was opened.
    flushed_batch: u64,
    pub(crate) marks: MarkWriter,
    mark_task: JoinHandle<()>,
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
        let path = layout::partition_folder(number);
        let clock = Arc::new(ForwardClock::new(now));
        // Opening writes a fence and a manifest, which would take the place of any that are lost.
        let found = loss::check_partition(store, number, PartitionMark::default()).await?;
        let mut flushed_batch = 0;
        if let Some(manifest) = &found.manifest {
            // Replaying the log may already write a table, so the clock must catch up before that.
            clock.catch_up_with_tables(manifest);
            flushed_batch = manifest.last_l0_seq();
        }
        let (reached_sender, reached) = watch::channel(found.mark.unwrap_or_default());
        let mut marks = MarkWriter {
            store: store.clone(),
            partition: number,
            reached,
        };
        let db = database::open(store, &path, seed, &clock, reached_sender).await?;
        let read_state = async {
            // With a mark, even the loss of the whole partition shows.
            if found.mark.unwrap_or_default() == PartitionMark::default() {
                marks.write().await?;
            }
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
            number,
            writer_id: seed,
            export_token: Arc::default(),
            db,
            clock,
            swept_bytes: AtomicU64::new(0),
            flushed_batch,
            mark_task: tokio::spawn(marks.clone().run()),
            marks,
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

    /// Checks that the store still has the manifest and the log that the next open will need.
    pub async fn check_objects(&self) -> Result<()> {
        let reached = *self.marks.reached.borrow();
        loss::check_partition(&self.store, self.number, reached).await?;
        Ok(())
    }

    pub async fn close(&self) -> Result<()> {
        let has_failed = self.error.borrow().is_some();
        self.writer.abort();
        self.mark_task.abort();
        if has_failed {
            return database::close(&self.db).await;
        }
        let closed = if self.needs_flush() {
            database::flush_and_close(&self.db, &self.clock).await
        } else {
            database::close(&self.db).await
        };
        // No commit depends on the mark, so failing to write it does not fail the close.
        let marked = timeout(LAST_MARK_TIMEOUT, self.marks.clone().write()).await;
        if !matches!(marked, Ok(Ok(()))) {
            tracing::warn!(partition = self.number, "cannot write the mark");
        }
        closed
    }

    fn needs_flush(&self) -> bool {
        // A batch whose writer has just been stopped may be in the log, and not shown to readers.
        let last_batch = self.db.snapshot().map_or(0, |snapshot| snapshot.seq());
        last_batch > self.flushed_batch
            || self.unflushed_batches.load(Ordering::Relaxed) > MAX_UNFLUSHED_BATCHES_AT_CLOSE
    }
}

impl Drop for Partition {
    fn drop(&mut self) {
        self.writer.abort();
        self.mark_task.abort();
    }
}
