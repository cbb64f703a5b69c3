//! Retries of work that must not see the host's or the store's own errors.

use std::time::Duration;

use reprise_core::{ErrorKind, Result};

const TRANSIENT_RETRY_DELAY: Duration = Duration::from_millis(250);
const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const MAX_BACKOFF: Duration = Duration::from_secs(2);

/// Retries a request until its result says for certain whether it took effect.
pub(crate) async fn retry_transient<T, F: Future<Output = Result<T>>>(
    attempt: impl Fn() -> F,
) -> Result<T> {
    loop {
        match attempt().await {
            Err(error) if error.is_transient() => tokio::time::sleep(TRANSIENT_RETRY_DELAY).await,
            result => return result,
        }
    }
}

/// Retries work for a run until it no longer fails through the fault of the host or the store.
///
/// A workflow must never see such a failure. So this also retries on corrupt data, which an
/// operator may repair.
pub(crate) async fn retry_host_faults<T, F: Future<Output = Result<T>>>(
    attempt: impl Fn() -> F,
) -> Result<T> {
    let mut backoff = FIRST_BACKOFF;
    loop {
        match attempt().await {
            Err(error) if error.kind == ErrorKind::Corrupt => {
                tracing::warn!(%error, "a step or an outbox entry is blocked");
            }
            Err(error) if error.is_host_fault() => {
                tracing::debug!(%error, "a step or an outbox entry is delayed");
            }
            result => return result,
        }
        tokio::time::sleep(backoff).await;
        backoff = (backoff * 2).min(MAX_BACKOFF);
    }
}
