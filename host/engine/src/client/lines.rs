//! Reads the lines in which runs and tasks wait by key, from all partitions together.

use reprise_core::{Name, Result};
use reprise_store::index::IndexItem;
use reprise_store::lines::{LineId, Lines, LinesFrom, first_lines};

use super::base::Client;
use crate::protocol::{CountRunning, LineRead, ListLines, ReadLines};

impl Client {
    /// Returns up to `limit` lines that have entries. All have the rank of the first.
    pub(crate) async fn list_lines(
        &self,
        lines: &Lines,
        from: LinesFrom,
        limit: usize,
    ) -> Result<Vec<LineId>> {
        let request = ListLines {
            lines: lines.clone(),
            from,
            limit,
        };
        let found = self.router().send_to_all(request).await?;
        Ok(first_lines(found.concat(), limit))
    }

    /// Returns the oldest entries for each of `reads`.
    pub(crate) async fn read_lines(
        &self,
        lines: &Lines,
        reads: &[LineRead],
    ) -> Result<Vec<Vec<IndexItem>>> {
        let request = ReadLines {
            lines: lines.clone(),
            reads: reads.to_vec(),
        };
        let mut merged = vec![Vec::new(); reads.len()];
        for of_partition in self.router().send_to_all(request).await? {
            for (items, more) in merged.iter_mut().zip(of_partition) {
                items.extend(more);
            }
        }
        for (items, read) in merged.iter_mut().zip(reads) {
            items.sort_by_key(|item| item.time);
            items.truncate(read.limit);
        }
        Ok(merged)
    }

    /// Returns how many slots or claimed tasks each key has.
    pub(crate) async fn count_running(
        &self,
        lines: &Lines,
        keys: Vec<Option<Name>>,
    ) -> Result<Vec<u64>> {
        let mut totals = vec![0; keys.len()];
        let request = CountRunning {
            lines: lines.clone(),
            keys,
        };
        for counts in self.router().send_to_all(request).await? {
            for (total, count) in totals.iter_mut().zip(counts) {
                *total += count;
            }
        }
        Ok(totals)
    }
}
