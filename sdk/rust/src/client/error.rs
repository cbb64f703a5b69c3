//! How a client's request goes wrong.

use std::fmt;

use crate::Failure;

/// Why a client has no result.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// The run or handler failed, or was canceled.
    Failed(Failure),
    /// The daemon refused the request, or never answered it.
    Problem {
        /// The HTTP status. It is 503 if there was no answer.
        status: u16,
        /// Names the cause and the remedy.
        detail: String,
    },
    /// A setting is wrong, or a value does not fit its type.
    Invalid(String),
}

impl Error {
    pub(crate) fn invalid(failure: Failure) -> Self {
        Self::Invalid(failure.message().into())
    }

    /// The failure of the run or handler, if that is what this is.
    pub fn failure(&self) -> Option<&Failure> {
        match self {
            Self::Failed(failure) => Some(failure),
            Self::Problem { .. } | Self::Invalid(_) => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(failure) => failure.fmt(f),
            Self::Problem { detail, .. } | Self::Invalid(detail) => f.write_str(detail),
        }
    }
}

impl std::error::Error for Error {}
