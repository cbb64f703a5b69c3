//! A run's own values.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;
use crate::bindings::durable;
use crate::json::decode;
use crate::json::read_back::read;
use crate::json::write::{encode_and_compare, or_panic};

/// A `T` under a key. Each run has its own, which all of its states and handlers share and clients
/// can read.
#[derive(Clone, Debug)]
pub struct Attribute<T> {
    key: Cow<'static, str>,
    value: PhantomData<fn(T) -> T>,
}

/// How an attribute is indexed: `#[workflow(search = [(PLAN, Search::Keyword)])]`.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Search {
    /// Text that is matched whole.
    Keyword,
    /// A list of keywords.
    KeywordList,
    /// Text that is matched by its words.
    Text,
    /// A whole number.
    Integer,
    /// Any number.
    Float,
    /// True or false.
    Boolean,
    /// RFC 3339 text.
    Time,
}

impl<T> Attribute<T> {
    /// For a constant.
    pub const fn new(key: &'static str) -> Self {
        Self {
            key: Cow::Borrowed(key),
            value: PhantomData,
        }
    }

    /// For a key that is computed.
    pub fn named(key: impl Into<String>) -> Self {
        Self {
            key: Cow::Owned(key.into()),
            value: PhantomData,
        }
    }

    /// The key that clients read it by.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// Removes the value.
    pub fn remove(&self) {
        durable::set(&self.key, None);
    }
}

impl<T: Serialize + DeserializeOwned> Attribute<T> {
    /// The value, if it is set. Fails if it is not a `T`.
    pub fn get(&self) -> Result<Option<T>> {
        durable::get(&self.key)
            .map(|text| decode(&text, format_args!("attribute `{}`", self.key)))
            .transpose()
    }

    /// Writes the value, which commits with the rest of the turn.
    #[track_caller]
    pub fn set(&self, value: &T) {
        let what = format!("attribute `{}`", self.key);
        let json = or_panic(encode_and_compare(value, Some(read::<T>), &what));
        durable::set(&self.key, Some(json.text()));
    }
}

impl<T: Serialize + DeserializeOwned + Default> Attribute<T> {
    /// The value, or the default if it is not set.
    pub fn get_or_default(&self) -> Result<T> {
        self.get().map(Option::unwrap_or_default)
    }

    /// Changes the value, starting from the default, and gives the new one. No other turn can come
    /// between.
    #[track_caller]
    pub fn update(&self, change: impl FnOnce(&mut T)) -> Result<T> {
        let mut value = self.get_or_default()?;
        change(&mut value);
        self.set(&value);
        Ok(value)
    }
}
