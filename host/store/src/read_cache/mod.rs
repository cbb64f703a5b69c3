//! Keeps committed runs and their spans in memory for readers, so that a read costs what it returns
//! and not what the run holds.
//!
//! The cache is built only from what is durable, and a run's actor never touches it. Each read
//! first adds the pages that have been committed since the last one.

mod lru;
mod run;
mod spans;
#[cfg(test)]
mod tests;

use std::time::Duration;

use reprise_core::spans::Span;
use reprise_core::{Result, RunKey, Seq};

use self::lru::{CacheKey, Lru};
use self::run::CachedRun;
pub use self::run::RunRef;
use self::spans::{CachedSpans, Origin};
use crate::partition::Partition;

const MAX_UNUSED_TIME: Duration = Duration::from_secs(60);

/// All of a daemon's partitions share one of these.
pub struct ReadCache {
    runs: Lru<CachedRun>,
    spans: Lru<CachedSpans>,
}

impl ReadCache {
    /// A run that is being read stays in the cache even if it is larger than `max_bytes`.
    pub fn new(max_bytes: usize) -> Self {
        let span_bytes = max_bytes / 4;
        Self {
            runs: Lru::new(max_bytes - span_bytes),
            spans: Lru::new(span_bytes),
        }
    }

    /// Returns the run with all that was durable when this call began, or `None` if there is no
    /// such run.
    pub async fn run(&self, partition: &Partition, key: &RunKey) -> Result<Option<RunRef>> {
        let wanted_batch = partition.reader().batch_number();
        let cache_key = cache_key(partition, key);
        let cell = self.runs.cell(&cache_key);
        let mut cached = cell.lock().await;
        if !cached.as_ref().is_some_and(|run| run.has(wanted_batch)) {
            // This reader is created under the lock, so it is never older than the cached run.
            let refreshed = run::refresh(&mut cached, &partition.reader(), key).await;
            let bytes = cached.as_ref().map_or(0, CachedRun::bytes);
            self.runs.set_size(&cache_key, bytes);
            refreshed?;
        }
        match &*cached {
            Some(run) => Ok(Some(run.share().await)),
            None => Ok(None),
        }
    }

    /// Calls `read` with the spans of the run's incarnation, and the number of the first event that
    /// they do not include. Returns `None` if the spans are too large for the cache.
    pub async fn spans<T>(
        &self,
        partition: &Partition,
        run: RunRef,
        read: impl FnOnce(&[Span], Seq) -> T,
    ) -> Result<Option<T>> {
        let cache_key = cache_key(partition, run.key());
        let origin = Origin::of(&run);
        let end = run.next_seq();
        drop(run);

        let cell = self.spans.cell(&cache_key);
        let mut cached = cell.lock().await;
        cached.take_if(|spans| spans.origin != origin);
        let spans = cached.get_or_insert_with(|| CachedSpans::new(origin));
        while spans.lacks_events_before(end) {
            spans
                .read_more(
                    &partition.reader(),
                    &cache_key.run,
                    end,
                    self.spans.max_bytes,
                )
                .await?;
            self.spans.set_size(&cache_key, spans.bytes);
        }
        Ok(spans.list().map(|list| read(list, spans.next)))
    }

    /// Returns an estimate of the memory that the cache holds.
    pub fn bytes(&self) -> usize {
        self.runs.bytes() + self.spans.bytes()
    }

    /// Drops what nobody has read for a minute.
    pub fn drop_unused(&self) {
        self.runs.drop_unused_for(MAX_UNUSED_TIME);
        self.spans.drop_unused_for(MAX_UNUSED_TIME);
    }
}

fn cache_key(partition: &Partition, run: &RunKey) -> CacheKey {
    CacheKey {
        writer_id: partition.writer_id,
        run: run.clone(),
    }
}
