//! A running state or handler, as a coroutine.
//!
//! The guest's code is a future that talks through a [`Yielder`]. Whoever holds the [`Guest`] polls that future until
//! it has a request. So a guest has no task of its own, shares no state with its run, and ends when it is dropped.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use reprise_core::guest::{Ending, Request, Response};

use crate::Printed;

#[derive(Default)]
struct Exchange {
    request: Option<Request>,
    response: Option<Response>,
    memory_bytes: usize,
}

/// The guest's end of the conversation.
#[derive(Clone, Default)]
pub struct Yielder {
    exchange: Arc<Mutex<Exchange>>,
    pub printed: Printed,
}

impl Yielder {
    pub async fn send(&self, request: Request) -> Response {
        self.send_with_memory(0, request).await
    }

    /// Also says how much memory the guest holds while it waits.
    pub async fn send_with_memory(&self, memory_bytes: usize, request: Request) -> Response {
        *self.exchange.lock() = Exchange {
            request: Some(request),
            response: None,
            memory_bytes,
        };
        // No waker is needed: `Guest::resume` polls again when it has the response.
        poll_fn(|_| {
            self.exchange
                .lock()
                .response
                .take()
                .map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

/// The host's end of the conversation.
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

    /// Answers the last request and runs the guest until its next. The first response is ignored.
    /// After [`Request::End`] the guest must not be resumed.
    pub async fn resume(&mut self, response: Response) -> Request {
        self.yielder.exchange.lock().response = Some(response);
        poll_fn(|context| match self.code.as_mut().poll(context) {
            Poll::Ready(ending) => Poll::Ready(Request::End(ending)),
            Poll::Pending => self
                .yielder
                .exchange
                .lock()
                .request
                .take()
                .map_or(Poll::Pending, Poll::Ready),
        })
        .await
    }

    /// As of its last request.
    pub fn memory_bytes(&self) -> usize {
        self.yielder.exchange.lock().memory_bytes
    }

    /// What the guest has printed since the last call.
    pub fn take_printed(&self) -> String {
        self.yielder.printed.take()
    }
}
