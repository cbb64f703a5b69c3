//! The pages that a person sees at a callback URL. They have no script, and load nothing.

mod answer;
mod fields;
mod html;
#[cfg(test)]
mod tests;

use axum::http::{HeaderName, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};

pub(crate) use self::answer::Entries;
pub(crate) use self::fields::Field;
pub(crate) use self::html::{Faults, QuestionPage};

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
    base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

/// The URL is a secret, so no cache, search engine or other site may get it.
const HEADERS: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (HeaderName::from_static("x-robots-tag"), "noindex"),
];

pub(crate) fn question(status: StatusCode, page: &QuestionPage) -> Response {
    (status, HEADERS, Html(page.render())).into_response()
}

/// A page with only a heading and a sentence.
pub(crate) fn notice(status: StatusCode, title: &str, text: &str) -> Response {
    (status, HEADERS, Html(html::notice(title, text))).into_response()
}
