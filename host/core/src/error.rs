//! Why a request was not carried out. A workflow's own failure is a [`Failure`](crate::Failure) instead.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The cause and, where there is one, the remedy.
    pub message: String,
}

/// Named by what the caller should do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ErrorKind {
    /// Mend the request.
    Invalid,
    /// Check the name.
    NotFound,
    /// The request does not fit the present state of what it names.
    Conflict,
    /// Ask as somebody else.
    Forbidden,
    /// Try again later.
    Overloaded,
    /// Try again. The request may have taken effect.
    Unavailable,
    /// Get an operator: something stored is damaged, or is beyond this daemon.
    Corrupt,
}

macro_rules! constructors {
    ($($name:ident => $kind:ident),*) => {$(
        pub fn $name(message: impl Into<String>) -> Self {
            Self { kind: ErrorKind::$kind, message: message.into() }
        }
    )*};
}

impl Error {
    constructors!(invalid => Invalid, not_found => NotFound, conflict => Conflict, forbidden => Forbidden,
        overloaded => Overloaded, unavailable => Unavailable, corrupt => Corrupt);

    /// Puts what the error is about in front of its message.
    pub fn about(self, subject: impl std::fmt::Display) -> Self {
        Self {
            message: format!("{subject}: {}", self.message),
            ..self
        }
    }

    /// Whether the fault is the host's or the store's, so that the same request may yet succeed.
    pub fn is_host_fault(&self) -> bool {
        self.is_transient() || self.kind == ErrorKind::Corrupt
    }

    /// Whether it may go away with nobody's help.
    pub fn is_transient(&self) -> bool {
        matches!(self.kind, ErrorKind::Overloaded | ErrorKind::Unavailable)
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
