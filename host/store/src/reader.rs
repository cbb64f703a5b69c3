//! Reads a partition as it was at one moment.

use std::collections::BTreeSet;
use std::ops::{Bound, Range};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::RwLock;
use reprise_core::event::Recorded;
use reprise_core::{Name, Namespace, Result, RunKey, Seq};
use serde::de::{DeserializeOwned, IgnoredAny};
use slatedb::config::ScanOptions;
use slatedb::{Db, DbIterator, DbSnapshot, KeyValue};
use tokio::time::Instant;

use crate::codec;
use crate::errors::from_slatedb;
use crate::index::{Index, IndexItem};
use crate::index_counts::IndexCounts;
use crate::keys::{self, Family, Key, KeyParser};
use crate::records::{Page, ReceiptKey, Root};
use crate::store::Store;

/// A read of history stops after about this many bytes, so that the response has a bounded size.
const MAX_HISTORY_BYTES: usize = 16 << 20;
/// An older scan is restarted. A snapshot keeps its rows for as long as it exists. But a scan reads
/// the tables that existed when it began, and those may be deleted 15 minutes after a compaction.
const MAX_SCAN_AGE: Duration = Duration::from_secs(60);

/// The partition as of its last durable batch. Readers see nothing newer.
pub(crate) struct DurableState {
    pub snapshot: Arc<DbSnapshot>,
    pub counts: IndexCounts,
}

impl DurableState {
    pub async fn read(db: &Db) -> Result<Self> {
        let snapshot = db.snapshot().map_err(from_slatedb)?;
        let prefix = Key::new(Family::IndexCounts);
        let mut rows = snapshot
            .scan_with_options(prefix.0.clone()..prefix.end().0, &scan_options())
            .await
            .map_err(from_slatedb)?;
        let mut counts = IndexCounts::default();
        while let Some(row) = rows.next().await.map_err(from_slatedb)? {
            let entries = codec::decode(&row.value, || keys::describe(&row.key))?;
            counts.set(Bytes::copy_from_slice(&row.key[1..]), entries, 0);
        }
        Ok(Self { snapshot, counts })
    }
}

fn scan_options() -> ScanOptions {
    ScanOptions {
        cache_blocks: true,
        read_ahead_bytes: 16 << 10,
        ..ScanOptions::default()
    }
}

/// Iterates over the rows in a range of keys.
pub(crate) struct Rows {
    snapshot: Arc<DbSnapshot>,
    /// The start of the keys that have not been read yet.
    start: Bound<Bytes>,
    end: Bytes,
    scan: Option<Scan>,
}

struct Scan {
    iterator: DbIterator,
    started: Instant,
}

impl Rows {
    pub async fn next(&mut self) -> Result<Option<KeyValue>> {
        let scan = match &mut self.scan {
            Some(scan) if scan.started.elapsed() < MAX_SCAN_AGE => scan,
            absent_or_old => {
                let range = (self.start.clone(), Bound::Excluded(self.end.clone()));
                let iterator = self
                    .snapshot
                    .scan_with_options(range, &scan_options())
                    .await
                    .map_err(from_slatedb)?;
                absent_or_old.insert(Scan {
                    iterator,
                    started: Instant::now(),
                })
            }
        };
        let row = scan.iterator.next().await.map_err(from_slatedb)?;
        if let Some(row) = &row {
            self.start = Bound::Excluded(row.key.clone());
        }
        Ok(row)
    }
}

pub(crate) struct Decoded<T> {
    pub record: T,
    /// The size of the encoded record.
    pub bytes: usize,
}

pub struct Reader {
    store: Store,
    snapshot: Arc<DbSnapshot>,
    /// This may be newer than `snapshot`.
    durable: Arc<RwLock<DurableState>>,
}

impl Reader {
    pub(crate) fn new(store: Store, durable: Arc<RwLock<DurableState>>) -> Self {
        let snapshot = durable.read().snapshot.clone();
        Self {
            store,
            snapshot,
            durable,
        }
    }

    /// Returns whether no batch has become durable since this reader was created.
    pub(crate) fn is_current(&self) -> bool {
        self.durable.read().snapshot.seq() == self.snapshot.seq()
    }

    /// Returns up to `limit` events, beginning at `from`. Returns `None` if there is no such run.
    pub async fn history(
        &self,
        key: &RunKey,
        from: Seq,
        limit: usize,
    ) -> Result<Option<Vec<Recorded>>> {
        let Some(root) = self.get::<Root<IgnoredAny>>(Key::root(key)).await? else {
            return Ok(None);
        };
        let from = from.max(root.record.first_seq);
        let mut pages = self.pages(key, root.record.lineage, from);
        let mut events = Vec::new();
        let mut bytes = 0;
        while events.len() < limit
            && bytes < MAX_HISTORY_BYTES
            && let Some(row) = pages.next().await?
        {
            let page = self.decode::<Page>(&row.key, row.value).await?;
            events.extend(
                page.record
                    .events
                    .into_iter()
                    .filter(|event| event.seq >= from),
            );
            bytes += page.bytes;
        }
        events.truncate(limit);
        Ok(Some(events))
    }

