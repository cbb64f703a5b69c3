//! Waiting for a person.

use std::marker::PhantomData;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::bindings::durable;
use crate::executor::OnDrop;
use crate::options::{Options, setters};
use crate::pending::awaitable;
use crate::{IntoDuration, IntoTime, Json, Pending};

/// Among an ask's [`assignees`](Ask::assignees), this stands for whoever started the run.
pub const RUN_STARTER: &str = "run:starter";

/// A question whose answer is a `T`. The run is `HALTED` while it is open.
#[derive(Clone, Debug)]
#[must_use = "a question is asked only when it is awaited or started"]
pub struct Ask<T> {
    action: String,
    options: Options,
    answer: PhantomData<fn() -> T>,
}

/// What a person answered.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Answer<T> {
    /// The value, which fits the form.
    pub answer: T,
    /// The name of the token that gave it, if there was one.
    pub by: Option<String>,
    /// When it was given.
    #[serde(deserialize_with = "crate::time::deserialize")]
    pub time: SystemTime,
}

/// Asks a person to do `action`.
pub fn ask<T>(action: impl Into<String>) -> Ask<T> {
    Ask {
        action: action.into(),
        options: Options::default(),
        answer: PhantomData,
    }
}

impl<T> Ask<T> {
    setters! {
        /// What to tell the person.
        message(text: impl AsRef<str>) = text.as_ref();
        /// A JSON Schema for the answer, such as `schemars::schema_for!(T)`.
        form(schema: impl Serialize) = schema;
        /// A value to show, and to fill the form with.
        data(value: impl Serialize) = value;
        /// The names of the tokens that may answer, beside admins.
        assignees(names: impl IntoIterator<Item: Into<String>>) = names.into_iter().map(Into::into).collect::<Vec<_>>();
        /// Fails with kind `timeout` after this long.
        timeout(limit: impl IntoDuration) = limit.into_json();
        /// Fails with kind `timeout` at this time.
        deadline(time: impl IntoTime) = time.into_json();
    }

    /// The option `data`, or null.
    pub(crate) fn shown(&self) -> Json {
        self.options.get("data").cloned().unwrap_or_default()
    }

    /// Asks now, to await the answer later.
    #[must_use = "dropping a question withdraws it"]
    pub fn start(self) -> Pending<Answer<T>> {
        Pending::new(
            durable::ask(&self.action, &self.options.text()),
            OnDrop::Stop,
            "the answer",
        )
    }
}

awaitable!(Ask<T> => Answer<T>, Ask::start);
