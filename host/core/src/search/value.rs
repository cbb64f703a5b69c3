//! The values of searchable attributes.

use std::collections::BTreeMap;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::manifest::SearchType;
use crate::{Json, Name, Result, Time};

/// Every index entry of a run holds all its searchable values, so a larger value is cut to this
/// size. A whole query is no larger, so a keyword that was cut never equals a value in a query.
pub const MAX_SEARCHED_BYTES: usize = 16 << 10;
/// The first release indexed only values of at most this size.
const MAX_SHORT_BYTES: usize = 2048;
/// A list with more keywords does not get an index entry for each. It is listed under
/// [`LONG_LIST_TERM`], which every search for a keyword in a list reads too.
const MAX_INDEXED_KEYWORDS: usize = 64;
pub(super) const LONG_LIST_TERM: &str = "\0long list";
/// Completes the words "too old for".
pub const LONG_VALUES_FEATURE: &str = "a searchable value of over 2048 bytes or 64 keywords";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SearchValue {
    Keyword(String),
    KeywordList(Vec<String>),
    Text(String),
    Integer(i64),
    Float(f64),
    Boolean(bool),
    Time(Time),
}

impl SearchValue {
    /// Converts an attribute, or the start of a very long one, to a type. Returns `None` for null.
    pub fn new(kind: SearchType, value: &Json) -> Result<Option<Self>> {
        Self::decode(kind, &value.shortened(MAX_SEARCHED_BYTES))
    }

    fn decode(kind: SearchType, value: &Json) -> Result<Option<Self>> {
        Ok(match kind {
            SearchType::Keyword => value.decode::<Option<_>>()?.map(Self::Keyword),
            SearchType::KeywordList => value.decode::<Option<_>>()?.map(Self::KeywordList),
            SearchType::Text => value.decode::<Option<_>>()?.map(Self::Text),
            SearchType::Integer => value.decode::<Option<_>>()?.map(Self::Integer),
            SearchType::Float => value.decode::<Option<_>>()?.map(Self::Float),
            SearchType::Boolean => value.decode::<Option<_>>()?.map(Self::Boolean),
            SearchType::Time => value.decode::<Option<_>>()?.map(Self::Time),
        })
    }

    /// Returns the terms under which the search index lists a run with this value.
    pub fn terms(&self) -> Vec<String> {
        match self {
            Self::Keyword(keyword) => vec![keyword.clone()],
            Self::KeywordList(keywords) if keywords.len() > MAX_INDEXED_KEYWORDS => {
                vec![LONG_LIST_TERM.into()]
            }
            Self::KeywordList(keywords) => keywords.clone(),
            Self::Integer(number) => vec![number.to_string()],
            Self::Boolean(truth) => vec![truth.to_string()],
            Self::Text(_) | Self::Float(_) | Self::Time(_) => Vec::new(),
        }
    }

    pub fn to_json(&self) -> Json {
        match self {
            Self::Keyword(text) | Self::Text(text) => Json::of(text),
            Self::KeywordList(keywords) => Json::of(keywords),
            Self::Integer(number) => Json::of(number),
            Self::Float(number) => Json::of(number),
            Self::Boolean(truth) => Json::of(truth),
            Self::Time(time) => Json::of(time),
        }
    }
}

/// Refuses a value that does not fit its attribute's declared type.
pub fn check_attribute(
    declared: &BTreeMap<Name, SearchType>,
    key: &Name,
    value: &Json,
) -> Result<()> {
    let Some(&kind) = declared.get(key) else {
        return Ok(());
    };
    if let Err(error) = SearchValue::decode(kind, value) {
        let kind = Json::of(&kind);
        return Err(error.about(format_args!("attribute `{key}` is searchable as {kind}")));
    }
    Ok(())
}

/// Returns whether an attribute is searchable, and too long for the first release to index.
pub fn is_long(types: &BTreeMap<Name, SearchType>, key: &Name, value: &Json) -> bool {
    let Some(&kind) = types.get(key) else {
        return false;
    };
    if value.as_str().len() > MAX_SHORT_BYTES {
        return true;
    }
    kind == SearchType::KeywordList
        && value
            .decode::<Vec<IgnoredAny>>()
            .is_ok_and(|keywords| keywords.len() > MAX_INDEXED_KEYWORDS)
}
