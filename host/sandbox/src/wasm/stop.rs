//! Why a call into a guest did not return.

use std::fmt::Display;

use reprise_core::guest::Ending;
use reprise_core::limits::check_limit;
use reprise_core::{Failure, kind};
use wasmtime::component::ResourceTableError;
use wasmtime::{Error, Trap, WasmBacktrace};
use wasmtime_wasi::I32Exit;

/// A host function returns this as its error to end the call.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Stop {
    #[error("{0}")]
    Failed(Failure),
    /// More room may let the same code succeed.
    #[error("{0}")]
    OverLimit(Failure),
}

impl Stop {
    pub fn failed(kind: &str, message: impl Into<String>) -> Error {
        Self::Failed(Failure::new(kind, message)).into()
    }

    pub fn over_limit(message: String) -> Error {
        Self::OverLimit(Failure::new(kind::LIMIT, message).retryable()).into()
    }

    pub fn unless_within<T: PartialOrd + Display>(
        what: &str,
        limit: &str,
        amount: T,
        most: T,
    ) -> Result<(), Error> {
        check_limit(limit, amount, most)
            .map_err(|error| Self::over_limit(error.about(what).message))
    }

    /// Explains what wasmtime returned. `stderr` is the last that the guest wrote there, which often says why.
    pub fn explain(error: &Error, stderr: &str) -> Self {
        let stop = error
            .downcast_ref::<Self>()
            .cloned()
            .or_else(|| Self::fixed_limit(error))
            .unwrap_or_else(|| {
                let cause = match error.downcast_ref::<I32Exit>() {
                    Some(I32Exit(status)) => format!("the guest exited with status {status}"),
                    None => {
                        format!(
                            "the guest trapped: {}",
                            error
                                .root_cause()
                                .to_string()
                                .trim_start_matches("wasm trap: ")
                        )
                    }
                };
                let message = if stderr.is_empty() {
                    cause
                } else {
                    format!("{cause}; its stderr ends with:\n{stderr}")
                };
                Self::Failed(Failure::new(kind::PANIC, message).retryable())
            });
        let Some(backtrace) = error.downcast_ref::<WasmBacktrace>() else {
            return stop;
        };
        let backtrace = backtrace.to_string();
        let frames = backtrace.trim_start_matches("error while executing at ");
        stop.map(|failure| {
            let stack = failure.stack.map_or_else(
                || frames.into(),
                |own| format!("{}\n\n{frames}", own.trim_end()),
            );
            Failure {
                stack: Some(stack),
                ..failure
            }
        })
    }

    /// How deep a stack gets depends on the machine, so workflow code must not recover from an overflow.
    fn fixed_limit(error: &Error) -> Option<Self> {
        let message = match (error.downcast_ref(), error.downcast_ref()) {
            (Some(Trap::StackOverflow), _) => {
                "the guest overflowed its stack of 1 MiB; recurse less deeply"
            }
            (_, Some(ResourceTableError::Full)) => {
                "the guest has too many files, streams and requests open"
            }
            _ => return None,
        };
        Some(Self::OverLimit(
            Failure::new(kind::LIMIT, message).retryable(),
        ))
    }

    pub fn map(self, change: impl FnOnce(Failure) -> Failure) -> Self {
        match self {
            Self::Failed(failure) => Self::Failed(change(failure)),
            Self::OverLimit(failure) => Self::OverLimit(change(failure)),
        }
    }
}

impl From<Stop> for Failure {
    fn from(stop: Stop) -> Self {
        let (Stop::Failed(failure) | Stop::OverLimit(failure)) = stop;
        failure
    }
}

impl From<Stop> for Ending {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Failed(failure) => Self::Failed(failure),
            Stop::OverLimit(failure) => Self::OverLimit(failure),
        }
    }
}
