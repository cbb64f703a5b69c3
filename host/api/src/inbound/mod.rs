//! What the routes that need no token share: their limits, and how they read a request.

mod limiter;
mod message;
pub(crate) mod signature;

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use http_body_util::BodyExt;
use reprise_core::{Error, ErrorKind, Limits};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(crate) use self::limiter::RateLimiter;
pub(crate) use self::message::{describe_request, is_form, read_headers};
use crate::problem::Problem;

/// This much of each body is not counted, so that large ones cannot keep out the usual ones.
const SMALL_BODY_BYTES: usize = 64 << 10;
/// This many bodies of the largest size fit in memory at once.
const LARGEST_BODIES: usize = 32;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Inbound {
    pub limiter: RateLimiter,
    max_body_bytes: usize,
    /// It has one permit for each KiB. Requests with tokens have memory of their own.
    body_memory: Arc<Semaphore>,
}

/// A body, which counts against the bound on memory until it is dropped.
pub(crate) struct InboundBody {
    pub bytes: Vec<u8>,
    permit: Option<OwnedSemaphorePermit>,
}

impl Inbound {
    pub fn new(limits: &Limits) -> Self {
        let permits = (limits.inbound_bytes / 1024).saturating_mul(LARGEST_BODIES);
        Self {
            limiter: RateLimiter::new(limits.inbound_rate),
            max_body_bytes: limits.inbound_bytes,
            body_memory: Arc::new(Semaphore::new(permits.min(Semaphore::MAX_PERMITS))),
        }
    }

    pub async fn read_body(&self, body: Body) -> Result<InboundBody, Problem> {
        self.check_size(body.size_hint().lower() as usize)?;
        match tokio::time::timeout(BODY_TIMEOUT, self.collect(body)).await {
            Ok(result) => result,
            Err(_) => Err(Problem::new(
                StatusCode::REQUEST_TIMEOUT,
                "the body took too long to arrive",
            )),
        }
    }

    async fn collect(&self, mut body: Body) -> Result<InboundBody, Problem> {
        let mut collected = InboundBody {
            bytes: Vec::new(),
            permit: None,
        };
        while let Some(frame) = body.frame().await {
            let frame =
                frame.map_err(|error| Error::invalid(format!("cannot read the body: {error}")))?;
            let Some(data) = frame.data_ref() else {
                continue;
            };
            let size = collected.bytes.len() + data.len();
            self.check_size(size)?;
            // Memory is reserved as bytes arrive, so that announcing a large body takes none.
            self.reserve(&mut collected, size)?;
            collected.bytes.extend_from_slice(data);
        }
        Ok(collected)
    }

    fn check_size(&self, size: usize) -> Result<(), Problem> {
        if size <= self.max_body_bytes {
            return Ok(());
        }
        let detail = format!(
            "the body is over the limit `inbound_bytes` of {}; send less, or raise it under [limits]",
            self.max_body_bytes
        );
        Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail))
    }

    fn reserve(&self, body: &mut InboundBody, size: usize) -> Result<(), Error> {
        let held = body.permit.as_ref().map_or(0, |held| held.num_permits());
        let missing = size.saturating_sub(SMALL_BODY_BYTES) / 1024 - held;
        let memory = self.body_memory.clone();
        let Ok(more) = memory.try_acquire_many_owned(missing as u32) else {
            return Err(Error::overloaded(
                "too many large requests are in progress; try again",
            ));
        };
        match &mut body.permit {
            Some(held) => held.merge(more),
            None => body.permit = Some(more),
        }
        Ok(())
    }
}

/// The words of a fault may name daemons, objects and runs, so they go only to the log.
pub(crate) fn hide_fault(error: Error) -> Error {
    if error.kind == ErrorKind::Unavailable {
        tracing::debug!(%error, "a request with no token could not be served");
        return Error::unavailable("the request cannot be served now; try again");
    }
    if error.kind == ErrorKind::Corrupt {
        tracing::error!(%error, "a request with no token could not be served");
        return Error::corrupt("the request cannot be served; the daemon's log says why");
    }
    error
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn large_bodies_fill_their_memory_and_small_ones_still_pass() {
        let limits = Limits::default();
        let inbound = Inbound::new(&limits);
        let read = |size| inbound.read_body(vec![0; size].into());
        assert!(read(limits.inbound_bytes + 1).await.is_err());
        let mut held = Vec::new();
        while let Ok(body) = read(limits.inbound_bytes).await {
            held.push(body);
        }
        assert_eq!(held.len(), LARGEST_BODIES);
        assert!(read(SMALL_BODY_BYTES).await.is_ok());
        held.pop();
        assert!(read(limits.inbound_bytes).await.is_ok());
    }
}
