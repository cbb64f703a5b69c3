//! Reads one partition's rows for an export.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use reprise_core::Result;
use serde::de::IgnoredAny;
use slatedb::KeyValue;
use tokio::sync::oneshot;

use crate::codec;
use crate::keys::{self, Family, Key};
use crate::partition::Partition;
use crate::reader::{Reader, Rows};
use crate::records::Root;

/// An export snapshot pauses writes for at most this long.
const MAX_PAUSE: Duration = Duration::from_secs(3);
const PAGE_BYTES: usize = 256 << 10;

#[derive(Clone, Debug)]
pub struct Row {
    pub key: Bytes,
    pub value: Bytes,
}

reprise_core::serde_as_tuple!(Row { key, value });

/// A partition at one moment. While this exists, no sweep removes the payloads that it points to.
pub struct ExportSnapshot {
    reader: Reader,
    roots: Rows,
    /// The ranges to read before the next root.
    ranges: VecDeque<Rows>,
    /// Dropping this resumes writes.
    pause: Option<oneshot::Sender<()>>,
    _prevents_sweeps: Arc<()>,
}

impl Partition {
    /// Takes an export snapshot, and pauses writes until [`ExportSnapshot::resume`] is called.
    pub async fn export_snapshot(&self) -> Result<ExportSnapshot> {
        let token = self.export_token();
        let (pause, resumed) = oneshot::channel();
        let guard = self.pause_writes().await;
        let reader = self.reader();
        tokio::spawn(async move {
            tokio::time::timeout(MAX_PAUSE, resumed).await.ok();
            drop(guard);
        });
        let ranges = [
            reader.family_rows(Family::Idempotency),
            reader.family_rows(Family::EngineRecord),
        ];
        Ok(ExportSnapshot {
            roots: reader.family_rows(Family::Root),
            reader,
            ranges: ranges.into(),
            pause: Some(pause),
            _prevents_sweeps: token,
        })
    }
}

impl ExportSnapshot {
    /// Resumes writes. Returns true if nothing has been written since the snapshot was taken.
    pub fn resume(&mut self) -> bool {
        let is_current = self.reader.is_current();
        self.pause = None;
        is_current
    }

    /// Returns the next rows, or no rows at the end.
    pub async fn next_page(&mut self) -> Result<Vec<Row>> {
        let mut page = Vec::new();
        let mut bytes = 0;
        while bytes < PAGE_BYTES
            && let Some(KeyValue { key, value, .. }) = self.next_row().await?
        {
            // A pointer ends the page, because the export reads its payload before the next page.
            if codec::payload_path(&value).is_some() {
                bytes += PAGE_BYTES;
            } else {
                bytes += key.len() + value.len();
            }
            page.push(Row { key, value });
        }
        Ok(page)
    }

    async fn next_row(&mut self) -> Result<Option<KeyValue>> {
        while let Some(range) = self.ranges.front_mut() {
            if let Some(row) = range.next().await? {
                return Ok(Some(row));
            }
            self.ranges.pop_front();
        }
        let Some(row) = self.roots.next().await? else {
            return Ok(None);
        };
        let run = keys::parse_root(&row.key)?;
        let root: Root<IgnoredAny> = self
            .reader
            .decode(&row.key, row.value.clone())
            .await?
            .record;
        // This range has the pages that are not trimmed, and then receipts, heartbeats and streams.
        let start = Key::page(&run, root.lineage, root.first_seq);
        let end = Key::history(&run, root.lineage).end();
        self.ranges.push_back(self.reader.rows(start..end));
        Ok(Some(row))
    }
}
