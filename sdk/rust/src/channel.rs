//! A run's queues of messages.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::bindings::durable;
use crate::executor::{Handle, OnDrop};
use crate::json::decode;
use crate::{Json, Pending, Result, Started, all};

/// A durable first-in first-out queue of `T`. Each run has its own.
///
/// List it in `#[workflow(channels = [..])]`, so that the host refuses a message that is not a `T`.
#[derive(Clone, Debug)]
pub struct Channel<T> {
    name: Cow<'static, str>,
    message: PhantomData<fn(T) -> T>,
}

/// A wait for one message. If it is dropped before the message is read, the message goes back to
/// the channel.
#[derive(Debug)]
#[must_use = "dropping a receive cancels it"]
pub struct Receive<T>(Pending<T>);

impl<T> Channel<T> {
    /// For a constant.
    pub const fn new(name: &'static str) -> Self {
        Self {
            name: Cow::Borrowed(name),
            message: PhantomData,
        }
    }

    /// For a name that is computed.
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: Cow::Owned(name.into()),
            message: PhantomData,
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many messages wait.
    pub fn len(&self) -> u64 {
        durable::channel_length(&self.name)
    }

    /// Whether no message waits. None can arrive between this and a decision in the same turn.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<T: Serialize> Channel<T> {
    /// Adds a message to this run's channel. [`Run::send`](crate::Run::send) reaches another run's.
    #[track_caller]
    pub fn send(&self, message: &T) {
        self.send_to(None, message, "{}");
    }

    #[track_caller]
    pub(crate) fn send_to(&self, run: Option<&str>, message: &T, options: &str) -> Pending<()> {
        let message = Json::declared(message, "the message");
        let operation = durable::send(run, &self.name, message.text(), options);
        Pending::new(operation, OnDrop::Stop, "the result of the send")
    }
}

impl<T: DeserializeOwned> Channel<T> {
    /// Starts to wait for the next message.
    pub fn receive(&self) -> Receive<T> {
        Receive::new(durable::receive(&self.name))
    }

    /// Waits for `count` messages, such as one from each parallel branch. It reads all of them or
    /// none.
    pub async fn join(&self, count: usize) -> Result<Vec<T>> {
        all((0..count).map(|_| self.receive())).await
    }
}

impl<T> Receive<T> {
    pub(crate) fn new(operation: u64) -> Self {
        Self(Pending::new(operation, OnDrop::Undo, "the message"))
    }
}

impl<T> Started for Receive<T> {
    fn handle(&self) -> &Handle {
        self.0.handle()
    }
}

impl<T: DeserializeOwned> IntoFuture for Receive<T> {
    type Output = Result<T>;
    type IntoFuture = Pending<T>;

    fn into_future(self) -> Pending<T> {
        self.0
    }
}

/// A channel that a workflow lists. It hides the type of the messages.
pub struct DeclaredChannel {
    pub(crate) name: String,
    /// Decodes a message as [`Channel::receive`] does.
    pub(crate) check: fn(&str) -> Result<()>,
    pub(crate) schema: fn() -> Option<Value>,
}

impl DeclaredChannel {
    #[doc(hidden)]
    pub fn new<T: DeserializeOwned>(channel: &Channel<T>, schema: fn() -> Option<Value>) -> Self {
        Self {
            name: channel.name().to_owned(),
            check: |message| decode::<T>(message, "the message").map(drop),
            schema,
        }
    }
}
