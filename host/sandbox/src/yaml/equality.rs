//! Compares a variable with the value that a task requires.
//!
//! Stored journals replay through this comparison, so its results must not change. That is why it
//! is not [`Json::same_value`], for which 100 also equals 1e2.

use std::collections::BTreeMap;

use reprise_core::Json;
use serde::de::DeserializeOwned;

/// The order of keys, escapes, and zeros at the end of a fraction do not matter.
pub(super) fn is_equal(left: &Json, right: &Json) -> bool {
    let are_equal = |(left, right): (&Json, &Json)| is_equal(left, right);
    if let Some((left, right)) = decode_both::<BTreeMap<String, Json>>(left, right) {
        left.keys().eq(right.keys()) && left.values().zip(right.values()).all(are_equal)
    } else if let Some((left, right)) = decode_both::<Vec<Json>>(left, right) {
        left.len() == right.len() && left.iter().zip(&right).all(are_equal)
    } else if let Some((left, right)) = decode_both::<String>(left, right) {
        left == right
    } else {
        without_trailing_zeros(left.as_str()) == without_trailing_zeros(right.as_str())
    }
}

fn decode_both<T: DeserializeOwned>(left: &Json, right: &Json) -> Option<(T, T)> {
    left.decode().ok().zip(right.decode().ok())
}

fn without_trailing_zeros(text: &str) -> &str {
    let is_fraction = text.contains('.') && !text.contains(['e', 'E']);
    if is_fraction {
        text.trim_end_matches('0').trim_end_matches('.')
    } else {
        text
    }
}
