//! Lists and counts the runs of all partitions. It reads only the indexes.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures::future::try_join_all;
use reprise_core::view::{ListedRun, Summary};
use reprise_core::{Error, Namespace, Result, Status, Time};
use reprise_store::index::{Index, IndexItem};
use serde::Serialize;
use utoipa::ToSchema;

use super::base::Client;
use crate::protocol::{Count, Matches, Scan, Search, merge_scans};

/// Selects runs.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// If this is empty, runs of every status are selected.
    pub statuses: Vec<Status>,
    pub query: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Runs)]
pub struct Page {
    pub runs: Vec<ListedRun>,
    /// Pass this as `after` to get the next page.
    pub next: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Counts {
    pub total: u64,
    pub statuses: BTreeMap<Status, u64>,
}

impl Filter {
    /// Selects the open runs that match a query, or all open runs.
    pub(crate) fn open_runs(query: Option<String>) -> Self {
        let statuses = Status::ALL
            .into_iter()
            .filter(|status| !status.is_closed())
            .collect();
        Self { statuses, query }
    }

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

    /// Returns `None` if the filter has no query, and so the status indexes are enough.
    fn search(&self, namespace: &Namespace) -> Option<Search> {
        Some(Search {
            query: self.query.clone()?,
            namespace: namespace.clone(),
            statuses: self.statuses(),
            after: None,
            limit: None,
            read_up_to: None,
        })
    }
}

impl Client {
    pub async fn list(
        &self,
        namespace: &Namespace,
        filter: &Filter,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Page> {
        self.catalog().namespace(namespace)?;
        let after = after.map(decode_cursor).transpose()?;
        // One more run than the page holds shows whether there is a next page.
        let mut runs = self.first_runs(namespace, filter, after, limit + 1).await?;
        let mut next = None;
        if runs.len() > limit {
            runs.pop_last();
            next = runs.keys().next_back().map(hex::encode);
        }
        Ok(Page {
            runs: runs.into_values().map(ListedRun::from).collect(),
            next,
        })
    }

    /// Returns the first runs after a cursor. The key of each run is its own cursor.
    async fn first_runs(
        &self,
        namespace: &Namespace,
        filter: &Filter,
        after: Option<Bytes>,
        limit: usize,
    ) -> Result<BTreeMap<Bytes, Summary>> {
        if let Some(search) = filter.search(namespace) {
            let matches = self
                .search(Search {
                    after,
                    limit: Some(limit),
                    ..search
                })
                .await?;
            return Ok(matches.first);
        }
        let items = self
            .scan(Scan {
                indexes: filter.indexes(namespace),
                after,
                limit,
            })
            .await?;
        Ok(items
            .into_iter()
            .filter_map(|item| Some((item.position, item.summary?)))
            .collect())
    }

    pub async fn count(&self, namespace: &Namespace, filter: &Filter) -> Result<Counts> {
        self.catalog().namespace(namespace)?;
        let statuses = filter.statuses();
        let counts: Vec<u64> = match filter.search(namespace) {
            Some(search) => {
                let counts = self.search(search).await?.counts;
                statuses
                    .iter()
                    .map(|status| counts.get(status).copied().unwrap_or(0))
                    .collect()
            }
            None => self.count_entries(filter.indexes(namespace)).await?,
        };
        Ok(Counts {
            total: counts.iter().sum(),
            statuses: statuses.into_iter().zip(counts).collect(),
        })
    }

    /// Returns when a run next needs to be loaded, if ever. While any run has work in progress,
    /// that time is now or earlier.
    pub async fn next_due(&self) -> Result<Option<Time>> {
        let scan = Scan {
            indexes: vec![Index::Busy, Index::Timer],
            after: None,
            limit: 1,
        };
        let first = self.scan(scan).await?;
        Ok(first.first().map(|item| item.time))
    }

    /// Scans every partition, and merges the results.
    pub(crate) async fn scan(&self, scan: Scan) -> Result<Vec<IndexItem>> {
        let limit = scan.limit;
        let scans = self.router().send_to_all(scan).await?;
        Ok(merge_scans(scans, limit))
    }

    /// Returns how many entries each index has in all partitions together.
    pub(crate) async fn count_entries(&self, indexes: Vec<Index>) -> Result<Vec<u64>> {
        let mut totals = vec![0; indexes.len()];
        for counts in self.router().send_to_all(Count { indexes }).await? {
            for (total, count) in totals.iter_mut().zip(counts) {
                *total += count;
            }
        }
        Ok(totals)
    }

    async fn search(&self, search: Search) -> Result<Matches> {
        let searches = self
            .router()
            .partitions()
            .map(|partition| self.search_partition(partition, search.clone()));
        let mut all = Matches::default();
        for matches in try_join_all(searches).await? {
            all.merge(matches, search.limit);
        }
        Ok(all)
    }

    async fn search_partition(&self, partition: u32, mut search: Search) -> Result<Matches> {
        let mut matches = Matches::default();
        loop {
            let page = self.router().send(partition, search.clone()).await?;
            matches.merge(page.matches, search.limit);
            if page.read_up_to.is_none() {
                return Ok(matches);
            }
            search.read_up_to = page.read_up_to;
        }
    }
}

fn decode_cursor(text: &str) -> Result<Bytes> {
    match hex::decode(text) {
        Ok(position) => Ok(position.into()),
        Err(_) => Err(Error::invalid(
            "`after` is not the `next` of an earlier page",
        )),
    }
}
