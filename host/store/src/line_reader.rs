//! Lists a partition's lines, reads their first entries, and counts what each key has running.

use std::ops::Range;

use bytes::Bytes;
use reprise_core::{Name, Result};

use crate::codec;
use crate::index::{Index, IndexItem};
use crate::keys::{self, Key, KeyParser};
use crate::lines::{LineId, LineKind, Lines, LinesFrom, first_lines, parse_line, rank};
use crate::reader::Reader;

impl Reader {
    /// Returns up to `limit` lines that have entries. All have the rank of the first.
    pub async fn list_lines(
        &self,
        lines: &Lines,
        from: &LinesFrom,
        limit: usize,
    ) -> Result<Vec<LineId>> {
        let (start, first_whole_rank) = match from {
            LinesFrom::Rank(rank) => (lines.prefix().number(*rank), *rank),
            LinesFrom::After(line) => (
                line.append_to(lines.prefix()).end(),
                line.rank.saturating_add(1),
            ),
        };
        let mut found = self.stored_lines(lines, start, limit).await?;
        if let Some(rank) = self.first_plain_rank(lines, first_whole_rank).await? {
            found.push(LineId { rank, key: None });
        }
        Ok(first_lines(found, limit))
    }

    /// Returns the oldest entries of one line.
    pub async fn read_line(
        &self,
        lines: &Lines,
        line: &LineId,
        limit: usize,
    ) -> Result<Vec<IndexItem>> {
        let prefix = lines.prefix();
        let start = line.append_to(prefix.clone());
        let end = start.clone().end();
        let index = Index::Lines(lines.clone());
        let mut items = Vec::new();
        if let Some(first) = self.first_entry(lines, start..end.clone()).await? {
            items.push(index.decode_item(&first, prefix.0.len(), &[])?);
            let mut rows = self.rows(Key(first.to_vec()).successor()..end);
            while items.len() < limit
                && let Some(row) = rows.next().await?
            {
                items.push(index.decode_item(&row.key, prefix.0.len(), &[])?);
            }
        }
        if line.key.is_none() {
            items.extend(self.plain_entries(lines, line.rank, limit).await?);
            items.sort_by_key(|item| item.time);
        }
        items.truncate(limit);
        Ok(items)
    }

    /// Returns how many slots or claimed tasks a key has.
    pub async fn count_running(&self, lines: &Lines, key: Option<&Name>) -> Result<u64> {
        if let Some(key) = key {
            let count = self.get(lines.key_count(key)).await?;
            return Ok(count.map_or(0, |count| count.record));
        }
        let durable = self.durable.read();
        let all = durable.counts.total(&running_index(lines).prefix());
        Ok(all.saturating_sub(durable.counts.total(&lines.keyed_total())))
    }

    /// This stops after the first line of another rank.
    async fn stored_lines(
        &self,
        lines: &Lines,
        mut from: Key,
        limit: usize,
    ) -> Result<Vec<LineId>> {
        let prefix = lines.prefix();
        let end = prefix.clone().end();
        let mut found: Vec<LineId> = Vec::new();
        while found.len() < limit
            && found.first().map(|line| line.rank) == found.last().map(|line| line.rank)
            && let Some(key) = self.first_entry(lines, from..end.clone()).await?
        {
            let line = parse_line(&mut KeyParser(&key[prefix.0.len()..]))
                .ok_or_else(|| codec::damaged(&keys::describe(&key), "a bad key"))?;
            from = line.append_to(prefix.clone()).end();
            found.push(line);
        }
        Ok(found)
    }

    /// Returns the first key in a range of the lines. It skips the known gaps, and notes new ones.
    async fn first_entry(&self, lines: &Lines, mut range: Range<Key>) -> Result<Option<Bytes>> {
        if self.count(&Index::Lines(lines.clone())) == 0 {
            return Ok(None);
        }
        loop {
            let Some(unknown) = self.durable.read().gaps.lock().first_unknown(&range) else {
                return Ok(None);
            };
            let row = self.rows(unknown.clone()).next().await?;
            let found = row.map(|row| row.key);
            let gap_end = match &found {
                Some(key) => Key(key.to_vec()),
                None => unknown.end,
            };
            let gap = unknown.start..gap_end.clone();
            self.note_gap(gap);
            if found.is_some() {
                return Ok(found);
            }
            range.start = gap_end;
        }
    }

    fn note_gap(&self, gap: Range<Key>) {
        let durable = self.durable.read();
        durable.gaps.lock().note_empty(gap, self.batch_number());
    }

    /// Returns the first rank, from `min_rank` on, that has entries in the plain index.
    async fn first_plain_rank(&self, lines: &Lines, min_rank: u64) -> Result<Option<u64>> {
        let index = plain_index(lines);
        if lines.kind == LineKind::Runs {
            let first = self.scan(&index, Some(&min_rank.to_be_bytes()), 1).await?;
            return Ok(first.first().and_then(rank_in_gate));
        }
        if min_rank <= rank(0) && self.count(&index) > 0 {
            return Ok(Some(rank(0)));
        }
        Ok(None)
    }

    async fn plain_entries(&self, lines: &Lines, of: u64, limit: usize) -> Result<Vec<IndexItem>> {
        let index = plain_index(lines);
        if lines.kind == LineKind::Runs {
            let mut items = self.scan(&index, Some(&of.to_be_bytes()), limit).await?;
            items.retain(|item| rank_in_gate(item) == Some(of));
            return Ok(items);
        }
        if of == rank(0) {
            return self.scan(&index, None, limit).await;
        }
        Ok(Vec::new())
    }
}

fn rank_in_gate(item: &IndexItem) -> Option<u64> {
    KeyParser(&item.position).number()
}

/// Returns the index of the waiting runs or tasks that are not stored in these lines.
fn plain_index(lines: &Lines) -> Index {
    let namespace = lines.namespace.clone();
    match lines.kind {
        LineKind::Runs => Index::Gate {
            namespace,
            workflow: lines.name.clone(),
        },
        LineKind::TasksByAge | LineKind::TasksByPriority => Index::Queue {
            namespace,
            queue: lines.name.clone(),
            claimed: false,
        },
    }
}

/// Returns the index that counts all slots or claimed tasks, with a key or without.
fn running_index(lines: &Lines) -> Index {
    let namespace = lines.namespace.clone();
    match lines.kind {
        LineKind::Runs => Index::Slots {
            namespace,
            workflow: lines.name.clone(),
        },
        LineKind::TasksByAge | LineKind::TasksByPriority => Index::Queue {
            namespace,
            queue: lines.name.clone(),
            claimed: true,
        },
    }
}
