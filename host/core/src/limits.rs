//! The limits on sizes and counts, and the checks against them.

use std::fmt::Display;
use std::num::{NonZeroU32, NonZeroUsize};

use serde::{Deserialize, Serialize};

use crate::{Duration, Error, Json, Result};

/// The `[limits]` table of the config file. Sizes are in bytes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub value_bytes: usize,
    pub value_depth: usize,
    pub metadata_bytes: usize,
    pub component_bytes: usize,
    /// The memory of one instance.
    pub memory_bytes: usize,
    /// The CPU time of one turn.
    pub turn_cpu: Duration,
    /// The total size of the requests in one turn.
    pub turn_bytes: usize,
    /// The length of one timer or delay.
    pub timer: Duration,
    /// The number of unread messages in one channel, and the number of queued updates in one run.
    pub backlog: usize,
    /// The number of live threads in one run.
    pub threads: usize,
    /// The number of runs that one partition works on at once.
    pub loaded_runs: NonZeroUsize,
    /// The number of attempts in a row that a step may lose with its daemon or worker.
    pub lost_attempts: NonZeroU32,
    /// The total size of the values in one stream.
    pub stream_bytes: usize,
    /// The number of streams in one run.
    pub streams: usize,
    /// The number of clients that follow streams through one daemon.
    pub stream_readers: usize,
    /// The number of live callback URLs in one run.
    pub callbacks: usize,
    /// The body of one request to a callback URL or a webhook.
    pub inbound_bytes: usize,
    /// The requests in a second that one daemon takes for one callback URL or webhook.
    pub inbound_rate: NonZeroU32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            value_bytes: 64 << 20,
            value_depth: 128,
            metadata_bytes: 16 << 10,
            component_bytes: 256 << 20,
            memory_bytes: 512 << 20,
            turn_cpu: Duration::from_secs(10),
            turn_bytes: 256 << 20,
            timer: Duration::from_secs(36_525 * 86_400),
            backlog: 100_000,
            threads: 100_000,
            loaded_runs: const { NonZeroUsize::new(20_000).unwrap() },
            lost_attempts: const { NonZeroU32::new(10).unwrap() },
            stream_bytes: 64 << 20,
            streams: 1000,
            stream_readers: 4096,
            callbacks: 1000,
            inbound_bytes: 4 << 20,
            inbound_rate: const { NonZeroU32::new(100).unwrap() },
        }
    }
}

impl Limits {
    /// Parses and checks a value that a guest or client gave as text.
    pub fn parse_value(&self, text: &str) -> Result<Json> {
        check_limit("value_bytes", text.len(), self.value_bytes)?;
        let value = Json::parse(text)?;
        self.check_value(&value)?;
        Ok(value)
    }

    pub fn check_value(&self, value: &Json) -> Result<()> {
        check_limit("value_bytes", value.as_str().len(), self.value_bytes)?;
        check_limit("value_depth", value.depth(), self.value_depth)
    }

    pub fn check_metadata(&self, metadata: &Option<Json>) -> Result<()> {
        let Some(metadata) = metadata else {
            return Ok(());
        };
        if !metadata.is_object() {
            return Err(Error::invalid(format!(
                "metadata is a JSON object, not {}",
                metadata.excerpt()
            )));
        }
        check_limit(
            "metadata_bytes",
            metadata.as_str().len(),
            self.metadata_bytes,
        )?;
        self.check_value(metadata)
    }

    pub fn check_timer(&self, duration: Duration) -> Result<()> {
        check_limit("timer", duration, self.timer)
    }

    /// Checks that a queue of this length has room for one more. `subject` begins the error's
    /// message, and ends in "is" or "are".
    pub(crate) fn check_backlog(&self, subject: impl Display, length: usize) -> Result<()> {
        if length >= self.backlog {
            return Err(Error::overloaded(format!(
                "{subject} at the limit `backlog` of {}; try again later",
                self.backlog
            )));
        }
        Ok(())
    }
}

/// Refuses an amount that is over `max`. `limit` is the name of that setting in the config file.
pub fn check_limit<T: PartialOrd + Display>(limit: &str, amount: T, max: T) -> Result<()> {
    if amount <= max {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{amount} is over the limit `{limit}` of {max}; use less, or raise it under [limits]"
    )))
}
