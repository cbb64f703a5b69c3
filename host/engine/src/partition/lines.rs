//! Reads one partition's part of the lines in which runs and tasks wait by key.

use futures::future::try_join_all;
use reprise_core::Result;
use reprise_store::Reader;
use reprise_store::index::IndexItem;
use reprise_store::lines::LineId;

use crate::protocol::{CountRunning, ListLines, ReadLines};

pub(super) async fn list(reader: &Reader, request: &ListLines) -> Result<Vec<LineId>> {
    reader
        .list_lines(&request.lines, &request.from, request.limit)
        .await
}

pub(super) async fn read(reader: &Reader, request: &ReadLines) -> Result<Vec<Vec<IndexItem>>> {
    let reads = request.reads.iter();
    try_join_all(reads.map(|read| reader.read_line(&request.lines, &read.line, read.limit))).await
}

pub(super) async fn count_running(reader: &Reader, request: &CountRunning) -> Result<Vec<u64>> {
    let keys = request.keys.iter();
    try_join_all(keys.map(|key| reader.count_running(&request.lines, key.as_ref()))).await
}
