//! Gives back the space of deleted rows.
//!
//! SlateDB compacts tables only as new ones arrive. So a partition that has deleted much and writes
//! little would keep that space for ever.

use std::sync::atomic::Ordering;

use reprise_core::Result;
use slatedb::VersionedManifest;
use slatedb::compactor::{CompactionSpec, SourceId};
use slatedb::config::{FlushOptions, FlushType};

use crate::database;
use crate::errors::from_slatedb;
use crate::partition::Partition;

const MIN_SWEPT_BYTES: u64 = 256 << 10;
/// A full compaction rewrites at most this many bytes for each byte that was swept.
const MAX_REWRITE_FACTOR: u64 = 8;

impl Partition {
    /// Starts a compaction of all tables, if enough has been swept since the last one.
    pub async fn reclaim_space(&self) -> Result<()> {
        let swept = self.swept_bytes.load(Ordering::Relaxed);
        if swept < MIN_SWEPT_BYTES || swept < table_bytes(&self.db.manifest()) / MAX_REWRITE_FACTOR
        {
            return Ok(());
        }
        let admin = database::admin(&self.store, self.number, &self.clock, self.next_seed());
        // A compaction is refused if another one is using any of its tables.
        let compactions = admin.read_compactions(None).await.map_err(from_slatedb)?;
        if compactions.is_some_and(|all| all.recent_compactions().any(|one| one.active())) {
            return Ok(());
        }

        let options = FlushOptions {
            flush_type: FlushType::MemTable,
        };
        let flushed = self.db.flush_with_options(options).await;
        flushed.map_err(from_slatedb)?;
        let spec = full_compaction(&self.db.manifest());
        admin.submit_compaction(spec).await.map_err(from_slatedb)?;
        self.swept_bytes.fetch_sub(swept, Ordering::Relaxed);
        Ok(())
    }

    /// A compaction's id comes from the seed, so each needs another one.
    fn next_seed(&self) -> u64 {
        self.writer_id ^ self.reader().batch_number()
    }
}

fn table_bytes(manifest: &VersionedManifest) -> u64 {
    let tables = manifest.all_sst_views();
    tables.map(|table| table.estimate_size()).sum()
}

/// Deleted rows are dropped only when they are merged into the oldest sorted run.
fn full_compaction(manifest: &VersionedManifest) -> CompactionSpec {
    let runs = manifest.compacted();
    let mut sources = Vec::new();
    sources.extend(manifest.l0().iter().map(|view| SourceId::SstView(view.id)));
    sources.extend(runs.iter().map(|run| SourceId::SortedRun(run.id)));
    let oldest = runs.iter().map(|run| run.id).min().unwrap_or(0);
    CompactionSpec::new(sources, oldest)
}
