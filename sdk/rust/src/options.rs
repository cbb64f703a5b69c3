//! The option bags of the contract. The host checks their values.

use serde::{Serialize, Serializer};

use crate::Json;

#[derive(Clone, Debug, Default)]
pub struct Options(Vec<(&'static str, Json)>);

impl Options {
    pub fn with(mut self, key: &'static str, value: Json) -> Self {
        self.0.retain(|(other, _)| *other != key);
        self.0.push((key, value));
        self
    }

    pub fn get(&self, key: &str) -> Option<&Json> {
        let (_, value) = self.0.iter().find(|(other, _)| *other == key)?;
        Some(value)
    }

    pub fn and(self, more: &Self) -> Self {
        more.0.iter().fold(self, |options, (key, value)| {
            options.with(key, value.clone())
        })
    }

    #[cfg(all(feature = "native", not(target_family = "wasm")))]
    pub fn take(&mut self, key: &str) -> Option<Json> {
        let position = self.0.iter().position(|(other, _)| *other == key)?;
        Some(self.0.remove(position).1)
    }

    #[cfg(all(feature = "native", not(target_family = "wasm")))]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn text(&self) -> String {
        Json::new(self).into_text()
    }
}

impl Serialize for Options {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

/// Writes builder methods, each of which sets the option of its own name in `self.options`.
macro_rules! setters {
    ($($(#[$doc:meta])* $option:ident($($parameter:ident: $type:ty)?) = $value:expr;)*) => {$(
        $(#[$doc])*
        pub fn $option(mut self $(, $parameter: $type)?) -> Self {
            self.options = self.options.with(stringify!($option), crate::Json::new(&$value));
            self
        }
    )*};
}
pub(crate) use setters;
