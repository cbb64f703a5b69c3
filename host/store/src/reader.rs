//! Reads a partition as it was at one moment.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::RwLock;
use reprise_core::event::Recorded;
use reprise_core::{Name, Namespace, Result, Run, RunKey, Seq};
use serde::de::DeserializeOwned;
use slatedb::config::ScanOptions;
use slatedb::{DbIterator, DbSnapshot, KeyValue};
use tokio::time::Instant;

use crate::index::{Index, IndexItem};
use crate::keys::{self, Family, Key, Parts};
use crate::partition::{engine_record_key, from_slate};
use crate::stored_run::{Backlog, Page, Root};
use crate::writer::Published;
use crate::{ReceiptKey, Store, StoredRun, codec};

/// A page of history is cut off after about this much, so that a reply stays bounded.
const MOST_HISTORY_BYTES: usize = 16 << 20;
/// A snapshot keeps its rows for as long as it lasts. But a scan reads the tables that there were when it began, and
/// those may be deleted 15 minutes after a compaction.
const SCAN_LIFE: Duration = Duration::from_secs(60);

pub struct LoadedRun {
    pub run: Run,
    pub stored_run: StoredRun,
}

pub struct Reader {
    pub(crate) store: Store,
    pub(crate) snapshot: Arc<DbSnapshot>,
    pub(crate) published: Arc<RwLock<Published>>,
}

pub(crate) fn scan_options() -> ScanOptions {
    ScanOptions {
        cache_blocks: true,
        read_ahead_bytes: 16 << 10,
        ..ScanOptions::default()
    }
}

/// The rows of a range of keys.
pub(crate) struct Rows {
    snapshot: Arc<DbSnapshot>,
    unread: (Bound<Bytes>, Bound<Bytes>),
    scan: Option<(DbIterator, Instant)>,
}

impl Rows {
    pub async fn next(&mut self) -> Result<Option<KeyValue>> {
        let (scan, _) = match &mut self.scan {
            Some(scan) if scan.1.elapsed() < SCAN_LIFE => scan,
            stale => {
                let scan = self
                    .snapshot
                    .scan_with_options(self.unread.clone(), &scan_options())
                    .await;
                stale.insert((scan.map_err(from_slate)?, Instant::now()))
            }
        };
        let row = scan.next().await.map_err(from_slate)?;
        Ok(row.inspect(|row| self.unread.0 = Bound::Excluded(row.key.clone())))
    }
}

impl Reader {
    /// Rebuilds a run from its last snapshot and the events since.
    pub async fn load(&self, key: &RunKey) -> Result<Option<LoadedRun>> {
        let Some((root, snapshot_bytes)) = self.get::<Root>(Key::root(key)).await? else {
            return Ok(None);
        };
        let (mut run, mut alarm) = root.snapshot.map(|(run, alarm)| (*run, alarm)).unzip();
        let from = run.as_ref().map_or(Seq::FIRST, Run::next_seq);
        let mut pages = self.pages(key, root.lineage, from);
        let snapshot_weight = run.as_ref().map_or(0, Run::snapshot_entries);
        let mut backlog = Backlog {
            snapshot_seq: from,
            snapshot_weight,
            snapshot_bytes,
            page_bytes: 0,
        };
        while let Some(row) = pages.next().await? {
            let (page, size) = self.decode::<Page>(&row.key, row.value).await?;
            let expected = run.as_ref().map_or(Seq::FIRST, Run::next_seq);
            if page
                .events
                .first()
                .is_none_or(|first| first.seq != expected)
            {
                return Err(codec::damaged(
                    &format!("run `{key}`"),
                    format_args!("its history lacks event {expected}"),
                ));
            }
            match &mut run {
                Some(run) => page.events.iter().for_each(|event| run.apply(event)),
                None => {
                    run = Some(
                        Run::fold(key, &page.events)
                            .map_err(|error| codec::damaged(&key.to_string(), error))?,
                    )
                }
            }
            alarm = Some(page.alarm);
            backlog.page_bytes += size;
        }
        let (mut run, alarm) = run
            .zip(alarm)
            .ok_or_else(|| codec::damaged(&format!("run `{key}`"), "it has no history"))?;
        run.mark_loaded();
        let stored_run = StoredRun::of_stored(&run, alarm, root.first_seq, backlog);
        Ok(Some(LoadedRun { run, stored_run }))
    }

    /// Up to `limit` events from `from` on, or nothing if there is no such run.
    pub async fn history(
        &self,
        key: &RunKey,
        from: Seq,
        limit: usize,
    ) -> Result<Option<Vec<Recorded>>> {
        let Some((root, _)) = self
            .get::<Root<serde::de::IgnoredAny>>(Key::root(key))
            .await?
        else {
            return Ok(None);
        };
        let from = from.max(root.first_seq);
        let mut pages = self.pages(key, root.lineage, from);
        let (mut events, mut bytes) = (Vec::new(), 0);
        while events.len() < limit
            && bytes < MOST_HISTORY_BYTES
            && let Some(row) = pages.next().await?
        {
            let (page, size) = self.decode::<Page>(&row.key, row.value).await?;
            events.extend(page.events.into_iter().filter(|event| event.seq >= from));
            bytes += size;
        }
        events.truncate(limit);
        Ok(Some(events))
    }

