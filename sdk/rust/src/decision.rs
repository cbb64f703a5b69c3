//! How a state ends.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::bindings::{durable, types};
use crate::json::read_back::Reader;
use crate::json::write::encode_and_compare;
use crate::{Failure, Json, Result};

const OUTPUT: &str = "the run's output";

/// A state to enter, with its input. Calling a `#[state]` function gives one.
#[derive(Clone, Debug)]
#[must_use = "a state is entered only through `go_to` or `spawn`"]
pub struct Target(types::Target);

impl Target {
    /// A state by name.
    #[track_caller]
    pub fn new(state: impl Into<Cow<'static, str>>, input: &(impl Serialize + ?Sized)) -> Self {
        Self(types::Target {
            state: state.into().into_owned(),
            input: Json::exact(input, "the state's input").into_text(),
        })
    }
}

/// What a state returns, in a workflow whose output is a `T`.
#[derive(Clone, Debug)]
#[must_use = "a decision takes effect only when the state returns it"]
pub struct Decision<T = ()>(types::Decision, PhantomData<fn() -> T>);

impl<T> Decision<T> {
    #[doc(hidden)]
    pub fn erase(self) -> Decision {
        Decision(self.0, PhantomData)
    }

    pub(crate) fn into_wit(self) -> types::Decision {
        self.0
    }
}

/// Checkpoints, then enters a state.
pub fn go_to<T>(target: impl Into<Target>) -> Decision<T> {
    go_to_all([target.into()])
}

/// Checkpoints, then enters each state in a thread of its own.
pub fn go_to_all<T>(targets: impl IntoIterator<Item = Target>) -> Decision<T> {
    Decision(
        types::Decision::GoTo(targets.into_iter().map(|target| target.0).collect()),
        PhantomData,
    )
}

/// Ends this thread with no output. A run that has update handlers stays open.
pub fn dead_end<T>() -> Decision<T> {
    go_to_all([])
}

/// Ends this thread. The run succeeds once its other threads and its accepted updates have ended.
#[track_caller]
pub fn complete<T: Serialize>(output: T) -> Decision<T> {
    Decision(
        types::Decision::Complete(Json::declared(&output, OUTPUT).into_text()),
        PhantomData,
    )
}

/// The run succeeds now, whatever else is going on.
#[track_caller]
pub fn force_complete<T: Serialize>(output: T) -> Decision<T> {
    Decision(
        types::Decision::ForceComplete(Json::declared(&output, OUTPUT).into_text()),
        PhantomData,
    )
}

/// Enters a state in a new thread, beside the calling state or update.
pub fn spawn(target: impl Into<Target>) {
    durable::spawn(&target.into().0);
}

/// What a state may return: a [`Decision`], or a value to [`complete`] with.
pub trait Ending: sealed::Sealed {
    /// The run's output.
    type Output;

    #[doc(hidden)]
    fn decide(self, reader: Option<Reader>) -> Result<Decision<Self::Output>>
    where
        Self: Sized;
}

mod sealed {
    pub trait Sealed {}
    impl<T> Sealed for super::Decision<T> {}
    impl<T: serde::Serialize> Sealed for T {}
}

impl<T> Ending for Decision<T> {
    type Output = T;

    fn decide(self, _: Option<Reader>) -> Result<Self> {
        Ok(self)
    }
}

impl<T: Serialize> Ending for T {
    type Output = T;

    fn decide(self, reader: Option<Reader>) -> Result<Decision<T>> {
        let output = encode_and_compare(&self, reader, OUTPUT)?.into_text();
        Ok(Decision(types::Decision::Complete(output), PhantomData))
    }
}

/// The input of a recovery state.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failed<T> {
    /// The input of the state that failed.
    pub input: T,
    /// How it failed.
    pub failure: Failure,
}

impl<T> Failed<T> {
    /// For going to a recovery state by hand.
    pub fn new(input: T, failure: Failure) -> Self {
        Self { input, failure }
    }
}
