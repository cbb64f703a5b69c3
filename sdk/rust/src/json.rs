//! Values as they cross to the host and back.

use std::fmt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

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
    /// If JSON cannot hold the value, such as a map whose keys are structs.
    #[track_caller]
    pub fn new(value: &(impl Serialize + ?Sized)) -> Self {
        match to_raw_value(value) {
            Ok(raw) => Self(raw),
            Err(error) => panic!(
                "a `{}` cannot be written as JSON: {error}",
                std::any::type_name_of_val(value)
            ),
        }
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
    serde_json::from_str(text)
        .map_err(|error| Failure::invalid(format!("{what} does not decode: {error}")))
}

/// Reads the input of a step, state or handler.
pub fn decode_input<T: DeserializeOwned>(text: &str) -> Result<T> {
    decode(text, "the input")
}
