//! The values of searchable attributes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::manifest::SearchType;
use crate::{Error, Json, Name, Result, Time};

/// Every index entry of a run holds all its searchable values, so they must be small.
const MAX_BYTES: usize = 2048;
const MAX_KEYWORDS: usize = 64;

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
    /// Converts an attribute to its declared type. Returns `None` for null.
    pub fn new(kind: SearchType, value: &Json) -> Result<Option<Self>> {
        if value.as_str().len() > MAX_BYTES {
            return Err(Error::invalid(format!(
                "a searchable value has at most {MAX_BYTES} bytes"
            )));
        }
        let value = match kind {
            SearchType::Keyword => value.decode::<Option<_>>()?.map(Self::Keyword),
            SearchType::KeywordList => value.decode::<Option<_>>()?.map(Self::KeywordList),
            SearchType::Text => value.decode::<Option<_>>()?.map(Self::Text),
            SearchType::Integer => value.decode::<Option<_>>()?.map(Self::Integer),
            SearchType::Float => value.decode::<Option<_>>()?.map(Self::Float),
            SearchType::Boolean => value.decode::<Option<_>>()?.map(Self::Boolean),
            SearchType::Time => value.decode::<Option<_>>()?.map(Self::Time),
        };
        if let Some(Self::KeywordList(keywords)) = &value
            && keywords.len() > MAX_KEYWORDS
        {
            return Err(Error::invalid(format!(
                "a keyword list has at most {MAX_KEYWORDS} keywords"
            )));
        }
        Ok(value)
    }

    /// Returns the terms under which the search index lists a run with this value.
    pub fn terms(&self) -> Vec<String> {
        match self {
            Self::Keyword(keyword) => vec![keyword.clone()],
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
    if let Err(error) = SearchValue::new(kind, value) {
        let kind = Json::of(&kind);
        return Err(error.about(format_args!("attribute `{key}` is searchable as {kind}")));
    }
    Ok(())
}
