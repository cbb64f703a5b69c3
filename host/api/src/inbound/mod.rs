//! What the routes that need no token share: their limits, and how they read a request.

mod limiter;
mod memory;
mod message;
pub(crate) mod signature;

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use http_body_util::BodyExt;
use reprise_core::{Digest, Error, ErrorKind, Limits, reason};

pub(crate) use self::limiter::RateLimiter;
use self::memory::{BodyMemory, Reservation};
pub(crate) use self::message::{describe_request, is_form, is_utf8_form, read_headers};
use crate::problem::Problem;

const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Inbound {
    pub limiter: RateLimiter,
    max_body_bytes: usize,
    /// Requests with tokens have memory of their own.
    body_memory: BodyMemory,
}

/// A body, which counts against the bound on memory until it is dropped.
pub(crate) struct InboundBody {
    pub bytes: Vec<u8>,
    reservation: Reservation,
}

impl Inbound {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limiter: RateLimiter::new(limits.inbound_rate),
            max_body_bytes: limits.inbound_bytes,
            body_memory: BodyMemory::new(limits.inbound_bytes),
        }
    }

    /// `url` is the digest of a token that is known to be real.
    pub async fn read_body(&self, url: Digest, body: Body) -> Result<InboundBody, Problem> {
        self.check_size(body.size_hint().lower() as usize)?;
        match tokio::time::timeout(BODY_TIMEOUT, self.collect(url, body)).await {
            Ok(result) => result,
            Err(_) => Err(Problem::new(
                StatusCode::REQUEST_TIMEOUT,
                "the body took too long to arrive",
            )),
        }
    }

    async fn collect(&self, url: Digest, mut body: Body) -> Result<InboundBody, Problem> {
        let mut collected = InboundBody {
            bytes: Vec::new(),
            reservation: self.body_memory.empty_reservation(url),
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
            self.body_memory.grow(&mut collected.reservation, size)?;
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
}

/// The words of a fault may name daemons, objects and runs, so they go only to the log.
pub(crate) fn hide_fault(error: Error) -> Error {
    let needs_upgrade = error
        .reason
        .as_ref()
        .is_some_and(|it| it.name == reason::UPGRADE_NEEDED);
    if error.kind == ErrorKind::Unavailable || needs_upgrade {
        tracing::debug!(%error, "a request with no token could not be served");
        return Error::unavailable("the request cannot be served now; try again");
    }
    if error.kind == ErrorKind::Corrupt {
        tracing::error!(%error, "a request with no token could not be served");
        return Error::corrupt("the request cannot be served; the daemon's log says why");
    }
    error
}

/// Gives one refusal whether a run is missing, closed or of another workflow. Call this after
/// [`hide_fault`], for a sender who chooses a run's id and has not proved who they are.
pub(crate) fn hide_run(error: Error) -> Error {
    if !matches!(error.kind, ErrorKind::NotFound | ErrorKind::Conflict) {
        return error;
    }
    tracing::info!(%error, "a hook has refused a request");
    Error::conflict("the hook cannot deliver this request; the daemon's log says why")
}

#[cfg(test)]
mod tests {
    use super::memory::{LARGEST_BODIES, LARGEST_BODIES_PER_URL, SMALL_BODY_BYTES};
    use super::*;

    #[tokio::test]
    async fn large_bodies_fill_only_their_urls_share_and_small_ones_still_pass() {
        let limits = Limits::default();
        let inbound = Inbound::new(&limits);
        let read = |url: u8, size| inbound.read_body(Digest::of(&[url]), vec![0; size].into());
        assert!(read(0, limits.inbound_bytes + 1).await.is_err());
        let mut held = Vec::new();
        for url in 0..10 {
            while let Ok(body) = read(url, limits.inbound_bytes).await {
                held.push(body);
            }
            let shares = (usize::from(url) + 1) * LARGEST_BODIES_PER_URL;
            assert_eq!(held.len(), shares.min(LARGEST_BODIES));
        }
        assert!(read(0, SMALL_BODY_BYTES).await.is_ok());
        held.remove(0);
        assert!(read(0, limits.inbound_bytes).await.is_ok());
    }

    #[test]
    fn a_refusal_names_no_daemon_and_no_run() {
        let hide = |error| hide_run(hide_fault(error));
        let too_old = Error::conflict("the daemon at a:1").because(reason::UPGRADE_NEEDED);
        assert_eq!(hide(too_old), hide(Error::unavailable("the store")));
        let exists = Error::conflict("run `a` exists").because(reason::RUN_EXISTS);
        assert_eq!(hide(exists), hide(Error::not_found("no run `b`")));
    }
}
