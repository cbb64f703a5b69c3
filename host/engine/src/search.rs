//! Answers queries. Each partition reads the narrowest indexes that hold all matches, and filters their summaries.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::try_join_all;
use reprise_core::search::{Query, Schema};
use reprise_core::view::Summary;
use reprise_core::{Namespace, Result, Status};
use reprise_store::index::{Found, Index, position_before};
use serde::{Deserialize, Serialize};

use crate::Engine;
use crate::listing::Scan;
use crate::routing::Question;
use crate::shard::Shard;

/// A partition answers after about this many entries, and is asked again. So no answer takes long.
const ENTRIES_PER_ANSWER: usize = 50_000;
const ENTRIES_PER_SCAN: usize = 1024;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Search {
    pub namespace: Namespace,
    pub statuses: Vec<Status>,
    pub query: String,
    /// Only runs that rank after this.
    pub after: Option<Bytes>,
    /// How many of the first matches to give. With none, all are counted.
    pub limit: Option<usize>,
    /// The position in the indexes up to which an earlier answer has read.
    pub read_up_to: Option<Bytes>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Matches {
    /// By rank, which is the same in every partition.
    pub first: BTreeMap<Bytes, Summary>,
    pub counts: BTreeMap<Status, u64>,
}

impl Matches {
    fn keep(&mut self, rank: Bytes, run: Summary, limit: Option<usize>) {
        self.first.insert(rank, run);
        if Some(self.first.len()) > limit {
            self.first.pop_last();
        }
    }

    fn absorb(&mut self, other: Self, limit: Option<usize>) {
        other
            .first
            .into_iter()
            .for_each(|(rank, run)| self.keep(rank, run, limit));
        other
            .counts
            .into_iter()
            .for_each(|(status, count)| *self.counts.entry(status).or_default() += count);
    }
}

impl Search {
    fn indexes(&self, query: &Query) -> Vec<Index> {
        let namespace = || self.namespace.clone();
        if let Some((attribute, terms)) = query.terms() {
            let index = |term| Index::Search {
                namespace: namespace(),
                attribute: attribute.clone(),
                term,
            };
            return terms.into_iter().map(index).collect();
        }
        let statuses = self.statuses.iter().filter(|&&status| query.allows(status));
        statuses
            .map(|&status| Index::Status(namespace(), status))
            .collect()
    }

    /// The position after which there is something to read.
    fn start(&self, query: &Query) -> Option<Bytes> {
        let window = position_before(*query.window().end());
        let cursor = self.after.clone().filter(|_| query.follows_indexes());
        Some(window).max(cursor).max(self.read_up_to.clone())
    }

    fn consider(&self, query: &Query, found: Found, matches: &mut Matches) {
        let Some(run) = found
            .summary
            .filter(|run| self.statuses.contains(&run.status) && query.matches(run))
        else {
            return;
        };
        *matches.counts.entry(run.status).or_default() += 1;
        let rank = Bytes::from([&query.rank(&run)[..], &found.position].concat());
        if self.after.as_ref().is_none_or(|after| rank > after) {
            matches.keep(rank, run, self.limit);
        }
    }
}

#[async_trait]
impl Question for Search {
    const NAME: &'static str = "search";
    /// With how far it has read, unless that is far enough.
    type Answer = (Matches, Option<Bytes>);

    async fn answer(self, shard: &Arc<Shard>) -> Result<Self::Answer> {
        let query = Query::parse(
            &self.query,
            &Schema::of(shard.engine.catalog().space(&self.namespace)?),
        )?;
        let (reader, earliest) = (shard.partition.reader(), *query.window().start());
        let enough = self.limit.filter(|_| query.follows_indexes());
        let limit = enough.unwrap_or(ENTRIES_PER_SCAN);
        let mut scan = Scan {
            indexes: self.indexes(&query),
            after: self.start(&query),
            limit,
        };
        let (mut matches, mut read) = (Matches::default(), 0);
        while read < ENTRIES_PER_ANSWER {
            let entries = scan.read(&reader).await?;
            let goes_on = entries.len() == scan.limit
                && entries.last().is_some_and(|last| last.time >= earliest);
            read += entries.len();
            (scan.after, scan.limit) = (
                entries.last().map(|last| last.position.clone()),
                ENTRIES_PER_SCAN,
            );
            entries
                .into_iter()
                .for_each(|found| self.consider(&query, found, &mut matches));
            if !goes_on || enough == Some(matches.first.len()) {
                return Ok((matches, None));
            }
            tokio::task::yield_now().await;
        }
        Ok((matches, scan.after))
    }
}

impl Engine {
    pub(crate) async fn search(&self, search: Search) -> Result<Matches> {
        let in_partition = |partition| {
            let mut search = search.clone();
            async move {
                let mut matches = Matches::default();
                loop {
                    let (more, read_up_to) = self.ask(partition, search.clone()).await?;
                    matches.absorb(more, search.limit);
                    if read_up_to.is_none() {
                        return Ok::<_, reprise_core::Error>(matches);
                    }
                    search.read_up_to = read_up_to;
                }
            }
        };
        let mut all = Matches::default();
        for matches in try_join_all((0..self.store.partitions()).map(in_partition)).await? {
            all.absorb(matches, search.limit);
        }
        Ok(all)
    }
}
