//! Configures, opens and closes a partition's SlateDB database.

use std::sync::Arc;
use std::time::Duration;

use reprise_core::{Error, Result, Time};
use slatedb::admin::Admin;
use slatedb::config::{
    CloseOptions, CompactionWorkerOptions, CompactorOptions, FlushType,
    GarbageCollectorDirectoryOptions, GarbageCollectorOptions, Settings,
};
use slatedb::{BlockCachePolicy, CacheTarget, Db, VersionedManifest};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::checked_store::CheckedStore;
use crate::clock::{ForwardClock, MAX_POLL_INTERVAL};
use crate::errors::from_slatedb;
use crate::keys::Key;
use crate::layout::partition_folder;
use crate::log_reuse::LogReusingStore;
use crate::marks::PartitionMark;
use crate::store::Store;

const OPEN_TIMEOUT: Duration = Duration::from_secs(300);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(20);
/// A database that is closed within this time may never have had the time to compact.
const SHORT_LIFE: Duration = Duration::from_secs(30);
const MAX_L0_TABLES_AT_CLOSE: usize = 8;
const COMPACTION_WAIT: Duration = Duration::from_secs(3);

/// `reached` follows the objects that the database writes.
pub(crate) async fn open(
    store: &Store,
    path: &str,
    seed: u64,
    clock: &Arc<ForwardClock>,
    reached: watch::Sender<PartitionMark>,
) -> Result<Db> {
    match timeout(OPEN_TIMEOUT, build(store, path, seed, clock, reached)).await {
        Ok(built) => built.map_err(|error| from_slatedb(error).about(path)),
        Err(_) => Err(Error::unavailable(format!(
            "{path} did not open in {OPEN_TIMEOUT:?}"
        ))),
    }
}

/// Returns a handle to a partition's database, which does not open it and fences nobody.
pub(crate) fn admin(store: &Store, partition: u32, clock: &Arc<ForwardClock>, seed: u64) -> Admin {
    let objects = Arc::new(CheckedStore {
        objects: store.objects().client.clone(),
        clock: clock.clone(),
        reached: watch::Sender::default(),
        is_folder: store.is_folder(),
    });
    Admin::builder(partition_folder(partition), objects)
        .with_system_clock(clock.clone())
        .with_seed(seed)
        .build()
}

pub(crate) async fn read_manifest(
    store: &Store,
    partition: u32,
) -> Result<Option<VersionedManifest>> {
    let clock = Arc::new(ForwardClock::new(Time::default()));
    let admin = admin(store, partition, &clock, 0);
    let manifest = admin.read_manifest(None).await;
    manifest.map_err(|error| from_slatedb(error).about(partition_folder(partition)))
}

/// Returns roughly how many log objects were replayed to open the database. Later writes do not
/// change the result, because they do not update the manifest.
pub(crate) fn replayed_batches(db: &Db) -> u64 {
    let manifest = db.manifest();
    manifest
        .next_wal_sst_id()
        .saturating_sub(manifest.replay_after_wal_id())
}

/// Flushes the memtable and closes the database, so that nothing is left in the log alone.
pub(crate) async fn flush_and_close(db: &Db, clock: &ForwardClock) -> Result<()> {
    // Each short command that writes adds a table, and ends before the compactor's next poll.
    if clock.age() < SHORT_LIFE && db.manifest().l0().len() >= MAX_L0_TABLES_AT_CLOSE {
        clock.hurry();
        let mut status = db.subscribe();
        let compacted = status.wait_for(|status| {
            status.close_reason.is_some()
                || status.current_manifest.l0().len() < MAX_L0_TABLES_AT_CLOSE
        });
        timeout(COMPACTION_WAIT, compacted).await.ok();
    }
    // SlateDB does not flush an empty memtable. Without this write, the fences of writers that
    // wrote nothing would accumulate, and every open would replay them.
    let last_write = async {
        db.put(Key::last_write().0, []).await?;
        // The manifest covers only those log objects that are stored when the memtable is frozen.
        db.flush().await
    };
    timeout(CLOSE_TIMEOUT, last_write).await.ok();
    close_with(db, Some(FlushType::MemTable)).await
}

pub(crate) async fn close(db: &Db) -> Result<()> {
    close_with(db, None).await
}

async fn close_with(db: &Db, flush_type: Option<FlushType>) -> Result<()> {
    let options = CloseOptions { flush_type };
    match timeout(CLOSE_TIMEOUT, db.close_with_options(options)).await {
        Ok(closed) => closed.map_err(from_slatedb),
        Err(_) => Err(Error::unavailable("the store did not close in time")),
    }
}

async fn build(
    store: &Store,
    path: &str,
    seed: u64,
    clock: &Arc<ForwardClock>,
    reached: watch::Sender<PartitionMark>,
) -> Result<Db, slatedb::Error> {
    let mut objects = store.objects().client.clone();
    if let Some(folder) = &store.objects().folder {
        objects = Arc::new(LogReusingStore::new(objects, folder, path));
    }
    let objects = Arc::new(CheckedStore {
        objects,
        clock: clock.clone(),
        reached,
        is_folder: store.is_folder(),
    });

    // Most written blocks are never read again. Caching them would only evict those that are read.
    let cache_policy =
        BlockCachePolicy::default().with_flush_targets(&[CacheTarget::Index, CacheTarget::Filters]);
    let builder = Db::builder(path, objects)
        .with_settings(settings(store))
        .with_block_cache_policy(cache_policy)
        .with_seed(seed);
    let builder = match store.cache() {
        Some(cache) => builder.with_db_cache(cache, seed),
        None => builder.with_db_cache_disabled(),
    };
    builder.with_system_clock(clock.clone()).build().await
}

fn settings(store: &Store) -> Settings {
    // Each poll of a bucket costs money. On a folder it is nearly free.
    let poll_interval = if store.is_folder() {
        Duration::from_millis(500)
    } else {
        MAX_POLL_INTERVAL
    };
    // On a folder, log files accumulate a hundred times faster.
    let log_min_age = Duration::from_secs(if store.is_folder() { 1 } else { 120 });
    let collect_after = |min_age| {
        Some(GarbageCollectorDirectoryOptions {
            interval: Some(min_age),
            min_age,
            dry_run: false,
        })
    };
    Settings {
        flush_interval: None,
        manifest_poll_interval: poll_interval,
        min_filter_keys: 1,
        l0_sst_size_bytes: 16 << 20,
        l0_max_ssts: 32,
        l0_max_ssts_per_key: 32,
        max_unflushed_bytes: 96 << 20,
        object_store_max_retries: Some(3),
        compactor_options: Some(CompactorOptions {
            poll_interval,
            commit_compacted_interval: poll_interval,
            max_concurrent_compactions: 2,
            worker: Some(CompactionWorkerOptions {
                compactions_poll_interval: poll_interval,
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
            wal_options: collect_after(log_min_age),
            // Fences are never deleted, because that could let a fenced writer write again.
            wal_fence_options: None,
            manifest_options: collect_after(log_min_age.max(Duration::from_secs(60))),
            // Boundary files need conditional updates, which a folder does not have. A folder's
            // lease is a file lock, which is enough protection.
            boundary_files_enabled: !store.is_folder(),
            ..GarbageCollectorOptions::default()
        }),
        ..Settings::default()
    }
}
