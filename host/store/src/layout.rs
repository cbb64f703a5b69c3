//! Tells a store's own objects from foreign files, such as `Thumbs.db` or an editor's backup.

use std::fmt::Display;

use futures::future::ready;
use futures::stream::{BoxStream, StreamExt};
use object_store::{Error, ObjectMeta, Result};

const NUMBER_DIGITS: usize = 20;
const ULID_CHARACTERS: usize = 26;

/// An object of a partition's database.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DatabaseObject {
    Log(u64),
    Manifest(u64),
    Table,
    /// The state of the compactor or of the garbage collector.
    UpkeepState,
}

pub(crate) fn partition_folder(partition: u32) -> String {
    format!("partitions/{partition}")
}

pub(crate) fn log_path(partition: u32, number: u64) -> String {
    format!("partitions/{partition}/wal/{number:020}.sst")
}

pub(crate) fn manifest_path(partition: u32, number: u64) -> String {
    format!("partitions/{partition}/manifest/{number:020}.manifest")
}

pub(crate) fn table_path(partition: u32, ulid: impl Display) -> String {
    format!("partitions/{partition}/compacted/{ulid}.sst")
}

/// Returns the object's partition and kind, or `None` if it belongs to no database.
pub(crate) fn parse_database_object(path: &str) -> Option<(u32, DatabaseObject)> {
    let parts: Vec<&str> = path.split('/').collect();
    let ["partitions", partition, folder, file] = parts[..] else {
        return None;
    };
    let (stem, extension) = file.split_once('.')?;
    let object = match (folder, extension) {
        ("wal", "sst") => DatabaseObject::Log(parse_number(stem)?),
        ("manifest", "manifest") => DatabaseObject::Manifest(parse_number(stem)?),
        ("compacted", "sst") if is_ulid(stem) => DatabaseObject::Table,
        ("compactions", "compactions") if parse_number(stem).is_some() => {
            DatabaseObject::UpkeepState
        }
        (_, "boundary") => DatabaseObject::UpkeepState,
        _ => return None,
    };
    Some((partition.parse().ok()?, object))
}

/// Parses the name of a numbered object, which is always padded with zeros.
pub(crate) fn parse_number(name: &str) -> Option<u64> {
    if name.len() != NUMBER_DIGITS || !name.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    name.parse().ok()
}

fn is_ulid(name: &str) -> bool {
    name.len() == ULID_CHARACTERS && name.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

/// Skips the files of a folder whose names no object can have, such as macOS's `Icon\r`. This is
/// not for a bucket, where the same error stands for a whole page of the listing.
pub(crate) fn skip_invalid_names(
    listing: BoxStream<'static, Result<ObjectMeta>>,
) -> BoxStream<'static, Result<ObjectMeta>> {
    listing
        .filter(|entry| ready(!matches!(entry, Err(Error::InvalidPath { .. }))))
        .boxed()
}
