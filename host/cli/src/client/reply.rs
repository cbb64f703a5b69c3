//! A daemon's reply to a request.

use std::fmt;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow};
use bytes::Bytes;
use reprise_core::{Failure, Json};
use reqwest::StatusCode;
use serde::Deserialize;
use serde::de::DeserializeOwned;

pub struct Reply {
    pub status: StatusCode,
    pub body: Bytes,
    pub(super) retry_after: Option<Duration>,
    /// For a download, this is the response whose body is still to be read, and `body` is empty.
    pub(super) unread: Option<reqwest::Response>,
}

/// The body of an error reply.
#[derive(Debug, Deserialize)]
pub struct Problem {
    #[serde(skip)]
    pub status: StatusCode,
    pub detail: String,
    /// This is set if the error is the failure of a query or update handler.
    pub failure: Option<Failure>,
}

impl Reply {
    pub fn json(&self) -> Result<Json> {
        self.decode()
    }

    pub fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body)
            .context("cannot read the reply; is the server this version of Reprise?")
    }

    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let Some(unread) = &mut self.unread else {
            return Ok(None);
        };
        unread
            .chunk()
            .await
            .map_err(|_| anyhow!("the reply ended early; the daemon's log says why"))
    }

    pub(super) fn problem(&self) -> Problem {
        let status = self.status;
        match self.decode() {
            Ok(problem) => Problem { status, ..problem },
            Err(_) => Problem {
                status,
                detail: format!("the server said {status}; is it Reprise?"),
                failure: None,
            },
        }
    }
}

impl Problem {
    /// Returns whether the error is a [`Problem`] with one of these statuses.
    pub fn is(error: &anyhow::Error, statuses: &[StatusCode]) -> bool {
        error
            .downcast_ref::<Self>()
            .is_some_and(|problem| statuses.contains(&problem.status))
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}

impl std::error::Error for Problem {}
