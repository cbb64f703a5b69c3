//! How things go wrong.

use std::error::Error;
use std::fmt;
use std::panic::{Location, PanicHookInfo};

use serde::{Deserialize, Serialize, Serializer};

use crate::bindings::{context, types};
use crate::json::write;
use crate::{IntoDuration, Json};

/// Ends a chain of sources that leads back to itself.
const MAX_SOURCES: usize = 32;

/// A result whose error is a [`Failure`].
pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// The failure of a step, state, handler or run. Any standard error becomes one through `?`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Failure(Box<Fields>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Fields {
    kind: String,
    message: String,
    #[serde(default)]
    retryable: bool,
    #[serde(serialize_with = "serialize_details")]
    details: Option<Json>,
    stack: Option<String>,
    /// It means nothing outside the state that got it, so it is never stored.
    #[serde(skip)]
    cause: Option<u64>,
    /// It means nothing outside the attempt that fails, so it is never stored.
    #[serde(skip)]
    retry_after: Option<RetryAfter>,
}

#[derive(Clone, Debug)]
struct RetryAfter {
    delay: Json,
    /// The host's `retry-after`. Only [`Failure::retry_after`] names that import, so a component
    /// that never calls the method does not have it, and still runs on an older daemon.
    tell_host: fn(&str),
}

/// Null details and no details mean the same, so neither is refused for becoming the other.
fn serialize_details<S: Serializer>(details: &Option<Json>, out: S) -> Result<S::Ok, S::Error> {
    details.clone().unwrap_or_default().serialize(out)
}

impl Failure {
    /// A failure after which a step is tried again.
    #[track_caller]
    pub fn new(kind: impl Into<String>, message: impl Into<String>) -> Self {
        let kind = kind.into();
        let message = message.into();
        let stack = Some(format!("at {}", Location::caller()));
        Self(Box::new(Fields {
            kind,
            message,
            retryable: true,
            details: None,
            stack,
            cause: None,
            retry_after: None,
        }))
    }

    pub(crate) fn invalid(message: String) -> Self {
        Self::new("invalid", message).no_retry().with_stack(None)
    }

    pub(crate) fn from_panic(panic: &PanicHookInfo) -> Self {
        let text = panic.payload_as_str().unwrap_or("panicked");
        let message = panic.location().map_or_else(
            || text.to_owned(),
            |location| format!("{text} (at {location})"),
        );
        if write::is_refusal(text) {
            return Self::invalid(message);
        }
        Self::new("panic", message).with_stack(None)
    }

    pub(crate) fn with_stack(mut self, stack: Option<String>) -> Self {
        self.0.stack = stack;
        self
    }

    /// Marks the failure as final: the step gets no further attempts.
    #[must_use]
    pub fn no_retry(mut self) -> Self {
        self.0.retryable = false;
        self
    }

    /// Names the delay before the step's next attempt, in place of its backoff. Text may also be a
    /// time in RFC 3339, or the value of a `Retry-After` header. It adds no attempt.
    #[must_use]
    pub fn retry_after(mut self, delay: impl IntoDuration) -> Self {
        self.0.retry_after = Some(RetryAfter {
            delay: delay.into_json(),
            tell_host: context::retry_after,
        });
        self
    }

    #[cfg(not(target_family = "wasm"))]
    pub(crate) fn next_delay(&self) -> Option<&Json> {
        Some(&self.0.retry_after.as_ref()?.delay)
    }

    /// Call this as a hosted step returns the failure.
    pub(crate) fn report_next_delay(&self) {
        if let Some(RetryAfter { delay, tell_host }) = &self.0.retry_after {
            tell_host(delay.text());
        }
    }

    /// Attaches a value for whoever catches the failure. If JSON cannot hold the value, the message
    /// says so, and the failure has no details.
    #[must_use]
    pub fn with_details(mut self, details: &impl Serialize) -> Self {
        match write::encode(details, "they") {
            Ok(details) => self.0.details = Some(details),
            Err(refusal) => {
                let reason = refusal.message();
                self.0.message += &format!(" (its details are left out, because {reason})");
            }
        }
        self
    }

    /// Says what was being done. It is still the same failure, so `resume` knows what to try again.
    #[must_use]
    pub fn context(mut self, doing: impl fmt::Display) -> Self {
        self.0.message = format!("{doing}: {}", self.0.message);
        self
    }

    /// One of the host's kinds, such as `timeout`, or the name of an error type.
    pub fn kind(&self) -> &str {
        &self.0.kind
    }

    /// What went wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What [`with_details`](Self::with_details) attached.
    pub fn details(&self) -> Option<&Json> {
        self.0.details.as_ref()
    }

    /// Where it went wrong.
    pub fn stack(&self) -> Option<&str> {
        self.0.stack.as_deref()
    }

    /// False if the failure is final.
    pub fn is_retryable(&self) -> bool {
        self.0.retryable
    }

    /// Whether this run, or the run that was awaited, was canceled.
    pub fn is_canceled(&self) -> bool {
        self.kind() == "canceled"
    }

    /// Whether a step, ask or run took too long.
    pub fn is_timeout(&self) -> bool {
        self.kind() == "timeout"
    }

    pub(crate) fn from_wit(
        types::Failure {
            kind,
            message,
            retryable,
            details,
            stack,
            cause,
        }: types::Failure,
    ) -> Self {
        let details = details.and_then(|text| Json::parse(&text).ok());
        Self(Box::new(Fields {
            kind,
            message,
            retryable,
            details,
            stack,
            cause,
            retry_after: None,
        }))
    }

    pub(crate) fn into_wit(self) -> types::Failure {
        let Fields {
            kind,
            message,
            retryable,
            details,
            stack,
            cause,
            retry_after: _,
        } = *self.0;
        types::Failure {
            kind,
            message,
            retryable,
            details: details.map(Json::into_text),
            stack,
            cause,
        }
    }
}

impl<E: Error> From<E> for Failure {
    #[track_caller]
    fn from(error: E) -> Self {
        Self::new(kind_of(std::any::type_name::<E>()), with_sources(&error))
    }
}

/// The error's message, followed by that of each of its sources.
pub(crate) fn with_sources(error: &dyn Error) -> String {
    let sources = std::iter::successors(error.source(), |&source| source.source());
    sources
        .take(MAX_SOURCES)
        .fold(error.to_string(), |message, source| {
            format!("{message}: {source}")
        })
}

/// A type's bare name, or its path if the name is only `Error`.
fn kind_of(type_name: &str) -> String {
    let path = type_name.split('<').next().unwrap_or(type_name);
    match path.rsplit("::").next() {
        Some("Error") | None => path.replace("::error::", "::"),
        Some(name) => name.to_owned(),
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.kind(), self.message())
    }
}
