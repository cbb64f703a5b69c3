//! Reads of a partition's indexes, and how the results of several partitions are merged.

use std::collections::BTreeMap;

use bytes::Bytes;
use reprise_core::view::Summary;
use reprise_core::{Namespace, Status, serde_as_tuple};
use reprise_store::index::{Index, IndexItem};
use serde::{Deserialize, Serialize};

/// Reads the first entries after a position. Several indexes are merged, from one snapshot.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scan {
    pub indexes: Vec<Index>,
    pub after: Option<Bytes>,
    pub limit: usize,
}

/// Counts the entries of each index.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Count {
    pub indexes: Vec<Index>,
}

/// Finds the runs that match a search query.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Search {
    pub namespace: Namespace,
    pub statuses: Vec<Status>,
    pub query: String,
    /// Only runs that rank after this are returned.
    pub after: Option<Bytes>,
    /// How many matches to return. Without a limit, all matches are counted and none is returned.
    pub limit: Option<usize>,
    /// The position in the indexes up to which the previous page has read.
    pub read_up_to: Option<Bytes>,
}

pub(crate) struct SearchPage {
    pub matches: Matches,
    /// If the search is not complete, send it again with this position.
    pub read_up_to: Option<Bytes>,
}

serde_as_tuple!(SearchPage {
    matches,
    read_up_to
});

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Matches {
    /// The best matches by rank. Ranks can be compared across partitions.
    pub first: BTreeMap<Bytes, Summary>,
    pub counts: BTreeMap<Status, u64>,
}

impl Matches {
    /// Adds a match, and keeps only the first `limit` matches.
    pub fn insert(&mut self, rank: Bytes, run: Summary, limit: Option<usize>) {
        self.first.insert(rank, run);
        if self.first.len() > limit.unwrap_or(0) {
            self.first.pop_last();
        }
    }

    pub fn merge(&mut self, other: Self, limit: Option<usize>) {
        for (rank, run) in other.first {
            self.insert(rank, run, limit);
        }
        for (status, count) in other.counts {
            *self.counts.entry(status).or_default() += count;
        }
    }
}

/// Returns the first `limit` items of several scans, in the order of their positions.
pub(crate) fn merge_scans(scans: Vec<Vec<IndexItem>>, limit: usize) -> Vec<IndexItem> {
    let mut items: Vec<IndexItem> = scans.into_iter().flatten().collect();
    items.sort_by(|a, b| a.position.cmp(&b.position));
    // A run with several keywords is in the index of each.
    items.dedup_by(|a, b| a.position == b.position);
    items.truncate(limit);
    items
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};
    use reprise_core::{RunKey, Time};

    use super::*;

    fn item(position: &[u8]) -> IndexItem {
        let run = RunKey {
            namespace: Namespace::default(),
            id: "run".parse().unwrap(),
        };
        IndexItem {
            position: position.to_vec().into(),
            time: Time::default(),
            run,
            operation_key: None,
            summary: None,
        }
    }

    /// What each of four partitions returns. `owners` gives the partition of each position.
    fn scan_all(
        owners: &BTreeMap<Vec<u8>, u32>,
        after: Option<&Bytes>,
        limit: usize,
    ) -> Vec<Vec<IndexItem>> {
        let mut scans = vec![Vec::new(); 4];
        for (position, &partition) in owners {
            let scan = &mut scans[partition as usize];
            if after.is_none_or(|after| position[..] > after[..]) && scan.len() < limit {
                scan.push(item(position));
            }
        }
        scans
    }

    proptest! {
        #![proptest_config(Config {
            rng_seed: RngSeed::Fixed(7),
            failure_persistence: None,
            ..Config::default()
        })]

        #[test]
        fn one_cursor_pages_through_all_partitions(
            owners in btree_map(vec(0..3_u8, 1..5), 0..4_u32, 0..40),
            limit in 1..6_usize,
        ) {
            let mut read: Vec<Bytes> = Vec::new();
            for _ in 0..owners.len().div_ceil(limit) + 1 {
                let page = merge_scans(scan_all(&owners, read.last(), limit), limit);
                read.extend(page.into_iter().map(|item| item.position));
            }
            prop_assert_eq!(read, Vec::from_iter(owners.into_keys()));
        }
    }
}
