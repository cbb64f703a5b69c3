//! The tokio runtime of a step process.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::LazyLock;
use std::task::Poll;

use tokio::runtime::{Builder, Runtime};

use super::attempt;
use crate::{Failure, Result};

/// A worker runs many step processes, so each one needs few threads.
const WORKER_THREADS: usize = 2;

/// It outlives each attempt, so that the tasks of a connection pool go on between attempts.
pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(WORKER_THREADS)
        .enable_all()
        .build()
        .expect("cannot start tokio")
});

/// Runs an async step. A cancel drops its future.
pub fn run_async_step<T>(step: impl Future<Output = T>) -> Result<T> {
    let attempt = attempt::current();
    let mut step = pin!(step);
    RUNTIME.block_on(poll_fn(|context| {
        if let Poll::Ready(output) = step.as_mut().poll(context) {
            return Poll::Ready(Ok(output));
        }
        if attempt
            .as_ref()
            .is_some_and(|attempt| attempt.poll_canceled(context).is_ready())
        {
            return Poll::Ready(Err(Failure::new("canceled", "the step was canceled")));
        }
        Poll::Pending
    }))
}
