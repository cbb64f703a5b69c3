//! Calls to steps.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::Serialize;

use crate::bindings::durable;
use crate::executor::OnDrop;
use crate::options::{Options, setters};
use crate::pending::awaitable;
use crate::{IntoDuration, Json, Pending};

/// A call to a step that gives a `T`. Its options override the step's defaults one by one.
#[derive(Clone, Debug)]
#[must_use = "a step runs only when it is awaited or started"]
pub struct Step<T> {
    step: Cow<'static, str>,
    pub(crate) input: Json,
    pub(crate) options: Options,
    output: PhantomData<fn() -> T>,
}

impl<T> Step<T> {
    /// Calls a step by name, as on a [`queue`](Self::queue) or in another
    /// [`component`](Self::component).
    pub fn new(step: impl Into<Cow<'static, str>>, input: &(impl Serialize + ?Sized)) -> Self {
        Self {
            step: step.into(),
            input: Json::exact(input, "the input"),
            options: Options::default(),
            output: PhantomData,
        }
    }

    setters! {
        /// Its name in the run. Repeats become `name_1`, `name_2`.
        name(name: &str) = name;
        /// An object to show with the step.
        metadata(object: impl Serialize) = object;
        /// For one attempt.
        timeout(limit: impl IntoDuration) = limit.into_json();
        /// For all attempts together.
        total_timeout(limit: impl IntoDuration) = limit.into_json();
        /// How often to try again. The default is 3.
        retries(count: u32) = count;
        /// No retry begins later than this after the step was scheduled. Alone, it lifts the count.
        retry_for(limit: impl IntoDuration) = limit.into_json();
        /// The first pause between attempts. The default is 1 s.
        retry_delay(delay: impl IntoDuration) = delay.into_json();
        /// How much each pause grows. The default is 2.
        retry_factor(factor: impl Into<f64>) = factor.into();
        /// The longest pause. The default is 100 s, or the first pause if that is longer.
        retry_max_delay(delay: impl IntoDuration) = delay.into_json();
        /// From 0 to 1: the fraction by which chance may change each pause. The default is 0.
        retry_jitter(fraction: impl Into<f64>) = fraction.into();
        /// Hands the step to this queue's workers.
        queue(name: &str) = name;
        /// The tenant or customer, for the queue's turns and limits. The default is the run's key.
        key(key: impl AsRef<str>) = key.as_ref();
        /// For waiting in the queue.
        queue_timeout(limit: impl IntoDuration) = limit.into_json();
        /// The longest that a queue's worker may be silent.
        heartbeat_timeout(limit: impl IntoDuration) = limit.into_json();
        /// Runs the step of the deployed component with this name.
        component(name: &str) = name;
        /// Whether the step may start before the previous commit lands. Only for steps that are
        /// safe to run even if the result is then discarded.
        eager(eager: bool) = eager;
    }

    /// Tries again without limit.
    pub fn retry_forever(self) -> Self {
        Self {
            options: self.options.with("retries", Json::new("unlimited")),
            ..self
        }
    }

    pub(crate) fn untyped(self) -> Step<Json> {
        Step {
            step: self.step,
            input: self.input,
            options: self.options,
            output: PhantomData,
        }
    }

    /// Starts the step now, to await it later.
    #[must_use = "dropping a started step cancels it"]
    pub fn start(self) -> Pending<T> {
        let operation = durable::step(&self.step, self.input.text(), &self.options.text());
        Pending::new(operation, OnDrop::Stop, "the step's output")
    }
}

awaitable!(Step<T> => T, Step::start);
