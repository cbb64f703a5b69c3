//! A JSON value that keeps its exact text.

mod canonical;
pub mod mistakes;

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

    /// Parses text that a person gave. An error names the mistake and its remedy.
    pub fn parse_input(text: &str) -> Result<Self, Error> {
        let Err(error) = serde_json::from_str::<IgnoredAny>(text) else {
            return Ok(Self(text.trim().into()));
        };
        let cause = if mistakes::is_unquoted_text(text) {
            let quoted = Self::of(&excerpt(text.trim()));
            format!("text needs quotes, like {quoted}")
        } else {
            mistakes::explain(text, &error)
        };
        Err(Error::invalid(format!("not valid JSON: {cause}")))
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

    /// Returns whether the two have the same value. White space, the order of keys, escapes and the
    /// notation of a number do not matter, because they differ between languages.
    pub fn same_value(&self, other: &Self) -> bool {
        self == other || self.canonical() == other.canonical()
    }

    /// Returns a text that two values share exactly when they are the same. Receipts store its
    /// hash, so it must not change between releases.
    pub fn canonical(&self) -> String {
        // The writer is recursive. A value that is this deep equals only its own text.
        const MAX_DEPTH: usize = 256;
        if self.depth() > MAX_DEPTH {
            return self.0.to_string();
        }
        canonical::text(&self.0)
    }

    /// Cuts a string or an array to at most `max_bytes`. Other values are returned as they are.
    pub fn shortened(&self, max_bytes: usize) -> Self {
        if self.0.len() <= max_bytes {
            return self.clone();
        }
        if self.0.starts_with('[') {
            let end = self.last_comma_of_array(max_bytes).unwrap_or(1);
            return Self(format!("{}]", &self.0[..end]).into());
        }
        if self.0.starts_with('"') {
            // The cut may fall inside an escape, and the longest is a pair such as \ud83d\ude00.
            for end in (1..max_bytes).rev().take(12) {
                let text = format!("{}\"", &self.0[..self.0.floor_char_boundary(end)]);
                if decode::<String>(&text).is_ok() {
                    return Self(text.into());
                }
            }
        }
        self.clone()
    }

    /// Returns the position of the last comma between two items, among the first `max_bytes`.
    fn last_comma_of_array(&self, max_bytes: usize) -> Option<usize> {
        let mut depth = 0;
        let mut last_comma = None;
        for (position, byte) in self.scan().take(max_bytes).enumerate() {
            match byte.value {
                _ if byte.in_string => {}
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                b',' if depth == 1 => last_comma = Some(position),
                _ => {}
            }
        }
        last_comma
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

/// Like [`decode`], for text that a person gave. An error names a mistake in the syntax.
pub fn decode_input<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    decode(text).map_err(|error| match serde_json::from_str::<IgnoredAny>(text) {
        Ok(_) => error,
        Err(syntax) => Error::invalid(format!(
            "not valid JSON: {}",
            mistakes::explain(text, &syntax)
        )),
    })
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
    fn key_order_escapes_and_number_notation_do_not_change_a_value() {
        let equal = |left, right| json(left).same_value(&json(right));
        assert!(equal(
            r#"{"a": [10, "é"], "b": null}"#,
            r#"{"b":null,"a":[10.0,"\u00e9"]}"#
        ));
        assert!(equal(
            "[100, 0.05, 0, 1e400]",
            "[1E+2, 5.0e-2, -0.0, 10e399]"
        ));
        assert!(equal(
            r#"{"\u0061": "\/", "B": {}}"#,
            r#"{"B": { }, "a": "/"}"#
        ));
        for (left, right) in [
            ("0.1", "0.10000000000000000001"),
            ("1e400", "1e401"),
            ("1e99999999999999999999", "1e99999999999999999998"),
            ("-1", "1"),
            ("[1, 2]", "[2, 1]"),
            (r#"["a,b"]"#, r#"["a", "b"]"#),
            (r#""\ud800""#, r#""\ud801""#),
            (r#"{"a": 1, "a": 2}"#, r#"{"a": 2, "a": 1}"#),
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
    fn a_very_deep_value_does_not_overflow_the_stack() {
        let deep = json(&format!("{}{}", "[".repeat(100_000), "]".repeat(100_000)));
        assert!(!deep.same_value(&json("[]")));
    }

    #[test]
    fn a_shortened_value_is_a_valid_start_of_the_value() {
        let text = json(r#""aé\n\ud83d\ude00\"z""#);
        let list = json(r#"["a,", "]", "b"]"#);
        for max_bytes in 2..30 {
            let start = text.shortened(max_bytes);
            assert!(start.as_str().len() <= max_bytes);
            assert!("aé\n😀\"z".starts_with(&start.decode::<String>().unwrap()));
            let start: Vec<String> = list.shortened(max_bytes).decode().unwrap();
            assert_eq!(start, ["a,", "]", "b"][..start.len()]);
        }
    }

    #[test]
    fn brackets_and_spaces_in_strings_are_text() {
        assert_eq!(json(r#"[{"a": "[[\"[[\\"}, []]"#).depth(), 2);
        assert!(json(r#"{"a": [1, 2]}"#).same_value(&json(r#"{"a":[1,2]}"#)));
        assert!(!json(r#""a b""#).same_value(&json(r#""ab""#)));
    }
}
