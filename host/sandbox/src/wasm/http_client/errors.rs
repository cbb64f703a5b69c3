//! Takes the cause of a failed request to the guest.

use std::collections::{BTreeMap, VecDeque};
use std::error::Error as _;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime_wasi_http::Error;

use super::connect_timeout::ConnectTimedOut;

const MAX_RECENT_ERRORS: usize = 16;
const MAX_TEXT_BYTES: usize = 1024;

/// WASI's specific error codes carry no text. So only the errors that need no explanation get their
/// own code, and the others keep their causes as text.
pub fn to_wasi_error(error: &reqwest::Error, is_proxied: bool) -> Error {
    // The error's own text is left out, because it quotes the URL, which may hold a secret.
    let mut texts = Vec::new();
    for cause in std::iter::successors(error.source(), |&cause| cause.source()) {
        if cause.is::<ConnectTimedOut>() {
            return Error::ConnectionTimeout;
        }
        let io_kind = cause.downcast_ref::<io::Error>().map(io::Error::kind);
        if io_kind == Some(io::ErrorKind::ConnectionRefused) && !is_proxied {
            return Error::ConnectionRefused;
        }
        texts.push(cause.to_string());
    }
    let mut text = texts.join(": ");
    if is_proxied {
        text = format!("the request through the daemon's `http_proxy` failed: {text}");
    }
    Error::InternalError(Some(text))
}

/// Why the latest failed requests of one attempt have failed. A step's `info` shows this, because
/// the JavaScript engine discards the error that WASI gives it.
#[derive(Clone, Default)]
pub struct RecentErrors(Arc<Mutex<VecDeque<RecentError>>>);

struct RecentError {
    authority: String,
    cause: String,
}

impl RecentErrors {
    pub fn record(&self, authority: &str, error: &Error) {
        let cause = match error {
            Error::InternalError(Some(text)) => shorten(text),
            other => shorten(&other.to_string()),
        };
        let authority = shorten(authority);
        let mut errors = self.0.lock();
        errors.retain(|error| error.authority != authority);
        if errors.len() == MAX_RECENT_ERRORS {
            errors.pop_front();
        }
        errors.push_back(RecentError { authority, cause });
    }

    pub fn by_authority(&self) -> BTreeMap<String, String> {
        let errors = self.0.lock();
        errors
            .iter()
            .map(|error| (error.authority.clone(), error.cause.clone()))
            .collect()
    }
}

fn shorten(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_error_of_the_latest_hosts_is_kept() {
        let errors = RecentErrors::default();
        for port in 0..=MAX_RECENT_ERRORS {
            errors.record(&format!("shop.test:{port}"), &Error::ConnectionRefused);
        }
        errors.record("shop.test:5", &Error::InternalError(Some("é".repeat(999))));
        let kept = errors.by_authority();
        assert_eq!(kept.len(), MAX_RECENT_ERRORS);
        assert!(!kept.contains_key("shop.test:0"));
        assert_eq!(kept["shop.test:1"], "connection refused");
        assert_eq!(kept["shop.test:5"].len(), MAX_TEXT_BYTES);
    }
}
