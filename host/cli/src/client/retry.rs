//! Decides whether a failed request is retried, and for how long.

use std::time::Duration;

use anyhow::{Error, Result, anyhow};
use reqwest::StatusCode;

use super::endpoint::{CertificateError, Endpoint};
use super::reply::Reply;

/// This is long enough for a daemon to restart, or for another daemon to take over.
pub const OUTAGE_TIMEOUT: Duration = Duration::from_secs(30);
const OVERLOAD_TIMEOUT: Duration = Duration::from_secs(5);
/// This is short, because the address of a server that has never replied is probably wrong.
const FIRST_REPLY_TIMEOUT: Duration = Duration::from_secs(1);

/// A failure that may be retried. The constructors return `Err` for any other failure.
pub struct Retry {
    pub error: Error,
    /// How long after the request's first failure the client stops retrying.
    pub timeout: Duration,
    pub min_delay: Duration,
}

impl Retry {
    pub fn after_reply(reply: &Reply, endpoint: &Endpoint) -> Result<Self> {
        let error = reply.problem().into();
        let retry_after = reply.retry_after.unwrap_or_default();
        match reply.status {
            StatusCode::TOO_MANY_REQUESTS => Ok(Self {
                error,
                timeout: OVERLOAD_TIMEOUT,
                min_delay: retry_after,
            }),
            StatusCode::BAD_GATEWAY
            | StatusCode::SERVICE_UNAVAILABLE
            | StatusCode::GATEWAY_TIMEOUT => {
                // A temporary daemon that cannot serve is shutting down, so do not wait for it.
                let min_delay = if endpoint.temporary {
                    Duration::ZERO
                } else {
                    retry_after
                };
                Ok(Self {
                    error,
                    timeout: OUTAGE_TIMEOUT,
                    min_delay,
                })
            }
            _ => Err(error),
        }
    }

    /// Handles an attempt that got no reply.
    pub fn after_error(error: Error, endpoint: &Endpoint) -> Result<Self> {
        if error.is::<CertificateError>() {
            return Err(error);
        }
        if endpoint.has_replied() {
            return Ok(Self {
                error,
                timeout: OUTAGE_TIMEOUT,
                min_delay: Duration::ZERO,
            });
        }
        Ok(Self {
            error: anyhow!("{error}; check the address, or start `reprise serve`"),
            timeout: FIRST_REPLY_TIMEOUT,
            min_delay: Duration::ZERO,
        })
    }
}
