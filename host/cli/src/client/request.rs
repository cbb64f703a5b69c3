//! A request to the API, which can be sent any number of times to the same effect.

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
/// How long a daemon may take over a reply, beyond what it was asked to wait.
const REPLY_TIME: Duration = Duration::from_secs(60);
/// The same for an upload, which the daemon has to compile.
const UPLOAD_TIME: Duration = Duration::from_secs(30 * 60);
const DOWNLOAD_TIME: Duration = Duration::from_secs(24 * 3600);

pub struct Request {
    pub(super) method: Method,
    pub(super) path: String,
    pub(super) query: Vec<(&'static str, String)>,
    /// With its content type.
    pub(super) body: Option<(&'static str, Bytes)>,
    pub(super) idempotency_key: Option<String>,
    pub(super) timeout: Duration,
    /// For the start of the reply. Its body may take longer.
    pub(super) silence: Duration,
    pub(super) creates_store: bool,
    pub(super) is_download: bool,
}

/// Each takes the segments of the path after `/v1`, and encodes them.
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
        Self {
            idempotency_key: (method != Method::GET)
                .then(|| format!("{:032x}", rand::random::<u128>())),
            method,
            path: format!("/v1/{}", segments.join("/")),
            query: Vec::new(),
            body: None,
            timeout: REPLY_TIME,
            silence: Duration::MAX,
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

    pub fn query_if(mut self, name: &'static str, value: Option<impl Display>) -> Self {
        self.query
            .extend(value.map(|value| (name, value.to_string())));
        self
    }

    /// Adds `name=true`, or nothing.
    pub fn flag(self, name: &'static str, on: bool) -> Self {
        self.query_if(name, on.then_some(true))
    }

    /// Lets the daemon hold its reply for this long.
    pub fn wait(self, most: Duration) -> Self {
        Self {
            timeout: most + REPLY_TIME,
            ..self
        }
        .query("wait", reprise_core::Duration::from(most))
    }

    /// For a request that is slow by its nature.
    pub fn taking_up_to(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Gives up on a daemon that has not begun its reply by then.
    pub fn silent_up_to(self, silence: Duration) -> Self {
        Self { silence, ..self }
    }

    pub fn body(self, value: &impl Serialize) -> Self {
        Self {
            body: Some(("application/json", Json::of(value).to_string().into())),
            ..self
        }
    }

    pub fn upload(self, file: Vec<u8>) -> Self {
        Self {
            body: Some(("application/octet-stream", file.into())),
            timeout: UPLOAD_TIME,
            ..self
        }
    }

    /// For a reply that may be too large for memory. Read it with [`Reply::next_chunk`](super::Reply::next_chunk).
    pub fn download(self) -> Self {
        Self {
            is_download: true,
            timeout: DOWNLOAD_TIME,
            ..self
        }
    }

    /// For a request that makes sense on an empty store. Any other treats a missing store as a mistyped one.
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
