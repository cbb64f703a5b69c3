//! The object `format`, which describes a store. It is JSON, so that people and every later version
//! of Reprise can read it.

use bytes::Bytes;
use reprise_core::{Error, Json, Result};
use serde::{Deserialize, Serialize};

use crate::codec;

pub(crate) const PATH: &str = "format";
const MAX_PARTITIONS: u32 = 1024;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Format {
    #[serde(rename = "format")]
    version: u64,
    #[serde(default)]
    pub partitions: u32,
    #[serde(default)]
    pub secret: String,
    /// An import is filling the store, or was interrupted.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub importing: bool,
    /// This covers the other fields. With a wrong number of partitions, runs would seem to be lost.
    #[serde(default)]
    checksum: u32,
}

impl Format {
    pub fn new(partitions: u32, secret: String) -> Result<Self> {
        if !(1..=MAX_PARTITIONS).contains(&partitions) {
            return Err(Error::invalid(format!(
                "a store has 1 to {MAX_PARTITIONS} partitions, not {partitions}"
            )));
        }
        Ok(Self {
            version: codec::FORMAT.into(),
            partitions,
            secret,
            importing: false,
            checksum: 0,
        })
    }

    /// `location` is the store's location, for errors.
    pub fn decode(bytes: &[u8], location: &str) -> Result<Self> {
        let name = format!("{location}/{PATH}");
        let format: Self =
            serde_json::from_slice(bytes).map_err(|error| codec::damaged(&name, error))?;
        if format.version > codec::FORMAT.into() {
            return Err(Error::invalid(format!(
                "the store {location} has format {}, which is newer than this Reprise reads ({}); \
                 upgrade Reprise",
                format.version,
                codec::FORMAT
            )));
        }
        if format.checksum != format.compute_checksum() {
            return Err(codec::damaged(&name, "its checksum is wrong"));
        }
        if !(1..=MAX_PARTITIONS).contains(&format.partitions) {
            return Err(codec::damaged(&name, "a bad partition count"));
        }
        Ok(format)
    }

    pub fn encode(&self) -> Bytes {
        let format = Self {
            checksum: self.compute_checksum(),
            ..self.clone()
        };
        Json::of(&format).to_string().into()
    }

    fn compute_checksum(&self) -> u32 {
        let fields = format!(
            "{} {} {} {}",
            self.version, self.partitions, self.secret, self.importing
        );
        crc32fast::hash(fields.as_bytes())
    }
}
