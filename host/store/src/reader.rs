//! Reads a partition as it was at one moment.

use std::collections::BTreeSet;
use std::ops::{Bound, Range};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use reprise_core::{Name, Namespace, Result, RunKey, Seq, Time};
use serde::de::DeserializeOwned;
use slatedb::config::ScanOptions;
use slatedb::{Db, DbIterator, DbSnapshot, KeyValue};
use tokio::time::Instant;

use crate::codec;
use crate::errors::from_slatedb;
use crate::gaps::Gaps;
use crate::index::{Index, IndexItem};
use crate::index_counts::IndexCounts;
use crate::keys::{self, Family, Key, KeyParser};
use crate::load_budget::Loading;
use crate::records::ReceiptKey;
use crate::store::Store;

/// An older scan is restarted. A snapshot keeps its rows for as long as it exists. But a scan reads
/// the tables that existed when it began, and those may be deleted 15 minutes after a compaction.
const MAX_SCAN_AGE: Duration = Duration::from_secs(60);

/// The partition as of its last durable batch. Readers see nothing newer.
pub(crate) struct DurableState {
    pub snapshot: Arc<DbSnapshot>,
    pub counts: IndexCounts,
    pub gaps: Mutex<Gaps>,
    /// See [`crate::Partition::latest_event_time`].
    pub latest_event_time: Time,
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
        // The first release leaves this value empty.
        let last_write = snapshot.get(Key::last_write().0).await;
        let value = last_write.map_err(from_slatedb)?.unwrap_or_default();
        Ok(Self {
            snapshot,
            counts,
            gaps: Mutex::default(),
            latest_event_time: codec::decode(&value, String::new).unwrap_or_default(),
        })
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
    pub(crate) store: Store,
    snapshot: Arc<DbSnapshot>,
    /// This may be newer than `snapshot`.
    pub(crate) durable: Arc<RwLock<DurableState>>,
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

    /// Returns a number that grows with each durable batch.
    pub(crate) fn batch_number(&self) -> u64 {
        self.snapshot.seq()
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

    /// Counts several indexes at one moment, so that an entry which moves between them counts once.
    pub fn counts(&self, indexes: &[Index]) -> Vec<u64> {
        let durable = self.durable.read();
        let total = |index: &Index| durable.counts.total(&index.prefix());
        indexes.iter().map(total).collect()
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
        self.decode_within(&mut self.begin_loading(), key, value)
            .await
    }

    pub(crate) fn begin_loading(&self) -> Loading<'_> {
        self.store.load_budget().begin()
    }

    /// Decodes one of several rows that are kept in memory together.
    pub(crate) async fn decode_within<T: DeserializeOwned>(
        &self,
        loading: &mut Loading<'_>,
        key: &[u8],
        value: Bytes,
    ) -> Result<Decoded<T>> {
        let encoded = if let Some(path) = codec::payload_path(&value) {
            let objects = self.store.objects();
            // Boxed, so that the reads of small rows do not carry this future.
            Box::pin(async {
                loading.add(objects.size(path).await?).await;
                objects.get_by_digest(path).await
            })
            .await?
        } else {
            loading.add(value.len()).await;
            value
        };
        Ok(Decoded {
            record: codec::decode(&encoded, || keys::describe(key))?,
            bytes: encoded.len(),
        })
    }
}
