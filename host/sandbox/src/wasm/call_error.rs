//! Why a call into a guest did not return.

use std::fmt::Display;

use reprise_core::guest::Ending;
use reprise_core::limits::check_limit;
use reprise_core::{Failure, Limits, kind};
use wasmtime::component::ResourceTableError;
use wasmtime::{Error, GcHeapOutOfMemory, ThrownException, Trap, WasmBacktrace};
use wasmtime_wasi::I32Exit;

/// A host function returns this as its error to end the call.
#[derive(Clone, Debug, thiserror::Error)]
pub enum CallError {
    #[error("{0}")]
    Failed(Failure),
    /// The same code may succeed with a higher limit.
    #[error("{0}")]
    OverLimit(Failure),
}

impl CallError {
    pub fn failed(kind: &str, message: impl Into<String>) -> Error {
        Self::Failed(Failure::new(kind, message)).into()
    }

    pub fn over_limit(message: String) -> Error {
        Self::OverLimit(Failure::new(kind::LIMIT, message).retryable()).into()
    }

    pub fn check_limit<T: PartialOrd + Display>(
        what: &str,
        limit: &str,
        amount: T,
        max: T,
    ) -> Result<(), Error> {
        check_limit(limit, amount, max).map_err(|error| Self::over_limit(error.about(what).message))
    }

    /// Converts an error from wasmtime. `stderr` is the end of what the guest wrote there, which
    /// often has the reason.
    pub fn explain(error: &Error, stderr: &str, limits: &Limits) -> Self {
        let call_error = if let Some(call_error) = error.downcast_ref::<Self>() {
            call_error.clone()
        } else if is_out_of_heap(error) {
            let message = format!(
                "the guest's objects do not fit in its GC heap, which needs up to four times their \
                 size within the limit `memory_bytes` of {}; keep fewer or smaller objects, or \
                 raise `memory_bytes` under [limits]",
                limits.memory_bytes
            );
            Self::OverLimit(Failure::new(kind::LIMIT, message).retryable())
        } else if let Some(message) = fixed_limit_message(error) {
            Self::OverLimit(Failure::new(kind::LIMIT, message).retryable())
        } else {
            Self::Failed(Failure::new(kind::PANIC, panic_message(error, stderr)).retryable())
        };
        match error.downcast_ref::<WasmBacktrace>() {
            Some(backtrace) => call_error.map(|failure| with_backtrace(failure, backtrace)),
            None => call_error,
        }
    }

    /// Returns whether the guest caused an error at its start, and not the machine.
    pub fn is_caused_by_guest(error: &Error) -> bool {
        error.is::<Self>() || error.is::<WasmBacktrace>() || is_out_of_heap(error)
    }

    pub fn map(self, change: impl FnOnce(Failure) -> Failure) -> Self {
        match self {
            Self::Failed(failure) => Self::Failed(change(failure)),
            Self::OverLimit(failure) => Self::OverLimit(change(failure)),
        }
    }
}

/// The collector drops the limiter's error, and then reports that an allocation failed.
fn is_out_of_heap(error: &Error) -> bool {
    error.is::<GcHeapOutOfMemory<()>>() || error.downcast_ref() == Some(&Trap::AllocationTooLarge)
}

/// An exception becomes a trap when it leaves one of the parts of a composed component.
fn is_uncaught_exception(error: &Error) -> bool {
    error.is::<ThrownException>() || error.downcast_ref() == Some(&Trap::UncaughtException)
}

/// Describes the error if it is about a limit that cannot be configured.
fn fixed_limit_message(error: &Error) -> Option<&'static str> {
    // The size of a stack depends on the machine, so workflow code must not recover from an
    // overflow.
    if let Some(Trap::StackOverflow) = error.downcast_ref() {
        return Some("the guest overflowed its stack of 1 MiB; recurse less deeply");
    }
    if let Some(ResourceTableError::Full) = error.downcast_ref() {
        return Some("the guest has too many files, streams and requests open");
    }
    None
}

fn panic_message(error: &Error, stderr: &str) -> String {
    let cause = match error.downcast_ref::<I32Exit>() {
        Some(I32Exit(status)) => format!("the guest exited with status {status}"),
        None if is_uncaught_exception(error) => String::from(
            "the guest threw an exception and did not catch it; catch it in the exported \
             function, and return a failure",
        ),
        None => {
            let trap = error.root_cause().to_string();
            let trap = trap.trim_start_matches("wasm trap: ");
            format!("the guest trapped: {trap}")
        }
    };
    if stderr.is_empty() {
        cause
    } else {
        format!("{cause}; its stderr ends with:\n{stderr}")
    }
}

fn with_backtrace(mut failure: Failure, backtrace: &WasmBacktrace) -> Failure {
    let backtrace = backtrace.to_string();
    let frames = backtrace.trim_start_matches("error while executing at ");
    failure.stack = Some(match &failure.stack {
        Some(guest_stack) => format!("{}\n\n{frames}", guest_stack.trim_end()),
        None => frames.into(),
    });
    failure
}

impl From<CallError> for Failure {
    fn from(call_error: CallError) -> Self {
        let (CallError::Failed(failure) | CallError::OverLimit(failure)) = call_error;
        failure
    }
}

impl From<CallError> for Ending {
    fn from(call_error: CallError) -> Self {
        match call_error {
            CallError::Failed(failure) => Self::Failed(failure),
            CallError::OverLimit(failure) => Self::OverLimit(failure),
        }
    }
}
