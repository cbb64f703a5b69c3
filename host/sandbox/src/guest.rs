//! A running state or handler, as a coroutine.
//!
//! The guest's code is a future that sends requests through a [`Yielder`]. The owner of the
//! [`Guest`] polls that future until it yields a request. So a guest has no task of its own, shares
//! no state with its run, and ends when it is dropped.

use std::future::poll_fn;
use std::sync::{Arc, OnceLock};
use std::task::Poll;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use reprise_core::guest::{Ending, Request, Response};

use crate::Printed;
use crate::wasm::Account;

#[derive(Default)]
struct Exchange {
    request: Option<Request>,
    response: Option<Response>,
    memory_bytes: usize,
}

/// The guest's side of the coroutine. It yields requests to the host, and returns the responses.
#[derive(Clone, Default)]
pub struct Yielder {
    exchange: Arc<Mutex<Exchange>>,
    pub printed: Printed,
    /// Only a guest that is an instance has an account.
    pub(crate) account: Arc<OnceLock<Account>>,
}

impl Yielder {
    pub async fn send(&self, request: Request) -> Response {
        self.send_with_memory(0, request).await
    }

    /// Sends a request, and reports how much memory the guest holds while it waits.
    pub(crate) async fn send_with_memory(&self, memory_bytes: usize, request: Request) -> Response {
        *self.exchange.lock() = Exchange {
            request: Some(request),
            response: None,
            memory_bytes,
        };
        // No waker is needed, because `Guest::resume` polls again when it has the response.
        poll_fn(|_| match self.exchange.lock().response.take() {
            Some(response) => Poll::Ready(response),
            None => Poll::Pending,
        })
        .await
    }
}

/// The host's side of the coroutine.
pub struct Guest {
    yielder: Yielder,
    code: BoxFuture<'static, Ending>,
}

impl Guest {
    pub fn new<F: Future<Output = Ending> + Send + 'static>(
        code: impl FnOnce(Yielder) -> F,
    ) -> Self {
        let yielder = Yielder::default();
        Self {
            code: Box::pin(code(yielder.clone())),
            yielder,
        }
    }

    /// Gives the guest the response to its last request, and runs it until its next request. The
    /// first call's response is ignored. Do not resume a guest after [`Request::End`].
    pub async fn resume(&mut self, response: Response) -> Request {
        self.yielder.exchange.lock().response = Some(response);
        poll_fn(|context| {
            if let Poll::Ready(ending) = self.code.as_mut().poll(context) {
                return Poll::Ready(Request::End(ending));
            }
            match self.yielder.exchange.lock().request.take() {
                Some(request) => Poll::Ready(request),
                None => Poll::Pending,
            }
        })
        .await
    }

    /// Returns how much memory the guest held at its last request.
    pub fn memory_bytes(&self) -> usize {
        self.yielder.exchange.lock().memory_bytes
    }

    /// Returns whether there is memory to keep the guest until its next turn. If not, drop it.
    pub fn try_keep(&self) -> bool {
        self.yielder.account.get().is_none_or(Account::try_keep)
    }

    /// Returns what the guest has printed since the last call.
    pub fn take_printed(&self) -> String {
        self.yielder.printed.take()
    }
}
