//! One partition's database, opened for writing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::RwLock;
use reprise_core::{Error, Result, Time};
use serde::Serialize;
use slatedb::admin::Admin;
use slatedb::config::{
    CloseOptions, CompactionWorkerOptions, CompactorOptions, FlushType,
    GarbageCollectorDirectoryOptions, GarbageCollectorOptions, Settings,
};
use slatedb::{BlockCachePolicy, CacheTarget, Db, ErrorKind};
use tokio::sync::{Mutex, mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use crate::census::IndexCounts;
use crate::checked::{Checked, damage_behind};
use crate::clock::{ForwardClock, last_write_key};
use crate::keys::{self, Family, Key};
use crate::reader::scan_options;
use crate::recycled::Recycled;
use crate::writer::{Published, Waiting, Writer, replayed_batches};
use crate::{Commit, CommitHandle, Reader, Store, codec};

const MOST_WAITING_COMMITS: usize = 4096;
const OPEN_TIMEOUT: Duration = Duration::from_secs(300);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Partition {
    pub(crate) store: Store,
    /// Tells this opening from all others.
    pub(crate) opening: u64,
    pub(crate) writing: Arc<Mutex<()>>,
    /// Each cut has a clone.
    pub(crate) cuts: Arc<()>,
    db: Db,
    published: Arc<RwLock<Published>>,
    commits: mpsc::Sender<Waiting>,
    writer: JoinHandle<()>,
    unflushed_batches: Arc<AtomicU64>,
    fault: watch::Receiver<Option<Error>>,
}

pub(crate) fn from_slate(error: slatedb::Error) -> Error {
    if let Some(damage) = damage_behind(&error) {
        return damage;
    }
    // SlateDB counts a lost race and a missing bucket as bad data.
    let is_transient = ["version already exists", "NoSuchBucket"]
        .iter()
        .any(|sign| format!("{error} {error:?}").contains(sign));
    match error.kind() {
        ErrorKind::Data if !is_transient => Error::corrupt(format!(
            "the store is damaged; restore it from a backup: {error}"
        )),
        _ => Error::unavailable(format!("the store is unavailable: {error}")),
    }
}

fn settings(store: &Store) -> Settings {
    // Each poll of a bucket costs money. On a folder it is nearly free, but log files pile up a hundred times faster.
    let (poll, log_life) = if store.folder.is_some() {
        (500, 1)
    } else {
        (5000, 120)
    };
    let (poll, log_life) = (Duration::from_millis(poll), Duration::from_secs(log_life));
    let collect = |min_age| {
        Some(GarbageCollectorDirectoryOptions {
            interval: Some(min_age),
            min_age,
            dry_run: false,
        })
    };
    let retries = Some(3);
    Settings {
        flush_interval: None,
        manifest_poll_interval: poll,
        min_filter_keys: 1,
        l0_sst_size_bytes: 16 << 20,
        l0_max_ssts: 32,
        l0_max_ssts_per_key: 32,
        max_unflushed_bytes: 96 << 20,
        object_store_max_retries: retries,
        compactor_options: Some(CompactorOptions {
            poll_interval: poll,
            commit_compacted_interval: poll,
            max_concurrent_compactions: 2,
            worker: Some(CompactionWorkerOptions {
                compactions_poll_interval: poll,
                max_concurrent_compactions: 2,
                max_subcompactions: 1,
                max_sst_size: 32 << 20,
                max_fetch_tasks: 2,
                bytes_to_fetch: 512 << 10,
                min_filter_keys: 1,
                ..CompactionWorkerOptions::default()
            }),
            ..CompactorOptions::default()
        }),
        garbage_collector_options: Some(GarbageCollectorOptions {
            wal_options: collect(log_life),
            // Fences stay, since deleting one could let a deposed writer back in.
            wal_fence_options: None,
            manifest_options: collect(log_life.max(Duration::from_secs(60))),
            // They need conditional updates, which a folder lacks. There the lease is a file lock, which is enough.
            boundary_files_enabled: store.folder.is_none(),
            ..GarbageCollectorOptions::default()
        }),
        ..Settings::default()
    }
}

impl Partition {
    /// Fences any other writer, so hold the partition's lease first. `seed` must differ on every call.
    pub async fn open(store: &Store, number: u32, seed: u64, now: Time) -> Result<Self> {
        let (path, clock) = (
            format!("partitions/{number}"),
            Arc::new(ForwardClock::new(now)),
        );
        let built = tokio::time::timeout(OPEN_TIMEOUT, build(store, &path, seed, &clock)).await;
        let built = built
            .map_err(|_| Error::unavailable(format!("{path} did not open in {OPEN_TIMEOUT:?}")))?;
        let db = built.map_err(|error| from_slate(error).about(&path))?;
        let published = match clock
            .catch_up_with(&db)
            .await
            .and(read_published(&db).await)
        {
            Ok(published) => Arc::new(RwLock::new(published)),
            Err(error) => {
                close(&db, None).await.ok();
                return Err(error.about(&path));
            }
        };
        let (commits, receiver) = mpsc::channel(MOST_WAITING_COMMITS);
        let batches_per_memtable = if store.folder.is_some() { 500 } else { 250 };
        let unflushed_batches = Arc::new(AtomicU64::new(replayed_batches(&db)));
        let writing = Arc::<Mutex<()>>::default();
        let writer = Writer {
            writing: writing.clone(),
            db: db.clone(),
            published: published.clone(),
            commits: receiver,
            batches_per_memtable,
            unflushed_batches: unflushed_batches.clone(),
        };
        let (report, fault) = watch::channel(None);
        let mut status = db.subscribe();
        let writer = tokio::spawn(async move {
            let error = tokio::select! {
                biased;
                written = writer.run() => written.err(),
                _ = status.wait_for(|status| status.close_reason.is_some()) => None,
            };
            report.send_replace(Some(error.unwrap_or_else(|| {
                Error::unavailable("the database was fenced or has failed")
            })));
        });
        let (store, cuts) = (store.clone(), Arc::default());
        Ok(Self {
            store,
            opening: seed,
            writing,
            cuts,
            db,
            published,
            commits,
            writer,
            unflushed_batches,
            fault,
        })
    }

    /// Reads all that is durable now, and nothing that comes later.
    pub fn reader(&self) -> Reader {
        let snapshot = self.published.read().snapshot.clone();
        Reader {
            store: self.store.clone(),
            snapshot,
            published: self.published.clone(),
        }
    }

    /// Queues a commit. Commits land in the order of these calls.
    pub async fn submit(&self, commit: Commit) -> CommitHandle {
        let (confirm, durable) = oneshot::channel();
        // If the writer has stopped, `confirm` is dropped and the waiter hears of it.
        self.commits.send((commit, confirm)).await.ok();
        CommitHandle(durable)
    }

    pub async fn commit(&self, commit: Commit) -> Result<()> {
        self.submit(commit).await.wait().await
    }

    /// Stores a small record of the engine's own, for [`Reader::engine_record`]. Its names begin with its kind, and then the
    /// namespace and name that choose its partition, by which an import finds its place.
    pub async fn put_engine_record(
        &self,
        names: &[&str],
        engine_record: &impl Serialize,
    ) -> Result<()> {
        let mut commit = Commit::default();
        commit.put(engine_record_key(names), codec::encode(engine_record));
        self.commit(commit).await
    }

    /// Resolves when the partition can write no more, and must be closed and opened again.
    pub async fn failed(&self) -> Error {
        let fault = self
            .fault
            .clone()
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|fault| fault.clone());
        fault.unwrap_or_else(|| Error::unavailable("the partition has closed"))
    }

    pub async fn close(&self) -> Result<()> {
        let is_sound = self.fault.borrow().is_none();
        self.writer.abort();
        // A flush makes the next opening quicker, but one for every short command would only make work for compaction.
        let flushes = is_sound && self.unflushed_batches.load(Ordering::Relaxed) > 32;
        if flushes {
            // An empty memtable is not flushed, and the fences of openings that wrote nothing would pile up for replay.
            tokio::time::timeout(CLOSE_TIMEOUT, self.db.put(last_write_key().0, []))
                .await
                .ok();
        }
        close(&self.db, flushes.then_some(FlushType::MemTable)).await
    }
}

