//! Encodes and decodes records. A record is a format version, a byte for the layout, and
//! MessagePack with named fields.
//!
//! Runs and catalog edits deny unknown fields, so that a daemon never drops what a newer daemon
//! wrote. Index values may ignore unknown fields, because they are derived from the runs.

use bytes::Bytes;
use reprise_core::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) const FORMAT: u8 = 1;

// The layouts.
/// The MessagePack follows directly.
const INLINE: u8 = 0;
/// The record is in a payload object. The remaining bytes are that object's path, which ends in its
/// SHA-256.
const POINTER: u8 = 1;
/// A CRC-32 comes before the MessagePack. Only records outside SlateDB need this, because SlateDB
/// has its own checksums.
const CHECKSUMMED: u8 = 2;

pub(crate) fn encode(record: &impl Serialize) -> Bytes {
    let mut bytes = Vec::with_capacity(1024);
    bytes.extend([FORMAT, INLINE]);
    rmp_serde::encode::write_named(&mut bytes, record).expect("records have a MessagePack form");
    // The record may stay in a memtable for a long time, so its spare capacity is released.
    bytes.into_boxed_slice().into()
}

pub(crate) fn encode_checked(record: &impl Serialize) -> Bytes {
    let body = encode(record).slice(2..);
    let checksum = crc32fast::hash(&body).to_be_bytes();
    [&[FORMAT, CHECKSUMMED][..], &checksum, &body]
        .concat()
        .into()
}

pub(crate) fn encode_pointer(path: &str) -> Bytes {
    [&[FORMAT, POINTER], path.as_bytes()].concat().into()
}

/// If the record is a pointer, returns the path of the payload that it points to.
pub(crate) fn payload_path(bytes: &[u8]) -> Option<&str> {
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
        [FORMAT, CHECKSUMMED, a, b, c, d, body @ ..]
            if crc32fast::hash(body).to_be_bytes() == [*a, *b, *c, *d] =>
        {
            body
        }
        [format, ..] if *format > FORMAT => {
            return Err(damaged_or_newer(&name(), format_args!("format {format}")));
        }
        _ => return Err(damaged(&name(), "its header or checksum is wrong")),
    };
    rmp_serde::from_slice(body).map_err(|error| damaged_or_newer(&name(), error))
}

/// The error names both causes. If the store is not damaged, restoring a backup would lose what has
/// been written since the backup.
fn damaged_or_newer(name: &str, reason: impl std::fmt::Display) -> Error {
    Error::corrupt(format!(
        "{name} is damaged, or needs a newer Reprise ({reason}); upgrade if one has served this \
         store, or else restore it from a backup"
    ))
}

pub(crate) fn damaged(name: &str, reason: impl std::fmt::Display) -> Error {
    Error::corrupt(format!(
        "{name} is damaged ({reason}); restore it from a backup"
    ))
}
