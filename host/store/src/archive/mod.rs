//! A whole store as one file, for backup and for moving it.
//!
//! The file is a line of text and then frames: a length, and a record with a checksum. It holds no indexes, and nothing
//! that depends on the number of partitions.

mod cut;
mod export;
mod import;

use bytes::Bytes;
use reprise_core::{Digest, Error, Result};
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

pub use self::cut::ExportSnapshot;
pub use self::export::Export;
use crate::codec;
use crate::keys::Family;

const HEADING: &[u8] = b"reprise export\n";

/// A key and its value.
#[derive(Clone, Debug)]
pub struct Row {
    pub key: Bytes,
    pub value: Bytes,
}

reprise_core::serde_as_tuple!(Row { key, value });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    /// A revision of the catalog, a component or a payload.
    Object { path: String, bytes: Bytes },
    /// A run's root, a page of its history, a receipt or a note.
    Row { key: Bytes, value: Bytes },
    /// The SHA-256 of all the records before it.
    End(Digest),
}

/// What an export has in it.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct ExportSummary {
    pub runs: u64,
    pub components: u64,
}

impl ExportSummary {
    /// Reads an export to its end, and refuses one that is not whole and sound.
    pub async fn read(file: impl AsyncRead + Unpin) -> Result<Self> {
        let (mut frames, mut carried) = (Frames::open(file).await?, Self::default());
        while let Some(record) = frames.read().await? {
            match record {
                Record::Object { path, .. } if path.starts_with("components/") => {
                    carried.components += 1
                }
                Record::Row { key, .. } if key.starts_with(&[Family::Root as u8]) => {
                    carried.runs += 1
                }
                _ => {}
            }
        }
        Ok(carried)
    }
}

/// A file of records, with the hash of those so far.
struct Frames<F> {
    file: F,
    hash: Sha256,
}

impl<F> Frames<F> {
    fn digest(&self) -> Digest {
        Digest::of(&self.hash.clone().finalize())
    }
}

fn unwritable(error: std::io::Error) -> Error {
    Error::unavailable(format!("cannot write the export: {error}"))
}

fn unreadable(error: std::io::Error) -> Error {
    match error.kind() {
        std::io::ErrorKind::UnexpectedEof => unusable("is cut short"),
        _ => Error::unavailable(format!("cannot read the export: {error}")),
    }
}

fn unusable(fault: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the export {fault}; copy it again, or use another"))
}

impl<F: AsyncWrite + Unpin> Frames<F> {
    async fn create(mut file: F) -> Result<Self> {
        file.write_all(HEADING).await.map_err(unwritable)?;
        Ok(Self {
            file,
            hash: Sha256::new(),
        })
    }

    async fn write(&mut self, record: &Record) -> Result<()> {
        let bytes = codec::encode_checked(record);
        self.hash.update(&bytes);
        self.file
            .write_u64(bytes.len() as u64)
            .await
            .map_err(unwritable)?;
        self.file.write_all(&bytes).await.map_err(unwritable)
    }

    async fn end(mut self) -> Result<()> {
        self.write(&Record::End(self.digest())).await?;
        self.file.flush().await.map_err(unwritable)
    }
}

impl<F: AsyncRead + Unpin> Frames<F> {
    async fn open(mut file: F) -> Result<Self> {
        let mut heading = Vec::new();
        (&mut file)
            .take(HEADING.len() as u64)
            .read_to_end(&mut heading)
            .await
            .map_err(unreadable)?;
        if heading != HEADING {
            return Err(Error::invalid(
                "the file is no export; make one with `reprise export`",
            ));
        }
        Ok(Self {
            file,
            hash: Sha256::new(),
        })
    }

    /// Nothing, at the end of a whole and sound file.
    async fn read(&mut self) -> Result<Option<Record>> {
        // The length may be damaged, so memory grows only with what is really there.
        let (length, mut bytes) = (self.file.read_u64().await.map_err(unreadable)?, Vec::new());
        if length > u32::MAX.into() {
            return Err(unusable("is damaged"));
        }
        if (&mut self.file)
            .take(length)
            .read_to_end(&mut bytes)
            .await
            .map_err(unreadable)?
            < length as usize
        {
            return Err(unusable("is cut short"));
        }
        let record = codec::decode(&bytes, String::new)
            .map_err(|_| unusable("is damaged, or from a newer Reprise"))?;
        let Record::End(digest) = record else {
            self.hash.update(&bytes);
            return Ok(Some(record));
        };
        let is_last = self.file.read(&mut [0]).await.map_err(unreadable)? == 0;
        if is_last && digest == self.digest() {
            Ok(None)
        } else {
            Err(unusable("is damaged"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn count(file: &[u8]) -> Result<usize> {
        let (mut frames, mut count) = (Frames::open(file).await?, 0);
        while frames.read().await?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    #[tokio::test]
    async fn every_cut_and_every_flipped_bit_is_refused() {
        let mut file = Vec::new();
        let mut frames = Frames::create(&mut file).await.unwrap();
        for key in ["a", "b"] {
            frames
                .write(&Record::Row {
                    key: key.into(),
                    value: "value".into(),
                })
                .await
                .unwrap();
        }
        frames.end().await.unwrap();
        assert_eq!(count(&file).await, Ok(2));
        assert!(count(&file.repeat(2)).await.is_err());
        for place in 0..file.len() {
            assert!(count(&file[..place]).await.is_err(), "cut at {place}");
            for bit in 0..8 {
                let mut damaged = file.clone();
                damaged[place] ^= 1 << bit;
                assert!(count(&damaged).await.is_err(), "bit {bit} of byte {place}");
            }
        }
    }
}
