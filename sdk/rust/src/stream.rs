//! Values that clients follow while the run goes on.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::Serialize;

use crate::Json;
#[cfg(target_family = "wasm")]
use crate::bindings::context;
#[cfg(not(target_family = "wasm"))]
use crate::native::attempt as context;

const DEFAULT: &str = "default";

/// A named stream of `T`. Each run has its own, to which its states, updates and steps emit.
#[derive(Clone, Debug)]
pub struct Stream<T: ?Sized> {
    name: Cow<'static, str>,
    value: PhantomData<fn(&T)>,
}

impl<T: ?Sized> Stream<T> {
    /// For a constant.
    pub const fn new(name: &'static str) -> Self {
        Self {
            name: Cow::Borrowed(name),
            value: PhantomData,
        }
    }

    /// For a name that is computed.
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: Cow::Owned(name.into()),
            value: PhantomData,
        }
    }

    /// The name that clients follow it by.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl<T: Serialize + ?Sized> Stream<T> {
    /// Adds a value. A state's values commit with its turn. If a step runs again, readers are told
    /// to discard its earlier values.
    #[track_caller]
    pub fn emit(&self, value: &T) {
        context::emit(&self.name, Json::exact(value, "the emitted value").text());
    }
}

/// The stream `default`, which [`emit`] adds to.
impl<T: ?Sized> Default for Stream<T> {
    fn default() -> Self {
        Self::new(DEFAULT)
    }
}

/// Adds a value to the run's stream `default`. [`Stream`] names another.
#[track_caller]
pub fn emit<T: Serialize + ?Sized>(value: &T) {
    Stream::default().emit(value);
}
