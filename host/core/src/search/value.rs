//! The values of searchable attributes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::manifest::SearchType;
use crate::{Error, Json, Name, Result, Time};

/// Every index entry of a run holds all its searchable values, so they must be small.
const MOST_BYTES: usize = 2048;
const MOST_KEYWORDS: usize = 64;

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
    /// Null is no value.
    pub fn new(kind: SearchType, value: &Json) -> Result<Option<Self>> {
        if value.as_str().len() > MOST_BYTES {
            return Err(Error::invalid(format!(
                "a searchable value has at most {MOST_BYTES} bytes"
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
        match value {
            Some(Self::KeywordList(list)) if list.len() > MOST_KEYWORDS => Err(Error::invalid(
                format!("a keyword list has at most {MOST_KEYWORDS} keywords"),
            )),
            value => Ok(value),
        }
    }

    /// The terms under which the search index files a run with this value.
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
    let about = |error: Error| {
        error.about(format_args!(
            "attribute `{key}` is searchable as {}",
            Json::of(&kind)
        ))
    };
    SearchValue::new(kind, value).map(drop).map_err(about)
}
