//! Values as they cross to the host and back.

mod exact;
mod fingerprint;
mod inspect;
mod path;
#[doc(hidden)]
pub mod read_back;
#[cfg(test)]
mod tests;
#[doc(hidden)]
pub mod write;

use std::fmt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{Failure, Result};

/// Any JSON value, kept as its text, so that it passes through unchanged. The default is `null`.
///
/// Serde cannot read one inside a `flatten`ed field, or an untagged or internally tagged enum.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Json(Box<RawValue>);

impl Json {
    /// Encodes a value.
    ///
    /// # Panics
    ///
    /// If JSON cannot hold the value, such as NaN or a map whose keys are structs.
    #[track_caller]
    pub fn new(value: &(impl Serialize + ?Sized)) -> Self {
        write::or_panic(write::encode_loosely(value, "the value"))
    }

    /// Encodes a value that will be read as the same type, and panics if it would then differ.
    #[track_caller]
    pub(crate) fn exact(value: &(impl Serialize + ?Sized), what: &str) -> Self {
        write::or_panic(write::encode(value, what))
    }

    /// As [`Json::exact`], and it reads the value back if a workflow declares its type.
    #[track_caller]
    pub(crate) fn declared(value: &impl Serialize, what: &str) -> Self {
        write::or_panic(write::encode_and_compare(value, None, what))
    }

    /// Checks that `text` is one JSON value, and keeps it as it is.
    pub fn parse(text: &str) -> Result<Self> {
        decode(text, "the text")
    }

    /// Reads the value as a `T`.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        decode(self.text(), "the value")
    }

    /// The value as it was written.
    pub fn text(&self) -> &str {
        self.0.get()
    }

    pub(crate) fn into_text(self) -> String {
        Box::<str>::from(self.0).into()
    }
}

/// Compares the text, so `1.0` is not `1`.
impl PartialEq for Json {
    fn eq(&self, other: &Self) -> bool {
        self.text() == other.text()
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

pub fn decode<T: DeserializeOwned>(text: &str, what: impl fmt::Display) -> Result<T> {
    exact::from_str(text).map_err(|error| undecodable(text, &what, &error))
}

fn undecodable(text: &str, what: &dyn fmt::Display, error: &serde_json::Error) -> Failure {
    let mut message = format!("{what} does not decode: {error}");
    let path = path::of_error(text, error);
    if !path.is_empty() {
        message += &format!(", in `{path}`");
    }
    Failure::invalid(message)
}

/// Reads the input of a step, state or handler.
pub fn decode_input<T: DeserializeOwned>(text: &str) -> Result<T> {
    decode(text, "the input")
}
