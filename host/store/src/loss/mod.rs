//! Finds objects that are missing from a store, before anything is written in their place.

mod accept;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use futures::TryStreamExt;
use reprise_core::{Error, Result};
use slatedb::VersionedManifest;

use crate::layout::{self, DatabaseObject};
use crate::marks::{self, PartitionMark};
use crate::objects::Objects;
use crate::store::Store;
use crate::{catalog_log, database, format};

/// What a partition has lost.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Loss {
    AllManifests,
    /// The newest manifest had this number.
    NewestManifest(u64),
    /// This is the first missing log object whose commits are in no table.
    Log(u64),
}

impl Loss {
    fn to_error(self, store: &Store, partition: u32) -> Error {
        let what = match self {
            Self::AllManifests => format!(
                "{} has no manifest, though it has been in use",
                layout::partition_folder(partition)
            ),
            Self::NewestManifest(number) => {
                format!("{} is missing", layout::manifest_path(partition, number))
            }
            Self::Log(number) => format!("{} is missing", layout::log_path(partition, number)),
        };
        lost(store.location(), &what)
    }
}

pub(crate) fn lost(location: &str, what: &str) -> Error {
    Error::corrupt(format!(
        "the store {location} is damaged ({what}); put back what is missing, or restore a backup; \
         to go on without it, stop the daemons and run `reprise accept-loss`"
    ))
}

/// A partition's objects, as they were found.
pub(crate) struct Inspection {
    /// The first release writes no mark.
    pub mark: Option<PartitionMark>,
    pub manifest: Option<VersionedManifest>,
    loss: Option<Loss>,
}

/// Returns an error if the partition has lost objects. `known` is how far the caller knows it to
/// have reached, which may be further than its stored mark.
pub(crate) async fn check_partition(
    store: &Store,
    partition: u32,
    known: PartitionMark,
) -> Result<Inspection> {
    let inspection = inspect(store, partition, known).await?;
    match inspection.loss {
        Some(loss) => Err(loss.to_error(store, partition)),
        None => Ok(inspection),
    }
}

/// Another daemon may be writing meanwhile, so the order of the reads matters. What the mark names
/// was written before the log is listed. And whatever has been collected from the log by then is
/// covered by the manifest, which is read last.
async fn inspect(store: &Store, partition: u32, known: PartitionMark) -> Result<Inspection> {
    let objects = store.objects();
    let mark: Option<PartitionMark> =
        marks::read(objects, &marks::partition_path(partition)).await?;
    let mut reached = mark.unwrap_or_default();
    reached.advance(DatabaseObject::Log(known.log));
    reached.advance(DatabaseObject::Manifest(known.manifest));

    let mut was_used = reached != PartitionMark::default();
    if !was_used {
        // Without a mark, the objects that are left are the only evidence.
        was_used = has_table_or_log(objects, partition).await?;
        // The compactor starts after the first fence has been written.
        let manifest = database::read_manifest(store, partition).await?;
        if manifest.is_some_and(|manifest| manifest.compactor_epoch() > 0) {
            reached.log = 1;
        }
    }

    let log = list_log(objects, partition).await?;
    let manifest = database::read_manifest(store, partition).await?;
    let loss = match &manifest {
        None if was_used => Some(Loss::AllManifests),
        None => None,
        Some(manifest) if manifest.id() < reached.manifest => {
            Some(Loss::NewestManifest(reached.manifest))
        }
        Some(manifest) => find_missing_log(store, partition, manifest, &log, reached.log).await?,
    };
    Ok(Inspection {
        mark,
        manifest,
        loss,
    })
}

async fn find_missing_log(
    store: &Store,
    partition: u32,
    manifest: &VersionedManifest,
    log: &BTreeSet<u64>,
    reached: u64,
) -> Result<Option<Loss>> {
    // The manifest too records how far the log had reached when it was written.
    let reached = reached.max(manifest.next_wal_sst_id().saturating_sub(1));
    let last = log.last().map_or(reached, |&listed| listed.max(reached));
    let first = manifest.replay_after_wal_id().saturating_add(1);
    for number in first..=last {
        // A listing may skip an object that is written while it runs.
        let path = layout::log_path(partition, number);
        if log.contains(&number) || store.objects().exists(&path).await? {
            continue;
        }
        // The object may also have been flushed and collected just now.
        let latest = database::read_manifest(store, partition).await?;
        if latest.is_none_or(|latest| latest.replay_after_wal_id() < number) {
            return Ok(Some(Loss::Log(number)));
        }
    }
    Ok(None)
}

async fn list_log(objects: &Objects, partition: u32) -> Result<BTreeSet<u64>> {
    let folder = format!("{}/wal", layout::partition_folder(partition));
    let mut numbers = BTreeSet::new();
    for path in objects.list(&folder).await? {
        if let Some((_, DatabaseObject::Log(number))) = layout::parse_database_object(&path) {
            numbers.insert(number);
        }
    }
    Ok(numbers)
}

async fn has_table_or_log(objects: &Objects, partition: u32) -> Result<bool> {
    let mut paths = objects.stream_paths(&layout::partition_folder(partition));
    while let Some(path) = paths.try_next().await? {
        if let Some((_, DatabaseObject::Table | DatabaseObject::Log(_))) =
            layout::parse_database_object(&path)
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Returns whether the location has objects that only a store would have.
pub(crate) async fn has_data(objects: &Objects) -> Result<bool> {
    for folder in ["catalog", marks::FOLDER, "partitions"] {
        let mut paths = objects.stream_paths(folder);
        while let Some(path) = paths.try_next().await? {
            if catalog_log::parse_path(&path).is_some() || partition_of(&path).is_some() {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Returns the partition of a mark, or of a database's object.
fn partition_of(path: &str) -> Option<u32> {
    match path.strip_prefix("marks/partitions/") {
        Some(number) => number.parse().ok(),
        None => Some(layout::parse_database_object(path)?.0),
    }
}

pub(crate) fn missing_format(location: &str) -> Error {
    lost(location, "it has data, but its object `format` is missing")
}

impl Store {
    /// Checks that the object `format` is still there and whole. Daemons read it only as they
    /// start.
    pub async fn check_format(&self) -> Result<()> {
        match self.objects().get(format::PATH).await? {
            Some(stored) => format::Format::decode(&stored, self.location()).map(drop),
            None => Err(missing_format(self.location())),
        }
    }
}
