//! Streams: the values that states and steps emit for clients to follow.
//!
//! A stream is a list of entries with consecutive ids. An entry is a value, or a *discard*, which
//! tells readers to drop earlier values. Entries are not events. The store keeps them in chunks
//! beside the history, so they add nothing to a journal or a replay.

mod chunk;
mod state;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::chunk::{Chunk, Content, Discard, Origin};
pub use self::state::{Head, StreamChanges, Streams};
pub(crate) use self::state::{Sender, superseded};
use crate::event::OperationKey;
use crate::{Error, Json, Limits, Name, Result};

/// Values are stored in the database's own rows, which must stay small.
pub const MAX_VALUE_BYTES: usize = 256 << 10;

/// A value, with the stream that it is for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Emitted {
    #[serde(default = "default_stream")]
    pub stream: Name,
    #[serde(default)]
    pub value: Json,
}

pub fn default_stream() -> Name {
    Name::fixed("default")
}

impl Emitted {
    /// Checks what a guest or a step process has emitted.
    pub fn parse(stream: &str, value: &str, limits: &Limits) -> Result<Self> {
        let stream = stream
            .parse()
            .map_err(|error: Error| error.about("the stream"))?;
        let emitted = Self {
            value: Json::parse(value).map_err(|error| error.about("the emitted value"))?,
            stream,
        };
        emitted.check(limits)?;
        Ok(emitted)
    }

    pub fn check(&self, limits: &Limits) -> Result<()> {
        if self.bytes() > MAX_VALUE_BYTES {
            return Err(Error::invalid(format!(
                "a value for the stream `{}` has {} bytes, and the limit is {MAX_VALUE_BYTES}; \
                 emit it in pieces",
                self.stream,
                self.bytes()
            )));
        }
        limits
            .check_value(&self.value)
            .map_err(|error| error.about("the emitted value"))
    }

    pub fn bytes(&self) -> usize {
        self.value.as_str().len()
    }
}

/// Some of the values of one execution of a step. A batch is safe to send again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Batch {
    /// A random number for this execution. An attempt that was interrupted has several.
    pub execution: u64,
    /// How many values the execution has emitted before these.
    pub offset: u64,
    pub values: Vec<Emitted>,
}

impl Batch {
    /// An empty first batch says that the step has begun again. Its execution takes the place of
    /// any other.
    pub fn is_restart(&self) -> bool {
        self.offset == 0 && self.values.is_empty()
    }
}

/// The step that sends a batch.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Emitter {
    /// A hosted or native step, named as in its `info`.
    Attempt {
        idempotency_key: String,
        attempt: u32,
    },
    /// A step that a worker has claimed from a queue.
    Claim {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        ticket: u64,
    },
}
