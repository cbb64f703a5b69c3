//! Operations that the host has been asked for.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

use serde::de::DeserializeOwned;

use crate::Result;
use crate::executor::{Handle, OnDrop};
use crate::json::decode;

/// An operation that has started. Await it for its result.
///
/// Dropping it cancels a step, timer or ask. A send, call or child goes on, and only the wait for
/// it stops.
#[derive(Debug)]
pub struct Pending<T> {
    handle: Handle,
    /// Names the result, if it does not decode.
    what: &'static str,
    output: PhantomData<fn() -> T>,
}

/// An operation that [`wait_any`](crate::wait_any) and
/// [`wait_combination`](crate::wait_combination) can watch.
pub trait Started {
    #[doc(hidden)]
    fn handle(&self) -> &Handle;

    /// Whether awaiting it gives a result, good or bad, at once.
    fn is_finished(&self) -> bool {
        self.handle().is_finished()
    }
}

impl<T> Pending<T> {
    pub(crate) fn new(operation: u64, on_drop: OnDrop, what: &'static str) -> Self {
        Self {
            handle: Handle::new(operation, on_drop),
            what,
            output: PhantomData,
        }
    }
}

impl<T: DeserializeOwned> Pending<T> {
    pub(crate) fn take(&self) -> Result<T> {
        decode(&self.handle.take()?, self.what)
    }
}

impl<T> Started for Pending<T> {
    fn handle(&self) -> &Handle {
        &self.handle
    }
}

impl<T: DeserializeOwned> Future for Pending<T> {
    type Output = Result<T>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        self.handle.poll_finished(context).map(|_| self.take())
    }
}

/// Lets a description of an operation be awaited, alone or in [`all`](crate::all), which starts it.
macro_rules! awaitable {
    ($type:ident$(<$parameter:ident>)? => $output:ty, $start:expr) => {
        impl$(<$parameter: serde::de::DeserializeOwned>)? IntoFuture for $type$(<$parameter>)? {
            type Output = crate::Result<$output>;
            type IntoFuture = crate::Pending<$output>;

            fn into_future(self) -> Self::IntoFuture {
                $start(self)
            }
        }

        impl$(<$parameter: serde::de::DeserializeOwned>)? crate::Branch for $type$(<$parameter>)? {
            type Value = $output;

            fn hold(self) -> impl Future<Output = crate::Result<crate::wait::Held<$output>>> {
                self.into_future().hold()
            }
        }
    };
}
pub(crate) use awaitable;