    /// Up to `limit` of the partition's runs, in key order.
    pub async fn runs(&self, after: Option<&RunKey>, limit: usize) -> Result<Vec<RunKey>> {
        let first = after.map_or(Key::new(Family::Root), |after| Key::root(after).byte(0));
        let mut rows = self.rows(first, Key::new(Family::Root).end());
        let mut runs = Vec::new();
        while runs.len() < limit
            && let Some(row) = rows.next().await?
        {
            runs.push(keys::run_of(&row.key)?);
        }
        Ok(runs)
    }

    pub async fn receipt<T: DeserializeOwned>(
        &self,
        run: &RunKey,
        key: &ReceiptKey,
    ) -> Result<Option<T>> {
        Ok(self.get(key.in_run(run)).await?.map(|(receipt, _)| receipt))
    }

    pub async fn engine_record<T: DeserializeOwned>(&self, names: &[&str]) -> Result<Option<T>> {
        Ok(self
            .get(engine_record_key(names))
            .await?
            .map(|(engine_record, _)| engine_record))
    }

    /// How many entries an index has now. Search indexes are not counted.
    pub fn count(&self, index: &Index) -> u64 {
        self.published.read().census.count(&index.prefix())
    }

    /// The queues that have tasks now.
    pub fn queues(&self, namespace: &Namespace) -> BTreeSet<Name> {
        let prefix = Key::new(Family::Queue).name(namespace);
        self.published
            .read()
            .census
            .live(&prefix)
            .filter_map(|bucket| Parts(&bucket[prefix.0.len()..]).name())
            .collect()
    }

    /// Up to `limit` of an index's entries, after a position.
    pub async fn scan(
        &self,
        index: &Index,
        after: Option<&[u8]>,
        limit: usize,
    ) -> Result<Vec<IndexItem>> {
        let prefix = index.prefix();
        let mut from = after.map_or(prefix.clone(), |after| prefix.clone().bytes(after).byte(0));
        let mut found = Vec::new();
        while found.len() < limit
            && let Some((start, end)) = self.next_stretch(index, &prefix, from)
        {
            let mut rows = self.rows(start, end.clone());
            while found.len() < limit
                && let Some(row) = rows.next().await?
            {
                found.push(index.read(&row.key, prefix.0.len(), &row.value)?);
            }
            from = end;
        }
        Ok(found)
    }

    /// The next range of keys, at or after `from`, that has live entries.
    fn next_stretch(&self, index: &Index, prefix: &Key, from: Key) -> Option<(Key, Key)> {
        let Some(bucket_bytes) = index.bucket_bytes() else {
            return from
                .0
                .starts_with(&prefix.0)
                .then(|| (from, prefix.clone().end()));
        };
        let first = &from.0[..from.0.len().min(prefix.0.len() + bucket_bytes)];
        let bucket =
            self.published
                .read()
                .census
                .next_bucket(prefix, first, self.snapshot.seq())?;
        Some((from.max(bucket.clone()), bucket.end()))
    }

    fn pages(&self, key: &RunKey, lineage: u64, from: Seq) -> Rows {
        self.rows(
            Key::page(key, lineage, from),
            Key::pages(key, lineage).end(),
        )
    }

    pub(crate) fn rows(&self, from: Key, until: Key) -> Rows {
        let unread = (Bound::Included(from.into()), Bound::Excluded(until.into()));
        Rows {
            snapshot: self.snapshot.clone(),
            unread,
            scan: None,
        }
    }

    pub(crate) fn family(&self, family: Family) -> Rows {
        self.rows(Key::new(family), Key::new(family).end())
    }

    pub(crate) async fn raw(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.snapshot.get(key).await.map_err(from_slate)
    }

    async fn get<T: DeserializeOwned>(&self, key: Key) -> Result<Option<(T, usize)>> {
        match self.raw(&key.0).await? {
            Some(value) => self.decode(&key.0, value).await.map(Some),
            None => Ok(None),
        }
    }

    /// Also gives the record's size.
    pub(crate) async fn decode<T: DeserializeOwned>(
        &self,
        key: &[u8],
        value: Bytes,
    ) -> Result<(T, usize)> {
        let bytes = match codec::pointer(&value) {
            Some(path) => self.store.get_by_digest(path).await?,
            None => value,
        };
        Ok((codec::decode(&bytes, || keys::describe(key))?, bytes.len()))
    }
}
