//! The status of a run, as clients see it.

use std::fmt;
use std::str::FromStr;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::Error;
use crate::hint::suggest;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Status {
    /// Accepted, and waiting for its start time or a free slot.
    Pending,
    /// Working, sleeping or waiting for a message.
    Running,
    /// A thread waits for a person.
    Halted,
    /// Stopped with nothing lost: paused, over a resource limit, or a replay mismatch.
    Resumable,
    Successful,
    Failed,
    Canceled,
}

impl Status {
    pub const ALL: [Self; 7] = [
        Self::Pending,
        Self::Running,
        Self::Halted,
        Self::Resumable,
        Self::Successful,
        Self::Failed,
        Self::Canceled,
    ];

    pub fn is_closed(self) -> bool {
        matches!(self, Self::Successful | Self::Failed | Self::Canceled)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "PENDING",
            Self::Running => "RUNNING",
            Self::Halted => "HALTED",
            Self::Resumable => "RESUMABLE",
            Self::Successful => "SUCCESSFUL",
            Self::Failed => "FAILED",
            Self::Canceled => "CANCELED",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Status {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self, Error> {
        let name = text.trim().to_uppercase();
        if let Some(status) = Self::ALL.into_iter().find(|status| status.as_str() == name) {
            return Ok(status);
        }
        let hint = suggest(&name, Self::ALL.map(Self::as_str));
        Err(Error::invalid(format!("unknown status `{text}`; {hint}")))
    }
}

impl<'de> Deserialize<'de> for Status {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(D::Error::custom)
    }
}
