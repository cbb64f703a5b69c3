//! Requests to a daemon.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use reqwest::header::HeaderMap;
use serde_json::Value;

use crate::{Daemon, WAIT_TIMEOUT, assert_mentions, eventually};

/// Makes an id or name fit for a path.
pub fn encode(name: &str) -> String {
    utf8_percent_encode(name, NON_ALPHANUMERIC).to_string()
}

#[derive(Clone)]
#[must_use]
pub struct Request<'a> {
    daemon: &'a Daemon,
    method: Method,
    path: String,
    query: Vec<(String, String)>,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
    timeout: Duration,
}

impl<'a> Request<'a> {
    pub(crate) fn new(daemon: &'a Daemon, method: Method, path: &str) -> Self {
        Self {
            daemon,
            method,
            path: path.into(),
            query: Vec::new(),
            headers: Vec::new(),
            body: Vec::new(),
            timeout: WAIT_TIMEOUT,
        }
    }

    pub fn query(mut self, name: &str, value: impl Display) -> Self {
        self.query.push((name.into(), value.to_string()));
        self
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_lowercase(), value.into()));
        self
    }

    pub fn body(self, bytes: impl Into<Vec<u8>>) -> Self {
        Self {
            body: bytes.into(),
            ..self
        }
    }

    pub fn json(self, value: impl Into<Value>) -> Self {
        self.body(value.into().to_string())
    }

    /// How long each attempt waits for its reply.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Asks the daemon to wait, for most of [`WAIT_TIMEOUT`], before it responds.
    pub fn waiting(self) -> Self {
        self.query("wait", "100s")
    }

    /// Sends it as a careful client does: with an `Idempotency-Key`, and again after a 503 or a
    /// broken connection.
    #[track_caller]
    pub fn send(self) -> Reply {
        static KEYS: AtomicU64 = AtomicU64::new(0);
        let needs_key = self.method != Method::GET
            && self
                .headers
                .iter()
                .all(|(name, _)| name != "idempotency-key");
        let key = || format!("key-{}", KEYS.fetch_add(1, Ordering::Relaxed));
        let request = if needs_key {
            self.header("idempotency-key", &key())
        } else {
            self
        };
        eventually(
            &format!("a reply to {} {}", request.method, request.path),
            || match request.send_once()? {
                Reply {
                    status: 503, text, ..
                } => Err(text),
                reply => Ok(reply),
            },
        )
    }

    /// Sends it exactly as it is.
    #[track_caller]
    pub fn send_once(&self) -> Result<Reply, String> {
        let url = self.daemon.url().ok_or("the daemon is stopped")?;
        let request = self
            .daemon
            .client
            .request(self.method.clone(), url + &self.path)
            .query(&self.query);
        let request = self.headers.iter().fold(request, |request, (name, value)| {
            request.header(name, value)
        });
        let response = request
            .body(self.body.clone())
            .timeout(self.timeout)
            .send()
            .map_err(|error| format!("{error:?}"))?;
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let text = response.text().map_err(|error| format!("{error:?}"))?;
        Ok(Reply {
            status,
            headers,
            text,
            request: format!("{} {}", self.method, self.path),
        })
    }

    /// The reply must be 200. Returns its JSON.
    #[track_caller]
    pub fn ok(self) -> Value {
        self.send().expect(200).json()
    }

    /// The reply must be a problem document with this status, whose `detail` holds each of the
    /// phrases.
    #[track_caller]
    pub fn refused(self, status: u16, phrases: &[&str]) -> Value {
        let reply = self.send().expect(status);
        assert_eq!(reply.headers["content-type"], "application/problem+json");
        let problem = reply.json();
        assert_eq!(problem["status"], status);
        assert_mentions(problem["detail"].as_str().unwrap_or_default(), phrases);
        problem
    }

    /// Fetches every page, passing each one's `next` as `after`.
    #[track_caller]
    pub fn pages(self) -> Vec<Value> {
        let mut pages = vec![self.clone().ok()];
        loop {
            let next = match &pages[pages.len() - 1]["next"] {
                Value::Null => return pages,
                Value::String(text) => text.clone(),
                other => panic!("`next` is text or null, not {other}"),
            };
            assert!(pages.len() < 10_000, "the pages of {} never end", self.path);
            pages.push(self.clone().query("after", next).ok());
        }
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    request: String,
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert!(
            self.status == status,
            "{} gave {}, not {status}: {}",
            self.request,
            self.status,
            self.text
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        let Ok(value) = serde_json::from_str(&self.text) else {
            panic!("expected JSON: {self:#?}")
        };
        value
    }
}
