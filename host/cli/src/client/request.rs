//! A request to the API. Every request is idempotent, so it is safe to retry.

use std::fmt::Display;
use std::time::Duration;

use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reprise_core::Json;
use reqwest::Method;
use serde::Serialize;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');
/// How long a daemon may take to reply, in addition to the request's `wait`.
const REPLY_TIMEOUT: Duration = Duration::from_secs(60);
/// An upload takes longer, because the daemon has to compile it.
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(30 * 60);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Body {
    pub content_type: &'static str,
    pub bytes: Bytes,
}

pub struct Request {
    pub(super) method: Method,
    pub(super) path: String,
    pub(super) query: Vec<(&'static str, String)>,
    pub(super) body: Option<Body>,
    pub(super) idempotency_key: Option<String>,
    pub(super) timeout: Duration,
    /// The time limit for the reply's headers. The body may take longer.
    pub(super) header_timeout: Duration,
    pub(super) creates_store: bool,
    pub(super) is_download: bool,
}

/// Each constructor takes the segments of the path after `/v1`, and percent-encodes them.
impl Request {
    pub fn get(path: &[&str]) -> Self {
        Self::new(Method::GET, path)
    }

    pub fn post(path: &[&str]) -> Self {
        Self::new(Method::POST, path)
    }

    pub fn put(path: &[&str]) -> Self {
        Self::new(Method::PUT, path)
    }

    pub fn delete(path: &[&str]) -> Self {
        Self::new(Method::DELETE, path)
    }

    fn new(method: Method, path: &[&str]) -> Self {
        let segments: Vec<_> = path
            .iter()
            .map(|segment| utf8_percent_encode(segment, RESERVED).to_string())
            .collect();
        let idempotency_key = if method == Method::GET {
            None
        } else {
            Some(format!("{:032x}", rand::random::<u128>()))
        };
        Self {
            idempotency_key,
            method,
            path: format!("/v1/{}", segments.join("/")),
            query: Vec::new(),
            body: None,
            timeout: REPLY_TIMEOUT,
            header_timeout: Duration::MAX,
            creates_store: false,
            is_download: false,
        }
    }
}

impl Request {
    pub fn query(mut self, name: &'static str, value: impl Display) -> Self {
        self.query.push((name, value.to_string()));
        self
    }

    pub fn query_if(self, name: &'static str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.query(name, value),
            None => self,
        }
    }

    /// Adds `name=true` if the flag is on.
    pub fn flag(self, name: &'static str, on: bool) -> Self {
        if on { self.query(name, true) } else { self }
    }

    /// Makes this a long poll: the daemon may delay its reply for up to `max_wait`.
    pub fn wait(self, max_wait: Duration) -> Self {
        self.timeout(max_wait + REPLY_TIMEOUT)
            .query("wait", reprise_core::Duration::from(max_wait))
    }

    /// Replaces the default timeout, for a request that is expected to be slow.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Fails the attempt if the daemon has not begun its reply within this time.
    pub fn header_timeout(self, header_timeout: Duration) -> Self {
        Self {
            header_timeout,
            ..self
        }
    }

    pub fn body(self, value: &impl Serialize) -> Self {
        Self {
            body: Some(Body {
                content_type: "application/json",
                bytes: Json::of(value).to_string().into(),
            }),
            ..self
        }
    }

    pub fn upload(self, file: Vec<u8>) -> Self {
        Self {
            body: Some(Body {
                content_type: "application/octet-stream",
                bytes: file.into(),
            }),
            timeout: UPLOAD_TIMEOUT,
            ..self
        }
    }

    /// Streams a reply that may be too large for memory. Read it with
    /// [`Reply::next_chunk`](super::Reply::next_chunk).
    pub fn download(self) -> Self {
        Self {
            is_download: true,
            timeout: DOWNLOAD_TIMEOUT,
            ..self
        }
    }

    /// Creates the store if it is missing. Without this, a missing store is an error, because its
    /// path is probably mistyped.
    pub fn creating_store(self) -> Self {
        Self {
            creates_store: true,
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_stays_one_segment() {
        assert_eq!(
            Request::get(&["runs", "../a b?#%2e\\é"]).path,
            "/v1/runs/..%2Fa%20b%3F%23%252e%5C%C3%A9"
        );
    }
}
