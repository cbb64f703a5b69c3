//! Remembers the ranges of the lines that have no live entry.
//!
//! A deleted key lingers until compaction, and a scan must step over each one. The other indexes
//! avoid that with a count for each key group, but the lines would need a count in memory for each
//! tenant. So readers note the empty ranges that they have crossed, and the writer splits a range
//! when it puts an entry there. This is only a cache.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Bound, Range};

use bytes::Bytes;

use crate::keys::Key;

/// At this number, all gaps are forgotten. Those that matter are soon found again.
const MAX_GAPS: usize = 4096;
const MAX_RECENT_PUTS: usize = 4096;

#[derive(Default)]
pub(crate) struct Gaps {
    /// The end of each gap, by its start. No two gaps touch.
    ends: BTreeMap<Key, Key>,
    /// A reader's snapshot may be older than these puts. The oldest is first.
    recent_puts: VecDeque<Put>,
    /// `recent_puts` has every put after this sequence number.
    complete_after: u64,
}

struct Put {
    key: Key,
    db_seq: u64,
}

impl Gaps {
    /// Returns the first part of `range` that is not known to be empty.
    pub fn first_unknown(&self, range: &Range<Key>) -> Option<Range<Key>> {
        let start = match self.gap_at_or_before(&range.start) {
            Some(gap) => gap.end.max(range.start.clone()),
            None => range.start.clone(),
        };
        if start >= range.end {
            return None;
        }
        let next_gap = self.ends.range(&start..&range.end).next();
        let end = next_gap.map_or(&range.end, |(start, _)| start).clone();
        Some(start..end)
    }

    /// Notes that a range had no entry in the database's snapshot at `db_seq`.
    pub fn note_empty(&mut self, mut range: Range<Key>, db_seq: u64) {
        if db_seq < self.complete_after {
            return;
        }
        let newest_first = self.recent_puts.iter().rev();
        for put in newest_first.take_while(|put| put.db_seq > db_seq) {
            if range.contains(&put.key) {
                range.end = put.key.clone();
            }
        }
        if range.is_empty() {
            return;
        }
        while let Some(gap) = self.gap_at_or_before(&range.end)
            && gap.end >= range.start
        {
            self.ends.remove(&gap.start);
            range = range.start.min(gap.start)..range.end.max(gap.end);
        }
        self.insert(range);
    }

    /// Call this when a batch that puts these keys becomes visible to readers.
    pub fn note_puts(&mut self, keys: Vec<Bytes>, db_seq: u64) {
        for key in keys {
            let key = Key(key.to_vec());
            if let Some(gap) = self.gap_at_or_before(&key)
                && gap.contains(&key)
            {
                self.ends.remove(&gap.start);
                self.insert(gap.start..key.clone());
                self.insert(key.clone().successor()..gap.end);
            }
            self.recent_puts.push_back(Put { key, db_seq });
            if self.recent_puts.len() > MAX_RECENT_PUTS
                && let Some(oldest) = self.recent_puts.pop_front()
            {
                self.complete_after = oldest.db_seq;
            }
        }
    }

    fn gap_at_or_before(&self, key: &Key) -> Option<Range<Key>> {
        let up_to_key = (Bound::Unbounded, Bound::Included(key));
        let (start, end) = self.ends.range::<Key, _>(up_to_key).next_back()?;
        Some(start.clone()..end.clone())
    }

    fn insert(&mut self, gap: Range<Key>) {
        if self.ends.len() >= MAX_GAPS {
            self.ends.clear();
        }
        if !gap.is_empty() {
            self.ends.insert(gap.start, gap.end);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(start: &str, end: &str) -> Range<Key> {
        Key(start.into())..Key(end.into())
    }

    #[test]
    fn gaps_that_touch_are_skipped_as_one_until_a_put_splits_them() {
        let mut gaps = Gaps::default();
        gaps.note_empty(range("b", "d"), 1);
        gaps.note_empty(range("f", "h"), 1);
        assert_eq!(gaps.first_unknown(&range("a", "z")), Some(range("a", "b")));
        assert_eq!(gaps.first_unknown(&range("c", "z")), Some(range("d", "f")));
        gaps.note_empty(range("d", "f"), 1);
        assert_eq!(gaps.first_unknown(&range("b", "h")), None);

        gaps.note_puts(vec!["e".into()], 2);
        let unknown = gaps.first_unknown(&range("b", "h"));
        assert_eq!(unknown, Some(range("e", "e\0")));
    }

    #[test]
    fn a_reader_of_an_old_snapshot_cannot_hide_a_newer_entry() {
        let mut gaps = Gaps::default();
        gaps.note_puts(vec!["e".into()], 2);
        gaps.note_empty(range("a", "z"), 1);
        assert_eq!(gaps.first_unknown(&range("a", "z")), Some(range("e", "z")));

        // The put of `e` is forgotten, so nothing that is older can be trusted.
        gaps.note_puts(vec!["~".into(); MAX_RECENT_PUTS], 3);
        gaps.note_empty(range("a", "z"), 1);
        assert_eq!(gaps.first_unknown(&range("a", "z")), Some(range("e", "z")));
    }
}
