//! One partition's share of an export.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::Result;
use serde::de::IgnoredAny;
use tokio::sync::oneshot;

use super::Row;
use crate::keys::{self, Family, Key};
use crate::reader::Rows;
use crate::stored_run::Root;
use crate::{Partition, Reader, codec};

/// The longest that a cut holds up writes.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
const PAGE_BYTES: usize = 256 << 10;

/// A partition at one moment. While it lasts, no sweep removes the payloads that it points to.
pub struct ExportSnapshot {
    reader: Reader,
    roots: Rows,
    /// What to read before the next root.
    ranges: VecDeque<Rows>,
    pause: Option<oneshot::Sender<()>>,
    _counted: Arc<()>,
}

impl Partition {
    /// Takes a cut, and holds up writes until [`ExportSnapshot::resume`].
    pub async fn export_snapshot(&self) -> Result<ExportSnapshot> {
        let (counted, (pause, resumed)) = (self.cuts.clone(), oneshot::channel());
        let paused = self.writing.clone().lock_owned().await;
        let reader = self.reader();
        tokio::spawn(async move {
            tokio::time::timeout(LONGEST_PAUSE, resumed).await.ok();
            drop(paused);
        });
        let ranges = [
            reader.family(Family::Idempotency),
            reader.family(Family::EngineRecord),
        ]
        .into();
        Ok(ExportSnapshot {
            roots: reader.family(Family::Root),
            reader,
            ranges,
            pause: Some(pause),
            _counted: counted,
        })
    }

    pub(crate) fn has_cuts(&self) -> bool {
        Arc::strong_count(&self.cuts) > 1
    }
}

impl ExportSnapshot {
    /// Lets writes go on. True if there has been none since the cut was taken.
    pub fn resume(&mut self) -> bool {
        let is_current = self.reader.published.read().snapshot.seq() == self.reader.snapshot.seq();
        self.pause = None;
        is_current
    }

    /// Empty at the end.
    pub async fn next_page(&mut self) -> Result<Vec<Row>> {
        let (mut page, mut bytes) = (Vec::new(), 0);
        while bytes < PAGE_BYTES
            && let Some(Row { key, value }) = self.next_row().await?
        {
            // The export reads the payload before it asks for another page.
            bytes += if codec::pointer(&value).is_some() {
                PAGE_BYTES
            } else {
                key.len() + value.len()
            };
            page.push(Row { key, value });
        }
        Ok(page)
    }

    async fn next_row(&mut self) -> Result<Option<Row>> {
        while let Some(range) = self.ranges.front_mut() {
            match range.next().await? {
                Some(row) => {
                    return Ok(Some(Row {
                        key: row.key,
                        value: row.value,
                    }));
                }
                None => drop(self.ranges.pop_front()),
            }
        }
        let Some(row) = self.roots.next().await? else {
            return Ok(None);
        };
        let run = keys::run_of(&row.key)?;
        let (root, _) = self
            .reader
            .decode::<Root<IgnoredAny>>(&row.key, row.value.clone())
            .await?;
        // The pages that are not trimmed, and after them the receipts for letters.
        let (first, end) = (
            Key::page(&run, root.lineage, root.first_seq),
            Key::history(&run, root.lineage).end(),
        );
        self.ranges.push_back(self.reader.rows(first, end));
        Ok(Some(Row {
            key: row.key,
            value: row.value,
        }))
    }
}
