//! How records become bytes: a format version, a byte for the layout, and MessagePack with named fields.
//!
//! Runs and edits deny unknown fields, so that a daemon never drops what a newer one wrote. Index values, which
//! are made from the runs, need not.

use bytes::Bytes;
use reprise_core::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) const FORMAT: u8 = 1;

const INLINE: u8 = 0;
/// The record is in an object of its own. The rest is that object's path, which ends in its SHA-256.
const POINTER: u8 = 1;
/// A CRC-32 comes first. For records outside SlateDB, which has its own checksums.
const CHECKED: u8 = 2;

pub(crate) fn encode(record: &impl Serialize) -> Bytes {
    let mut bytes = Vec::with_capacity(1024);
    bytes.extend([FORMAT, INLINE]);
    rmp_serde::encode::write_named(&mut bytes, record).expect("records have a MessagePack form");
    // It may stay in a memtable for long, so it takes no spare room with it.
    bytes.into_boxed_slice().into()
}

pub(crate) fn encode_checked(record: &impl Serialize) -> Bytes {
    let body = encode(record).slice(2..);
    [
        &[FORMAT, CHECKED][..],
        &crc32fast::hash(&body).to_be_bytes(),
        &body,
    ]
    .concat()
    .into()
}

pub(crate) fn pointer_to(path: &str) -> Bytes {
    [&[FORMAT, POINTER], path.as_bytes()].concat().into()
}

/// The object that holds this record, if it is not inline.
pub(crate) fn pointer(bytes: &[u8]) -> Option<&str> {
    bytes
        .strip_prefix(&[FORMAT, POINTER])
        .and_then(|path| str::from_utf8(path).ok())
}

/// `name` says where the bytes came from, for the error.
pub(crate) fn decode<T: DeserializeOwned>(
    bytes: &[u8],
    name: impl FnOnce() -> String,
) -> Result<T> {
    let body = match bytes {
        [FORMAT, INLINE, body @ ..] => body,
        [FORMAT, CHECKED, a, b, c, d, body @ ..]
            if crc32fast::hash(body).to_be_bytes() == [*a, *b, *c, *d] =>
        {
            body
        }
        [format, ..] if *format > FORMAT => {
            return Err(foreign(&name(), format_args!("format {format}")));
        }
        _ => return Err(damaged(&name(), "its header or checksum is wrong")),
    };
    rmp_serde::from_slice(body).map_err(|error| foreign(&name(), error))
}

/// A backup is the wrong remedy if the store is sound: restoring it would lose what was written since.
fn foreign(name: &str, why: impl std::fmt::Display) -> Error {
    Error::corrupt(format!(
        "{name} is damaged, or needs a newer Reprise ({why}); upgrade if one has served this store, or else restore \
         it from a backup"
    ))
}

pub(crate) fn damaged(name: &str, why: impl std::fmt::Display) -> Error {
    Error::corrupt(format!(
        "{name} is damaged ({why}); restore it from a backup"
    ))
}
