//! Lists and counts runs over all partitions, from the indexes alone.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::view::{ListedRun, Summary};
use reprise_core::{Error, Namespace, Result, Status};
use reprise_store::Reader;
use reprise_store::index::{Found, Index};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Engine;
use crate::routing::Question;
use crate::search::Search;
use crate::shard::Shard;

/// Which runs. With no statuses, those of any.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub statuses: Vec<Status>,
    pub query: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Runs)]
pub struct Page {
    pub runs: Vec<ListedRun>,
    /// Pass it as `after` for the next page.
    pub next: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Counts {
    pub total: u64,
    pub statuses: BTreeMap<Status, u64>,
}

/// The first entries of several indexes together, after a position, from one snapshot.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scan {
    pub indexes: Vec<Index>,
    pub after: Option<Bytes>,
    pub limit: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Count(pub Vec<Index>);

fn merge(lists: Vec<Vec<Found>>, limit: usize) -> Vec<Found> {
    let mut found: Vec<Found> = lists.into_iter().flatten().collect();
    found.sort_by(|a, b| a.position.cmp(&b.position));
    // A run with several keywords is in the index of each.
    found.dedup_by(|a, b| a.position == b.position);
    found.truncate(limit);
    found
}

impl Scan {
    pub async fn read(&self, reader: &Reader) -> Result<Vec<Found>> {
        let scans = self
            .indexes
            .iter()
            .map(|index| reader.scan(index, self.after.as_deref(), self.limit));
        Ok(merge(
            futures::future::try_join_all(scans).await?,
            self.limit,
        ))
    }
}

#[async_trait]
impl Question for Scan {
    const NAME: &'static str = "scan";
    type Answer = Vec<Found>;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Vec<Found>> {
        self.read(&shard.partition.reader()).await
    }
}

#[async_trait]
impl Question for Count {
    const NAME: &'static str = "count";
    type Answer = Vec<u64>;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Vec<u64>> {
        let reader = shard.partition.reader();
        Ok(self.0.iter().map(|index| reader.count(index)).collect())
    }
}

impl Filter {
    fn statuses(&self) -> Vec<Status> {
        Status::ALL
            .into_iter()
            .filter(|status| self.statuses.is_empty() || self.statuses.contains(status))
            .collect()
    }

    fn indexes(&self, namespace: &Namespace) -> Vec<Index> {
        self.statuses()
            .into_iter()
            .map(|status| Index::Status(namespace.clone(), status))
            .collect()
    }

    fn search(&self, namespace: &Namespace) -> Option<Search> {
        let (namespace, statuses, query) =
            (namespace.clone(), self.statuses(), self.query.clone()?);
        Some(Search {
            namespace,
            statuses,
            query,
            after: None,
            limit: None,
            read_up_to: None,
        })
    }
}

impl Engine {
    /// Scans every partition, and merges what they find.
    pub(crate) async fn scan(&self, scan: Scan) -> Result<Vec<Found>> {
        let limit = scan.limit;
        Ok(merge(self.ask_all(scan).await?, limit))
    }

    /// How many entries each index has in all partitions.
    pub(crate) async fn count_entries(&self, indexes: Vec<Index>) -> Result<Vec<u64>> {
        let places = 0..indexes.len();
        let counts = self.ask_all(Count(indexes)).await?;
        Ok(places
            .map(|place| counts.iter().filter_map(|counts| counts.get(place)).sum())
            .collect())
    }

    pub async fn list(
        &self,
        namespace: &Namespace,
        filter: &Filter,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Page> {
        self.catalog().space(namespace)?;
        let invalid = |_| Error::invalid("`after` is not the `next` of an earlier page");
        let after = after
            .map(hex::decode)
            .transpose()
            .map_err(invalid)?
            .map(Bytes::from);
        let mut runs: Vec<(Bytes, Summary)> = match filter.search(namespace) {
            Some(search) => self
                .search(Search {
                    after,
                    limit: Some(limit + 1),
                    ..search
                })
                .await?
                .first
                .into_iter()
                .collect(),
            None => {
                let found = self
                    .scan(Scan {
                        indexes: filter.indexes(namespace),
                        after,
                        limit: limit + 1,
                    })
                    .await?;
                found
                    .into_iter()
                    .filter_map(|found| Some((found.position, found.summary?)))
                    .collect()
            }
        };
        let has_more = runs.len() > limit;
        runs.truncate(limit);
        let next = runs
            .last()
            .filter(|_| has_more)
            .map(|(rank, _)| hex::encode(rank));
        Ok(Page {
            runs: runs.into_iter().map(|(_, run)| run.into()).collect(),
            next,
        })
    }

    pub async fn count(&self, namespace: &Namespace, filter: &Filter) -> Result<Counts> {
        self.catalog().space(namespace)?;
        let counts = match filter.search(namespace) {
            Some(search) => {
                let counts = self.search(search).await?.counts;
                filter
                    .statuses()
                    .iter()
                    .map(|status| counts.get(status).copied().unwrap_or(0))
                    .collect()
            }
            None => self.count_entries(filter.indexes(namespace)).await?,
        };
        Ok(Counts {
            total: counts.iter().sum(),
            statuses: filter.statuses().into_iter().zip(counts).collect(),
        })
    }
}

#[cfg(test)]
mod properties {
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};
    use reprise_core::{RunKey, Time};

    use super::*;

    fn found(position: &[u8]) -> Found {
        let run = RunKey {
            namespace: Namespace::default(),
            id: "run".parse().unwrap(),
        };
        Found {
            position: position.to_vec().into(),
            time: Time::default(),
            run,
            site: None,
            summary: None,
        }
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

        #[test]
        fn one_cursor_pages_through_all_partitions(
            homes in btree_map(vec(0..3_u8, 1..5), 0..4_u32, 0..40), limit in 1..6_usize,
        ) {
            let mut read: Vec<Bytes> = Vec::new();
            for _ in 0..homes.len().div_ceil(limit) + 1 {
                let rest = homes.iter().filter(|(position, _)| read.last().is_none_or(|after| position[..] > after[..]));
                let scan = |partition| {
                    let own = rest.clone().filter(|(_, home)| **home == partition);
                    own.take(limit).map(|(position, _)| found(position)).collect()
                };
                let page = merge((0..4).map(scan).collect(), limit);
                read.extend(page.into_iter().map(|found| found.position));
            }
            prop_assert_eq!(read, Vec::from_iter(homes.into_keys()));
        }
    }
}
