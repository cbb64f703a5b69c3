//! A JSON value that keeps its exact text.

use std::collections::BTreeMap;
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
        serde_json::from_str::<IgnoredAny>(text)
            .map_err(|error| Error::invalid(format!("not valid JSON: {error}")))?;
        Ok(Self(text.trim().into()))
    }

    pub fn null() -> Self {
        static NULL: LazyLock<Json> = LazyLock::new(|| Json("null".into()));
        NULL.clone()
    }

    /// Encodes one of the host's own values, which all have a JSON form.
    pub fn of(value: &impl Serialize) -> Self {
        Self(
            serde_json::to_string(value)
                .expect("the host's types have string keys")
                .into(),
        )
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

    /// Returns how deeply arrays and objects nest.
    pub fn depth(&self) -> usize {
        let mut depth = 0;
        let mut max_depth = 0;
        for byte in self.scan() {
            if byte.in_string {
                continue;
            }
            match byte.value {
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                _ => {}
            }
            max_depth = max_depth.max(depth);
        }
        max_depth
    }

    /// Returns whether the two texts differ at most in the white space between tokens.
    pub fn same_except_whitespace(&self, other: &Self) -> bool {
        let matters = |byte: &ScannedByte| byte.in_string || !byte.value.is_ascii_whitespace();
        self == other || self.scan().filter(matters).eq(other.scan().filter(matters))
    }

    /// Returns whether the two have the same value. The order of keys and the escapes in strings do
    /// not matter, because they differ between languages.
    pub fn same_value(&self, other: &Self) -> bool {
        fn decode_both<T: DeserializeOwned>(left: &Json, right: &Json) -> Option<(T, T)> {
            left.decode().ok().zip(right.decode().ok())
        }
        let are_same = |(left, right): (&Self, &Self)| left.same_value(right);
        if let Some((left, right)) = decode_both::<BTreeMap<String, Self>>(self, other) {
            left.keys().eq(right.keys()) && left.values().zip(right.values()).all(are_same)
        } else if let Some((left, right)) = decode_both::<Vec<Self>>(self, other) {
            left.len() == right.len() && left.iter().zip(&right).all(are_same)
        } else if let Some((left, right)) = decode_both::<String>(self, other) {
            left == right
        } else {
            self.without_trailing_zeros() == other.without_trailing_zeros()
        }
    }

    /// Removes the zeros at the end of a fraction, so that 2.0 equals 2. Numbers are compared as
    /// text, because a float would lose the last digits of a large amount.
    fn without_trailing_zeros(&self) -> &str {
        let is_fraction = self.0.contains('.') && !self.0.contains(['e', 'E']);
        if is_fraction {
            self.0.trim_end_matches('0').trim_end_matches('.')
        } else {
            &self.0
        }
    }

    /// Returns the start of the text, for an error message.
    pub fn excerpt(&self) -> String {
        excerpt(&self.0)
    }

    fn scan(&self) -> impl Iterator<Item = ScannedByte> {
        let mut in_string = false;
        let mut is_escaped = false;
        self.0.bytes().map(move |value| {
            if value == b'"' && !is_escaped {
                in_string = !in_string;
            }
            is_escaped = value == b'\\' && !is_escaped;
            ScannedByte { value, in_string }
        })
    }
}

#[derive(PartialEq)]
struct ScannedByte {
    value: u8,
    in_string: bool,
}

pub(crate) fn excerpt(text: &str) -> String {
    const MAX_BYTES: usize = 120;
    let end = text.floor_char_boundary(MAX_BYTES);
    let ellipsis = if end < text.len() { "…" } else { "" };
    format!("{}{ellipsis}", &text[..end])
}

/// Decodes JSON text. A misspelt field or variant gets the nearest known one as a hint.
pub fn decode<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    serde_json::from_str(text)
        .map_err(|error| Error::invalid(crate::hint::simplify_parser_message(&error.to_string())))
}

/// Deserializes an `Option<Json>` field so that null becomes `Some(null)` and not `None`.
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

/// In JSON, the value is written as it is. In a stored record, it is written as a string.
impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serde_json::from_str::<&RawValue>(&self.0)
                .map_err(S::Error::custom)?
                .serialize(serializer)
        } else {
            serializer.serialize_str(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            Ok(Self(
                Box::<RawValue>::deserialize(deserializer)?.get().into(),
            ))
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
        assert_eq!(
            rmp_serde::from_slice::<Json>(&rmp_serde::to_vec(&value).unwrap()).unwrap(),
            value
        );
    }

    #[test]
    fn key_order_escapes_and_trailing_zeros_do_not_change_a_value() {
        let equal = |left, right| json(left).same_value(&json(right));
        assert!(equal(
            r#"{"a": [10, "é"], "b": null}"#,
            r#"{"b":null,"a":[10.0,"\u00e9"]}"#
        ));
        for (left, right) in [
            ("10", "1"),
            ("1", r#""1""#),
            ("[1]", "[1, 2]"),
            ("[]", "{}"),
            (r#"{"a": 1}"#, r#"{"b": 1}"#),
            ("12345678901234567890123", "12345678901234567890124"),
        ] {
            assert!(!equal(left, right), "{left} is not {right}");
        }
    }

    #[test]
    fn brackets_and_spaces_in_strings_are_text() {
        assert_eq!(json(r#"[{"a": "[[\"[[\\"}, []]"#).depth(), 2);
        assert!(json(r#"{"a": [1, 2]}"#).same_except_whitespace(&json(r#"{"a":[1,2]}"#)));
        assert!(!json(r#""a b""#).same_except_whitespace(&json(r#""ab""#)));
    }
}