impl Drop for Partition {
    fn drop(&mut self) {
        self.writer.abort();
    }
}

async fn build(
    store: &Store,
    path: &str,
    seed: u64,
    clock: &Arc<ForwardClock>,
) -> Result<Db, slatedb::Error> {
    let objects = match &store.folder {
        Some(folder) => Arc::new(Recycled::new(store.objects.clone(), folder, path)),
        None => store.objects.clone(),
    };
    let objects = Arc::new(Checked {
        objects,
        clock: clock.clone(),
    });
    let admin = Admin::builder(path, objects.clone())
        .with_system_clock(clock.clone())
        .with_seed(seed)
        .build();
    admin
        .read_manifest(None)
        .await?
        .inspect(|manifest| clock.catch_up_with_tables(manifest));
    // Most of what is written is never read again, and would only push out of the cache what is.
    let caching =
        BlockCachePolicy::default().with_flush_targets(&[CacheTarget::Index, CacheTarget::Filters]);
    let builder = Db::builder(path, objects)
        .with_settings(settings(store))
        .with_block_cache_policy(caching)
        .with_seed(seed);
    let builder = match &store.cache {
        Some(cache) => builder.with_db_cache(cache.clone(), seed),
        None => builder.with_db_cache_disabled(),
    };
    builder.with_system_clock(clock.clone()).build().await
}

pub(crate) fn engine_record_key(names: &[&str]) -> Key {
    names
        .iter()
        .fold(Key::new(Family::EngineRecord), |key, name| key.name(name))
}

async fn close(db: &Db, flush_type: Option<FlushType>) -> Result<()> {
    let closed = tokio::time::timeout(
        CLOSE_TIMEOUT,
        db.close_with_options(CloseOptions { flush_type }),
    )
    .await;
    closed
        .map_err(|_| Error::unavailable("the store did not close in time"))?
        .map_err(from_slate)
}

async fn read_published(db: &Db) -> Result<Published> {
    let snapshot = db.snapshot().map_err(from_slate)?;
    let prefix = Key::new(Family::IndexCounts);
    let mut rows = snapshot
        .scan_with_options(prefix.0.clone()..prefix.end().0, &scan_options())
        .await
        .map_err(from_slate)?;
    let mut census = IndexCounts::default();
    while let Some(row) = rows.next().await.map_err(from_slate)? {
        let count = codec::decode(&row.value, || keys::describe(&row.key))?;
        census.set(bytes::Bytes::copy_from_slice(&row.key[1..]), count, 0);
    }
    Ok(Published { snapshot, census })
}
