//! Counts the entries of each index by key group.
//!
//! A key group is the set of index keys that share a prefix, and is named by that prefix. The
//! prefix ends with the first bytes of a time, so a group covers one period of one index.
//!
//! A deleted key lingers until compaction, so scanning even an empty index can take seconds. With
//! these counts, a scan visits only the groups that have live entries, and counting needs no scan.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;

use bytes::Bytes;

use crate::keys::Key;

/// This many emptied groups are remembered, because readers of older snapshots still need them.
const MAX_EMPTIED_GROUPS: usize = 1024;

#[derive(Default)]
pub(crate) struct IndexCounts {
    groups: BTreeMap<Bytes, GroupCount>,
    /// The oldest is first.
    emptied: VecDeque<EmptiedGroup>,
}

struct GroupCount {
    entries: u64,
    /// The database's sequence number when the count last changed.
    changed_at: u64,
}

struct EmptiedGroup {
    group: Bytes,
    emptied_at: u64,
}

impl IndexCounts {
    pub fn get(&self, group: &[u8]) -> u64 {
        self.groups.get(group).map_or(0, |count| count.entries)
    }

    pub fn set(&mut self, group: Bytes, entries: u64, db_seq: u64) {
        if entries == 0 {
            self.emptied.push_back(EmptiedGroup {
                group: group.clone(),
                emptied_at: db_seq,
            });
        }
        self.groups.insert(
            group,
            GroupCount {
                entries,
                changed_at: db_seq,
            },
        );
        if self.emptied.len() > MAX_EMPTIED_GROUPS {
            self.forget_oldest_emptied();
        }
    }

    fn forget_oldest_emptied(&mut self) {
        let Some(oldest) = self.emptied.pop_front() else {
            return;
        };
        // The group stays if it has changed again since it was emptied.
        if let Some(count) = self.groups.get(&oldest.group)
            && count.entries == 0
            && count.changed_at == oldest.emptied_at
        {
            self.groups.remove(&oldest.group);
        }
    }

    /// Returns the number of entries in all groups that begin with `prefix`.
    pub fn total(&self, prefix: &Key) -> u64 {
        self.groups_from(prefix, &prefix.0)
            .map(|(_, count)| count.entries)
            .sum()
    }

    /// Returns the groups that begin with `prefix` and have entries.
    pub fn live_groups<'a>(&'a self, prefix: &'a Key) -> impl Iterator<Item = &'a Bytes> {
        self.groups_from(prefix, &prefix.0)
            .filter(|(_, count)| count.entries > 0)
            .map(|(group, _)| group)
    }

    /// Returns the first group at or after `first` that begins with `prefix`, and that may have
    /// entries in the database's snapshot at `db_seq`.
    pub fn next_group(&self, prefix: &Key, first: &[u8], db_seq: u64) -> Option<Key> {
        self.groups_from(prefix, first)
            .find(|(_, count)| count.entries > 0 || count.changed_at > db_seq)
            .map(|(group, _)| Key(group.to_vec()))
    }

    fn groups_from<'a>(
        &'a self,
        prefix: &'a Key,
        first: &[u8],
    ) -> impl Iterator<Item = (&'a Bytes, &'a GroupCount)> + use<'a> {
        self.groups
            .range::<[u8], _>((Bound::Included(first), Bound::Unbounded))
            .take_while(|(group, _)| group.starts_with(&prefix.0))
    }
}
