//! Talking to runs.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::Serialize;

use crate::bindings::durable;
use crate::executor::OnDrop;
use crate::options::{Options, setters};
use crate::pending::awaitable;
use crate::{Channel, Child, Json, Pending};

/// Another run in this namespace.
#[derive(Clone, Debug)]
pub struct Run {
    id: String,
    /// For sends and calls.
    options: Options,
}

impl Run {
    /// The run with this id.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            options: Options::default(),
        }
    }

    /// Has sends and calls start the run like this if it does not exist.
    #[must_use]
    pub fn or_create<T>(self, start: Child<T>) -> Self {
        Self {
            options: self
                .options
                .with("create", Json::new(&start.into_options())),
            ..self
        }
    }

    /// Its id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Adds a message to one of its channels, exactly once. Await this only to learn whether the
    /// run took it.
    #[track_caller]
    pub fn send<T: Serialize>(&self, channel: &Channel<T>, message: &T) -> Pending<()> {
        channel.send_to(Some(&self.id), message, &self.options.text())
    }

    /// Aims a call at this run's handler: `cart.call(add_item(item)).await?`.
    pub fn call<T>(&self, call: Call<T>) -> Call<T> {
        Call {
            run: Some(self.id.clone()),
            options: call.options.and(&self.options),
            ..call
        }
    }

    /// Waits for the run to close, and gives its output or its failure.
    #[must_use = "dropping this stops the wait"]
    pub fn output<T>(&self) -> Pending<T> {
        Pending::new(
            durable::await_run(&self.id),
            OnDrop::Stop,
            "the run's output",
        )
    }

    /// Tells the run to stop, and lets it compensate. Await this only to learn whether the run got
    /// the request.
    pub fn cancel(&self, reason: &str) -> Pending<()> {
        self.request_cancel(reason, Options::default())
    }

    /// Like [`cancel`](Self::cancel), but if the run has gone on after an earlier cancel, this also
    /// interrupts the steps and children that it waits for.
    pub fn cancel_again(&self, reason: &str) -> Pending<()> {
        self.request_cancel(reason, Options::default().with("again", Json::new(&true)))
    }

    /// Like [`cancel`](Self::cancel), but stops the run without telling its code.
    pub fn force_cancel(&self, reason: &str) -> Pending<()> {
        self.request_cancel(reason, Options::default().with("force", Json::new(&true)))
    }

    fn request_cancel(&self, reason: &str, options: Options) -> Pending<()> {
        let options = options.with("reason", Json::new(reason));
        Pending::new(
            durable::cancel_run(&self.id, &options.text()),
            OnDrop::Leave,
            "the result of the cancel",
        )
    }
}

/// A call to a handler that replies with a `T`.
///
/// Unless [`Run::call`] aims it elsewhere, it goes to this run: inline from an update, and in turn
/// from a state.
#[derive(Clone, Debug)]
#[must_use = "a call is made only when it is awaited or started"]
pub struct Call<T> {
    run: Option<String>,
    pub(crate) handler: Cow<'static, str>,
    pub(crate) input: Json,
    pub(crate) options: Options,
    reply: PhantomData<fn() -> T>,
}

impl<T> Call<T> {
    /// Calls a handler by name, as one of another component.
    pub fn new(handler: impl Into<Cow<'static, str>>, input: &(impl Serialize + ?Sized)) -> Self {
        let handler = handler.into();
        let input = Json::exact(input, "the input");
        Self {
            run: None,
            handler,
            input,
            options: Options::default(),
            reply: PhantomData,
        }
    }

    setters! {
        /// Its name in the run.
        name(name: &str) = name;
        /// An object to show with the call.
        metadata(object: impl Serialize) = object;
    }

    /// Makes the call now. It is delivered whether or not its reply is awaited.
    pub fn start(self) -> Pending<T> {
        let operation = durable::call(
            self.run.as_deref(),
            &self.handler,
            self.input.text(),
            &self.options.text(),
        );
        Pending::new(operation, OnDrop::Stop, "the handler's reply")
    }
}

awaitable!(Call<T> => T, Call::start);
