//! Scans, counts and searches one partition's indexes.
//!
//! A search reads the narrowest indexes that hold all of its matches, and filters the summaries of
//! the runs that it finds there.

use bytes::Bytes;
use futures::future::try_join_all;
use reprise_core::Result;
use reprise_core::catalog::Catalog;
use reprise_core::search::{IndexTerms, Query, Schema};
use reprise_store::Reader;
use reprise_store::index::{Index, IndexItem, position_before};

use crate::protocol::{Count, Matches, Scan, Search, SearchPage, merge_scans};

/// A search responds after about this many entries, and is then sent again. So no single request
/// takes long.
const ENTRIES_PER_PAGE: usize = 50_000;
const ENTRIES_PER_SCAN: usize = 1024;

pub(super) async fn scan_indexes(reader: &Reader, scan: &Scan) -> Result<Vec<IndexItem>> {
    let scans = scan
        .indexes
        .iter()
        .map(|index| reader.scan(index, scan.after.as_deref(), scan.limit));
    Ok(merge_scans(try_join_all(scans).await?, scan.limit))
}

pub(super) fn count_entries(reader: &Reader, count: &Count) -> Vec<u64> {
    reader.counts(&count.indexes)
}

pub(super) async fn search_runs(
    reader: &Reader,
    catalog: &Catalog,
    search: &Search,
) -> Result<SearchPage> {
    let schema = Schema::of(catalog.namespace(&search.namespace)?);
    let query = Query::parse(&search.query, &schema)?;
    let earliest = *query.time_range().start();
    // If the query sorts as the indexes do, the first matches are the best, and the scan can stop.
    let stop_at = if query.uses_index_order() {
        search.limit
    } else {
        None
    };
    let mut next_scan = Scan {
        indexes: indexes_to_read(search, &query),
        after: first_position(search, &query),
        limit: stop_at.unwrap_or(ENTRIES_PER_SCAN),
    };
    let mut matches = Matches::default();
    let mut entries_read = 0;
    while entries_read < ENTRIES_PER_PAGE {
        let items = scan_indexes(reader, &next_scan).await?;
        let has_more = items.len() == next_scan.limit
            && items.last().is_some_and(|last| last.time >= earliest);
        entries_read += items.len();
        next_scan.after = items.last().map(|last| last.position.clone());
        next_scan.limit = ENTRIES_PER_SCAN;
        for item in items {
            add_if_match(search, &query, item, &mut matches);
        }
        if !has_more || stop_at == Some(matches.first.len()) {
            return Ok(SearchPage {
                matches,
                read_up_to: None,
            });
        }
        tokio::task::yield_now().await;
    }
    Ok(SearchPage {
        matches,
        read_up_to: next_scan.after,
    })
}

fn indexes_to_read(search: &Search, query: &Query) -> Vec<Index> {
    let namespace = &search.namespace;
    if let Some(IndexTerms { attribute, terms }) = query.terms() {
        let index = |term| Index::Search {
            namespace: namespace.clone(),
            attribute: attribute.clone(),
            term,
        };
        return terms.into_iter().map(index).collect();
    }
    let statuses = search
        .statuses
        .iter()
        .filter(|&&status| query.allows_status(status));
    statuses
        .map(|&status| Index::Status(namespace.clone(), status))
        .collect()
}

/// Returns the position after which the scan begins.
fn first_position(search: &Search, query: &Query) -> Option<Bytes> {
    let mut position = Some(position_before(*query.time_range().end()));
    if query.uses_index_order() {
        position = position.max(search.after.clone());
    }
    position.max(search.read_up_to.clone())
}

fn add_if_match(search: &Search, query: &Query, item: IndexItem, matches: &mut Matches) {
    let Some(run) = item.summary else { return };
    if !search.statuses.contains(&run.status) || !query.matches(&run) {
        return;
    }
    *matches.counts.entry(run.status).or_default() += 1;
    let rank = Bytes::from([&query.sort_key(&run)[..], &item.position].concat());
    if search.after.as_ref().is_none_or(|after| rank > after) {
        matches.insert(rank, run, search.limit);
    }
}
