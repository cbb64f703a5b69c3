//! One run in the cache, and how it is kept up to date.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::{Result, Run, RunKey};
use tokio::sync::{OwnedRwLockReadGuard, RwLock};
use tokio::time::timeout;

use crate::heartbeats::StoredHeartbeats;
use crate::load::{NewPages, Source};
use crate::reader::Reader;
use crate::records::RootHeader;

/// What one of a run's entries, such as an attribute, takes in memory beyond its stored size.
const BYTES_PER_ENTRY: usize = 192;
/// A run with fewer entries is quicker to copy than to wait for.
const MAX_ENTRIES_TO_COPY_AT_ONCE: usize = 1000;
/// How long new pages wait for those who still read the run. After that they go into a copy, so
/// that a slow query delays no other read.
const MAX_WAIT_FOR_READERS: Duration = Duration::from_millis(20);

/// A committed run. It does not change while this exists.
pub struct RunRef {
    run: OwnedRwLockReadGuard<Run>,
    pub(super) header: RootHeader,
}

impl Deref for RunRef {
    type Target = Run;
    fn deref(&self) -> &Run {
        &self.run
    }
}

pub(super) struct CachedRun {
    run: Arc<RwLock<Run>>,
    source: Source,
    entries: usize,
    /// The run has everything up to this batch.
    batch_number: u64,
}

/// Makes `cached` equal to what `reader` sees. It is safe to cancel.
pub(super) async fn refresh(
    cached: &mut Option<CachedRun>,
    reader: &Reader,
    key: &RunKey,
) -> Result<()> {
    if let Some(run) = cached {
        let next = run.run.read().await.next_seq();
        if let Some(pages) = reader.new_pages(key, &run.source, next).await? {
            run.add_pages(pages).await;
            run.add_heartbeats(reader, key).await?;
            run.batch_number = reader.batch_number();
            return Ok(());
        }
    }
    // A root changes only when loading has become much cheaper than the pages since the last
    // change, so this adds a constant factor at most.
    *cached = None;
    let Some((loaded, mut source)) = reader.load_with_source(key).await? else {
        return Ok(());
    };
    metrics::counter!("reprise_read_cache_loads_total").increment(1);
    // The value may be a slice of a much larger block, which must not stay in memory.
    source.root = source.root.to_vec().into();
    let mut run = loaded.run;
    run.forget_changes();
    *cached = Some(CachedRun {
        entries: run.snapshot_entries() as usize,
        run: Arc::new(RwLock::new(run)),
        source,
        batch_number: reader.batch_number(),
    });
    Ok(())
}

impl CachedRun {
    pub fn has(&self, batch_number: u64) -> bool {
        self.batch_number >= batch_number
    }

    pub fn bytes(&self) -> usize {
        self.source.root.len() + self.source.bytes + self.entries * BYTES_PER_ENTRY
    }

    pub async fn share(&self) -> RunRef {
        RunRef {
            run: self.run.clone().read_owned().await,
            header: self.source.header,
        }
    }

    async fn add_pages(&mut self, pages: NewPages) {
        if pages.events.is_empty() {
            return;
        }
        self.leave_readers_behind().await;
        let mut run = self.run.write().await;
        for event in &pages.events {
            run.apply(event);
        }
        run.forget_changes();
        self.entries = run.snapshot_entries() as usize;
        self.source.bytes += pages.bytes;
    }

    async fn add_heartbeats(&mut self, reader: &Reader, key: &RunKey) -> Result<()> {
        let run = self.share().await;
        if !run.may_have_live_heartbeats() {
            return Ok(());
        }
        let mut rows = reader.heartbeats(key, run.lineage()).await?;
        rows.retain(|row| row.is_news_for(&run));
        drop(run);
        if !rows.is_empty() {
            self.leave_readers_behind().await;
            let mut run = self.run.write().await;
            StoredHeartbeats::restore(&mut run, rows);
            run.forget_changes();
        }
        Ok(())
    }

    /// Ensures that no [`RunRef`] refers to `self.run`.
    async fn leave_readers_behind(&mut self) {
        if self.run.try_write().is_ok() {
            return;
        }
        if self.entries > MAX_ENTRIES_TO_COPY_AT_ONCE
            && timeout(MAX_WAIT_FOR_READERS, self.run.write())
                .await
                .is_ok()
        {
            return;
        }
        let copy = self.run.read().await.clone();
        self.run = Arc::new(RwLock::new(copy));
    }
}
