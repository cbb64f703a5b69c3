//! How workflow code, a step or a run went wrong.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Error, ErrorKind, Json, OperationId};

pub type Outcome = Result<Json, Failure>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Failure {
    /// One of the host's kinds, such as `timeout`, or the name of the guest's error type.
    #[serde(default = "default_kind")]
    pub kind: String,
    pub message: String,
    /// If this is false, a step that fails is not retried.
    #[serde(default = "default_retryable")]
    pub retryable: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub details: Option<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stack: Option<String>,
    /// The operation that failed. Its id means nothing outside its thread, so replies leave it out.
    #[schema(ignore)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<OperationId>,
    /// When to try the step again: a duration, a time, or the text of a `Retry-After` header. Only
    /// a worker's report has this field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<Box<Json>>,
}

fn default_kind() -> String {
    "error".into()
}

fn default_retryable() -> bool {
    true
}

/// The kinds of the failures that the host creates.
pub mod kind {
    pub const CANCELED: &str = "canceled";
    pub const CONFLICT: &str = "conflict";
    pub const DENIED: &str = "denied";
    pub const FAILED: &str = "failed";
    pub const INVALID: &str = "invalid";
    pub const LIMIT: &str = "limit";
    pub const LOST: &str = "lost";
    pub const MISMATCH: &str = "mismatch";
    pub const NOT_FOUND: &str = "not_found";
    pub const PANIC: &str = "panic";
    pub const PAUSED: &str = "paused";
    pub const TIMEOUT: &str = "timeout";
}

impl Failure {
    /// Creates a failure that is not retryable.
    pub fn new(kind: &str, message: impl Into<String>) -> Self {
        Self {
            kind: kind.into(),
            message: message.into(),
            retryable: false,
            details: None,
            stack: None,
            cause: None,
            retry_after: None,
        }
    }

    pub fn retryable(self) -> Self {
        Self {
            retryable: true,
            ..self
        }
    }

    /// Returns a value for `retry_after` from a guest's JSON text. Text that is too long or is not
    /// JSON becomes a short string, so that it cannot hide the failure itself.
    pub fn retry_after_from(text: &str) -> Json {
        const MAX_BYTES: usize = 256;
        if text.len() <= MAX_BYTES
            && let Ok(value) = Json::parse(text)
        {
            return value;
        }
        Json::of(&format!("({} bytes of unreadable text)", text.len()))
    }

    /// Returns the failure as it is shown outside the thread that it came from.
    pub fn without_cause(self) -> Self {
        Self {
            cause: None,
            ..self
        }
    }

    pub fn is_cancel(&self) -> bool {
        self.kind == kind::CANCELED
    }

    /// Truncates the text from a guest or worker to a size that is worth storing.
    pub fn bounded(mut self) -> Self {
        truncate(&mut self.kind);
        truncate(&mut self.message);
        if let Some(stack) = &mut self.stack {
            truncate(stack);
        }
        self
    }
}

fn truncate(text: &mut String) {
    const MAX_BYTES: usize = 32 << 10;
    if text.len() > MAX_BYTES {
        text.truncate(text.floor_char_boundary(MAX_BYTES));
        text.push('…');
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::NotFound => kind::NOT_FOUND,
            ErrorKind::Conflict => kind::CONFLICT,
            ErrorKind::Forbidden => kind::DENIED,
            ErrorKind::Invalid
            | ErrorKind::Overloaded
            | ErrorKind::Unavailable
            | ErrorKind::Corrupt => kind::INVALID,
        };
        Self::new(kind, error.message)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.kind, self.message)
    }
}
