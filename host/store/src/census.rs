//! Counts each index's entries by stretches of time, called buckets.
//!
//! A deleted key lingers until compaction, so scanning even an empty index can take seconds. With the census, a
//! scan visits only buckets that have live entries, and a count needs no scan at all.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;

use bytes::Bytes;

use crate::keys::Key;

/// How many emptied buckets are remembered for readers of older snapshots.
const MOST_EMPTIED: usize = 1024;

#[derive(Default)]
pub(crate) struct IndexCounts {
    /// Each bucket's count, and the database's sequence number when that last changed.
    buckets: BTreeMap<Bytes, (u64, u64)>,
    emptied: VecDeque<(Bytes, u64)>,
}

impl IndexCounts {
    pub fn get(&self, bucket: &[u8]) -> u64 {
        self.buckets.get(bucket).map_or(0, |&(count, _)| count)
    }

    pub fn set(&mut self, bucket: Bytes, count: u64, seq: u64) {
        if count == 0 {
            self.emptied.push_back((bucket.clone(), seq));
        }
        self.buckets.insert(bucket, (count, seq));
        if self.emptied.len() > MOST_EMPTIED
            && let Some((oldest, seq)) = self.emptied.pop_front()
            && self.buckets.get(&oldest) == Some(&(0, seq))
        {
            self.buckets.remove(&oldest);
        }
    }

    pub fn count(&self, prefix: &Key) -> u64 {
        self.under(prefix, &prefix.0)
            .map(|(_, (count, _))| count)
            .sum()
    }

    /// The buckets under `prefix` that have entries.
    pub fn live<'a>(&'a self, prefix: &'a Key) -> impl Iterator<Item = &'a Bytes> {
        self.under(prefix, &prefix.0)
            .filter(|(_, (count, _))| *count > 0)
            .map(|(bucket, _)| bucket)
    }

    /// The first bucket under `prefix`, from `first` on, that may have entries in the snapshot at `seq`.
    pub fn next_bucket(&self, prefix: &Key, first: &[u8], seq: u64) -> Option<Key> {
        let mut buckets = self.under(prefix, first);
        buckets
            .find(|&(_, &(count, changed))| count > 0 || changed > seq)
            .map(|(bucket, _)| Key(bucket.to_vec()))
    }

    fn under<'a>(
        &'a self,
        prefix: &'a Key,
        first: &[u8],
    ) -> impl Iterator<Item = (&'a Bytes, &'a (u64, u64))> + use<'a> {
        let rest = self
            .buckets
            .range::<[u8], _>((Bound::Included(first), Bound::Unbounded));
        rest.take_while(|(bucket, _)| bucket.starts_with(&prefix.0))
    }
}
