//! What the host refuses as too large.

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
    /// Of one instance.
    pub memory_bytes: usize,
    /// In one turn.
    pub turn_cpu: Duration,
    /// What one turn may ask for, all told.
    pub turn_bytes: usize,
    pub timer: Duration,
    /// Unread messages in one channel, and accepted updates that wait their turn.
    pub backlog: usize,
    /// Live in one run.
    pub threads: usize,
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
        }
    }
}

impl Limits {
    /// Checks a value that a guest or client gave as text.
    pub fn parse_value(&self, text: &str) -> Result<Json> {
        check_limit("value_bytes", text.len(), self.value_bytes)?;
        let value = Json::parse(text)?;
        self.check_value(&value).map(|()| value)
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
}

/// Refuses an amount over a limit, with the limit's name and value.
pub fn check_limit<T: PartialOrd + std::fmt::Display>(
    limit: &str,
    amount: T,
    most: T,
) -> Result<()> {
    if amount <= most {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{amount} is over the limit `{limit}` of {most}; use less, or raise it under [limits]"
    )))
}
