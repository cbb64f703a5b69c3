//! The format of an export's file.
//!
//! The file is a line of text followed by frames. Each frame is a length, and a record with a
//! checksum.

use bytes::Bytes;
use reprise_core::{Digest, Error, Result};
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::codec;
use crate::keys::Family;

const HEADER: &[u8] = b"reprise export\n";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Record {
    /// A revision of the catalog, a component or a payload.
    Object { path: String, bytes: Bytes },
    /// A run's root, a page of its history, a receipt or an engine record.
    Row { key: Bytes, value: Bytes },
    /// The SHA-256 of all the records before it.
    End(Digest),
}

/// How much an export contains.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct ExportSummary {
    pub runs: u64,
    pub components: u64,
}

impl ExportSummary {
    /// Reads an export to its end, and refuses one that is incomplete or damaged.
    pub async fn read(file: impl AsyncRead + Unpin) -> Result<Self> {
        let mut frames = Frames::open(file).await?;
        let mut summary = Self::default();
        while let Some(record) = frames.read().await? {
            match record {
                Record::Object { path, .. } if path.starts_with("components/") => {
                    summary.components += 1;
                }
                Record::Row { key, .. } if key.starts_with(&[Family::Root as u8]) => {
                    summary.runs += 1;
                }
                Record::Object { .. } | Record::Row { .. } | Record::End(_) => {}
            }
        }
        Ok(summary)
    }
}

/// Reads or writes an export's records, and keeps a hash of the records so far.
pub(super) struct Frames<F> {
    file: F,
    hash: Sha256,
}

impl<F> Frames<F> {
    fn digest(&self) -> Digest {
        Digest::of(&self.hash.clone().finalize())
    }
}

fn write_error(error: std::io::Error) -> Error {
    Error::unavailable(format!("cannot write the export: {error}"))
}

pub(super) fn read_error(error: std::io::Error) -> Error {
    match error.kind() {
        std::io::ErrorKind::UnexpectedEof => invalid_export("is truncated"),
        _ => Error::unavailable(format!("cannot read the export: {error}")),
    }
}

pub(super) fn invalid_export(problem: impl std::fmt::Display) -> Error {
    Error::invalid(format!(
        "the export {problem}; copy it again, or use another"
    ))
}

impl<F: AsyncWrite + Unpin> Frames<F> {
    pub async fn create(mut file: F) -> Result<Self> {
        file.write_all(HEADER).await.map_err(write_error)?;
        Ok(Self {
            file,
            hash: Sha256::new(),
        })
    }

    pub async fn write(&mut self, record: &Record) -> Result<()> {
        let bytes = codec::encode_checked(record);
        self.hash.update(&bytes);
        self.file
            .write_u64(bytes.len() as u64)
            .await
            .map_err(write_error)?;
        self.file.write_all(&bytes).await.map_err(write_error)
    }

    pub async fn finish(mut self) -> Result<()> {
        self.write(&Record::End(self.digest())).await?;
        self.file.flush().await.map_err(write_error)
    }
}

impl<F: AsyncRead + Unpin> Frames<F> {
    pub async fn open(mut file: F) -> Result<Self> {
        let mut header = Vec::new();
        (&mut file)
            .take(HEADER.len() as u64)
            .read_to_end(&mut header)
            .await
            .map_err(read_error)?;
        if header != HEADER {
            return Err(Error::invalid(
                "the file is not an export; make one with `reprise export`",
            ));
        }
        Ok(Self {
            file,
            hash: Sha256::new(),
        })
    }

    /// Returns `None` at the end of a file that is complete and not damaged.
    pub async fn read(&mut self) -> Result<Option<Record>> {
        let length = self.file.read_u64().await.map_err(read_error)?;
        if length > u32::MAX.into() {
            return Err(invalid_export("is damaged"));
        }
        // The length may be damaged, so the buffer grows only with the bytes that are really there.
        let mut bytes = Vec::new();
        let mut frame = (&mut self.file).take(length);
        frame.read_to_end(&mut bytes).await.map_err(read_error)?;
        if bytes.len() < length as usize {
            return Err(invalid_export("is truncated"));
        }
        let record = codec::decode(&bytes, String::new)
            .map_err(|_| invalid_export("is damaged, or from a newer Reprise"))?;
        let Record::End(digest) = record else {
            self.hash.update(&bytes);
            return Ok(Some(record));
        };
        let is_last = self.file.read(&mut [0]).await.map_err(read_error)? == 0;
        if is_last && digest == self.digest() {
            Ok(None)
        } else {
            Err(invalid_export("is damaged"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn count(file: &[u8]) -> Result<usize> {
        let mut frames = Frames::open(file).await?;
        let mut count = 0;
        while frames.read().await?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    #[tokio::test]
    async fn every_truncation_and_every_flipped_bit_is_refused() {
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
        frames.finish().await.unwrap();
        assert_eq!(count(&file).await, Ok(2));
        assert!(count(&file.repeat(2)).await.is_err());
        for offset in 0..file.len() {
            assert!(
                count(&file[..offset]).await.is_err(),
                "truncated at {offset}"
            );
            for bit in 0..8 {
                let mut damaged = file.clone();
                damaged[offset] ^= 1 << bit;
                assert!(count(&damaged).await.is_err(), "bit {bit} of byte {offset}");
            }
        }
    }
}
