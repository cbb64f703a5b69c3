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
    #[serde(default = "unnamed_kind")]
    pub kind: String,
    pub message: String,
    /// False marks a step's failure as final.
    #[serde(default = "yes")]
    pub retryable: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub details: Option<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stack: Option<String>,
    /// The operation whose failure this is. The number means nothing outside its state, so replies leave it out.
    #[schema(ignore)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<OperationId>,
}

fn unnamed_kind() -> String {
    "error".into()
}

fn yes() -> bool {
    true
}

/// The kinds that the host gives.
pub mod kind {
    pub const CANCELED: &str = "canceled";
    pub const CONFLICT: &str = "conflict";
    pub const DENIED: &str = "denied";
    pub const FAILED: &str = "failed";
    pub const INVALID: &str = "invalid";
    pub const LIMIT: &str = "limit";
    pub const MISMATCH: &str = "mismatch";
    pub const NOT_FOUND: &str = "not_found";
    pub const PANIC: &str = "panic";
    pub const PAUSED: &str = "paused";
    pub const TIMEOUT: &str = "timeout";
}

impl Failure {
    /// A final failure.
    pub fn new(kind: &str, message: impl Into<String>) -> Self {
        Self {
            kind: kind.into(),
            message: message.into(),
            retryable: false,
            details: None,
            stack: None,
            cause: None,
        }
    }

    pub fn retryable(self) -> Self {
        Self {
            retryable: true,
            ..self
        }
    }

    /// As it is outside the state that it came from.
    pub fn without_cause(self) -> Self {
        Self {
            cause: None,
            ..self
        }
    }

    pub fn is_cancel(&self) -> bool {
        self.kind == kind::CANCELED
    }

    /// Cuts a guest's or worker's text down to what is worth storing.
    pub fn bounded(mut self) -> Self {
        const MOST_BYTES: usize = 32 << 10;
        for text in [&mut self.kind, &mut self.message]
            .into_iter()
            .chain(&mut self.stack)
        {
            if text.len() > MOST_BYTES {
                text.truncate(text.floor_char_boundary(MOST_BYTES));
                text.push('…');
            }
        }
        self
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::NotFound => kind::NOT_FOUND,
            ErrorKind::Conflict => kind::CONFLICT,
            ErrorKind::Forbidden => kind::DENIED,
            _ => kind::INVALID,
        };
        Self::new(kind, error.message)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.kind, self.message)
    }
}
