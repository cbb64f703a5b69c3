//! A JSON value that keeps its exact text.

use std::fmt;
use std::sync::{Arc, LazyLock};

use serde::de::{DeserializeOwned, Error as _, IgnoredAny};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::Error;

/// One valid JSON value. It is never re-encoded, so numbers keep every digit.
#[derive(Clone, PartialEq, Eq, utoipa::ToSchema)]
#[schema(value_type = Value)]
pub struct Json(Arc<str>);

impl Json {
    pub fn parse(text: &str) -> Result<Self, Error> {
        serde_json::from_str::<IgnoredAny>(text).map_err(|error| Error::invalid(format!("not valid JSON: {error}")))?;
        Ok(Self(text.trim().into()))
    }

    pub fn null() -> Self {
        static NULL: LazyLock<Json> = LazyLock::new(|| Json("null".into()));
        NULL.clone()
    }

    /// Encodes one of the host's own values, which all have a JSON form.
    pub fn of(value: &impl Serialize) -> Self {
        Self(serde_json::to_string(value).expect("the host's types have string keys").into())
    }

    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, Error> {
        decode(&self.0)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_null(&self) -> bool {
        self.as_str() == "null"
    }

    pub fn is_object(&self) -> bool {
        self.0.starts_with('{')
    }

    /// How deeply arrays and objects nest.
    pub fn depth(&self) -> usize {
        let (mut depth, mut deepest) = (0, 0);
        for (byte, _) in self.bytes().filter(|&(_, quoted)| !quoted) {
            match byte {
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                _ => {}
            }
            deepest = deepest.max(depth);
        }
        deepest
    }

    /// Whether the two differ at most in the white space between tokens.
    pub fn same_as(&self, other: &Self) -> bool {
        let matters = |&(byte, quoted): &(u8, bool)| quoted || !byte.is_ascii_whitespace();
        self == other || self.bytes().filter(matters).eq(other.bytes().filter(matters))
    }

    /// The start of the text, for a message.
    pub fn excerpt(&self) -> String {
        excerpt(&self.0)
    }

    /// Each byte, and whether it is inside a string.
    fn bytes(&self) -> impl Iterator<Item = (u8, bool)> {
        let (mut quoted, mut escaped) = (false, false);
        self.0.bytes().map(move |byte| {
            quoted ^= byte == b'"' && !escaped;
            escaped = byte == b'\\' && !escaped;
            (byte, quoted)
        })
    }
}

pub(crate) fn excerpt(text: &str) -> String {
    let end = text.floor_char_boundary(120);
    format!("{}{}", &text[..end], if end < text.len() { "…" } else { "" })
}

/// Decodes JSON text. A misspelt field or variant gets the nearest known one as a hint.
pub fn decode<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    serde_json::from_str(text).map_err(|error| Error::invalid(crate::hint::improve(&error.to_string())))
}

/// For an `Option<Json>` field in which null is a value, not an absence.
pub fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Json>, D::Error> {
    Json::deserialize(deserializer).map(Some)
}

impl Default for Json {
    fn default() -> Self {
        Self::null()
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.excerpt())
    }
}

/// In JSON it stands as itself. In a stored record it is a string.
impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serde_json::from_str::<&RawValue>(&self.0).map_err(S::Error::custom)?.serialize(serializer)
        } else {
            serializer.serialize_str(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            Ok(Self(Box::<RawValue>::deserialize(deserializer)?.get().into()))
        } else {
            Self::parse(&String::deserialize(deserializer)?).map_err(D::Error::custom)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn json(text: &str) -> Json {
        Json::parse(text).unwrap()
    }

    #[test]
    fn numbers_keep_their_text_in_both_encodings() {
        let value = json("[1.10, 123456789012345678901234567890, 1e400]");
        assert_eq!(serde_json::to_string(&value).unwrap(), value.as_str());
        assert_eq!(rmp_serde::from_slice::<Json>(&rmp_serde::to_vec(&value).unwrap()).unwrap(), value);
    }

    #[test]
    fn brackets_and_spaces_in_strings_are_text() {
        assert_eq!(json(r#"[{"a": "[[\"[[\\"}, []]"#).depth(), 2);
        assert!(json(r#"{"a": [1, 2]}"#).same_as(&json(r#"{"a":[1,2]}"#)));
        assert!(!json(r#""a b""#).same_as(&json(r#""ab""#)));
    }
}