    /// Returns up to `limit` of the partition's runs, in key order.
    pub async fn runs(&self, after: Option<&RunKey>, limit: usize) -> Result<Vec<RunKey>> {
        let start = match after {
            Some(after) => Key::root(after).successor(),
            None => Key::new(Family::Root),
        };
        let mut rows = self.rows(start..Key::new(Family::Root).end());
        let mut runs = Vec::new();
        while runs.len() < limit
            && let Some(row) = rows.next().await?
        {
            runs.push(keys::parse_root(&row.key)?);
        }
        Ok(runs)
    }

    pub async fn receipt<T: DeserializeOwned>(
        &self,
        run: &RunKey,
        key: &ReceiptKey,
    ) -> Result<Option<T>> {
        let receipt = self.get(key.to_key(run)).await?;
        Ok(receipt.map(|decoded| decoded.record))
    }

    /// Returns the record that `Partition::put_engine_record` stored under these names.
    pub async fn engine_record<T: DeserializeOwned>(&self, names: &[&str]) -> Result<Option<T>> {
        let record = self.get(Key::engine_record(names)).await?;
        Ok(record.map(|decoded| decoded.record))
    }

    /// Returns how many entries an index has now. Search indexes are not counted.
    pub fn count(&self, index: &Index) -> u64 {
        self.durable.read().counts.total(&index.prefix())
    }

    /// Returns the queues that have tasks now.
    pub fn queues(&self, namespace: &Namespace) -> BTreeSet<Name> {
        let prefix = Key::new(Family::Queue).name(namespace);
        let durable = self.durable.read();
        durable
            .counts
            .live_groups(&prefix)
            .filter_map(|group| KeyParser(&group[prefix.0.len()..]).name())
            .collect()
    }

    /// Returns up to `limit` of an index's entries, beginning after the position `after`.
    pub async fn scan(
        &self,
        index: &Index,
        after: Option<&[u8]>,
        limit: usize,
    ) -> Result<Vec<IndexItem>> {
        let prefix = index.prefix();
        let mut from = match after {
            Some(after) => prefix.clone().bytes(after).successor(),
            None => prefix.clone(),
        };
        let mut items = Vec::new();
        while items.len() < limit
            && let Some(range) = self.next_live_range(index, &prefix, from)
        {
            from = range.end.clone();
            let mut rows = self.rows(range);
            while items.len() < limit
                && let Some(row) = rows.next().await?
            {
                items.push(index.decode_item(&row.key, prefix.0.len(), &row.value)?);
            }
        }
        Ok(items)
    }

    /// Returns the next range of keys, at or after `from`, that may have live entries.
    fn next_live_range(&self, index: &Index, prefix: &Key, from: Key) -> Option<Range<Key>> {
        let Some(group_bytes) = index.group_bytes() else {
            // This index has no counts, so the rest of it is one range.
            if !from.0.starts_with(&prefix.0) {
                return None;
            }
            return Some(from..prefix.clone().end());
        };
        let first_group = &from.0[..from.0.len().min(prefix.0.len() + group_bytes)];
        let db_seq = self.snapshot.seq();
        let group = self
            .durable
            .read()
            .counts
            .next_group(prefix, first_group, db_seq)?;
        Some(from.max(group.clone())..group.end())
    }

    /// Returns a run's pages, beginning with the page that has the event `from`.
    pub(crate) fn pages(&self, key: &RunKey, lineage: u64, from: Seq) -> Rows {
        self.rows(Key::page(key, lineage, from)..Key::pages(key, lineage).end())
    }

    pub(crate) fn rows(&self, range: Range<Key>) -> Rows {
        Rows {
            snapshot: self.snapshot.clone(),
            start: Bound::Included(range.start.into()),
            end: range.end.into(),
            scan: None,
        }
    }

    pub(crate) fn family_rows(&self, family: Family) -> Rows {
        self.rows(Key::new(family)..Key::new(family).end())
    }

    pub(crate) async fn get_raw(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.snapshot.get(key).await.map_err(from_slatedb)
    }

    pub(crate) async fn get<T: DeserializeOwned>(&self, key: Key) -> Result<Option<Decoded<T>>> {
        match self.get_raw(&key.0).await? {
            Some(value) => Ok(Some(self.decode(&key.0, value).await?)),
            None => Ok(None),
        }
    }

    /// Decodes a row's value. If the value points to a payload, this decodes the payload.
    pub(crate) async fn decode<T: DeserializeOwned>(
        &self,
        key: &[u8],
        value: Bytes,
    ) -> Result<Decoded<T>> {
        let encoded = match codec::payload_path(&value) {
            Some(path) => self.store.objects().get_by_digest(path).await?,
            None => value,
        };
        Ok(Decoded {
            record: codec::decode(&encoded, || keys::describe(key))?,
            bytes: encoded.len(),
        })
    }
}
