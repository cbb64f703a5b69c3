//! Why a request failed. A workflow's own failure is a [`Failure`](crate::Failure)
//! instead.

use serde::{Deserialize, Serialize};

use crate::reason::{FieldError, Reason};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    /// Says what went wrong and, if possible, how to fix it.
    pub message: String,
    /// The first release neither sends nor reads this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<Box<Reason>>,
}

/// Each kind tells the caller what to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ErrorKind {
    /// Fix the request.
    Invalid,
    /// Check the name.
    NotFound,
    /// Check the state of the run or other resource, which does not allow the request now.
    Conflict,
    /// Use a token that has the permission.
    Forbidden,
    /// Try again later.
    Overloaded,
    /// Try again. The request may have taken effect.
    Unavailable,
    /// Tell an operator. Stored data is damaged, or this daemon cannot read it.
    Corrupt,
}

macro_rules! constructors {
    ($($name:ident => $kind:ident),*) => {$(
        pub fn $name(message: impl Into<String>) -> Self {
            Self { kind: ErrorKind::$kind, message: message.into(), reason: None }
        }
    )*};
}

impl Error {
    constructors!(
        invalid => Invalid,
        not_found => NotFound,
        conflict => Conflict,
        forbidden => Forbidden,
        overloaded => Overloaded,
        unavailable => Unavailable,
        corrupt => Corrupt
    );

    /// `name` is a constant of [`reason`](crate::reason).
    pub fn because(self, name: &'static str) -> Self {
        self.because_of_fields(name, Vec::new())
    }

    pub fn because_of_fields(self, name: &'static str, fields: Vec<FieldError>) -> Self {
        let name = name.into();
        Self {
            reason: Some(Box::new(Reason { name, fields })),
            ..self
        }
    }

    /// Puts `subject` and a colon in front of the message.
    pub fn about(self, subject: impl std::fmt::Display) -> Self {
        Self {
            message: format!("{subject}: {}", self.message),
            ..self
        }
    }

    /// Returns whether the host or the store is at fault, and not the request. The same request may
    /// succeed later, but corrupt data needs an operator first.
    pub fn is_host_fault(&self) -> bool {
        self.is_transient() || self.kind == ErrorKind::Corrupt
    }

    /// Returns whether the error may go away by itself, so that a retry is worthwhile.
    pub fn is_transient(&self) -> bool {
        matches!(self.kind, ErrorKind::Overloaded | ErrorKind::Unavailable)
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
