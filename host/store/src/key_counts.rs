//! Counts each key's runs that hold a slot, and its tasks that workers have claimed.
//!
//! There may be millions of keys. So unlike the index counts, these counts are only in the
//! database, and the writer reads the ones that it changes. A count of zero has no row.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures::future::try_join_all;
use reprise_core::Result;
use slatedb::{DbSnapshot, WriteBatch};

use crate::codec;
use crate::errors::from_slatedb;
use crate::keys::{self, Family};

/// Takes the changes to key counts out of `deltas`, and adds the new counts to the batch.
pub(crate) async fn move_to_batch(
    snapshot: &DbSnapshot,
    deltas: &mut BTreeMap<Bytes, i64>,
    batch: &mut WriteBatch,
) -> Result<()> {
    let is_key_count = |group: &Bytes| group.first() == Some(&(Family::KeyCounts as u8));
    let changed: Vec<(Bytes, i64)> = deltas
        .extract_if(.., |group, _| is_key_count(group))
        .filter(|(_, delta)| *delta != 0)
        .collect();
    let counts = try_join_all(changed.iter().map(|(row, _)| read(snapshot, row))).await?;
    for ((row, delta), count) in changed.into_iter().zip(counts) {
        match count.saturating_add_signed(delta) {
            0 => batch.delete(row),
            count => batch.put_bytes(row, codec::encode(&count)),
        }
    }
    Ok(())
}

async fn read(snapshot: &DbSnapshot, row: &[u8]) -> Result<u64> {
    match snapshot.get(row).await.map_err(from_slatedb)? {
        Some(value) => codec::decode(&value, || keys::describe(row)),
        None => Ok(0),
    }
}
