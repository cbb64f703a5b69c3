//! Sends errors as RFC 9457 problem documents.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use reprise_core::reason::FieldError;
use reprise_core::{Error, ErrorKind, Failure};
use serde::Serialize;
use utoipa::ToSchema;

const TYPE_PREFIX: &str = "urn:reprise:problem:";

/// What a route with a JSON response returns.
pub(crate) type JsonResult<T> = Result<axum::Json<T>, Problem>;

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// What went wrong, for programs, such as `urn:reprise:problem:run-closed`. A release may add
    /// types.
    r#type: String,
    title: &'static str,
    status: u16,
    /// The cause and the remedy.
    detail: String,
    /// How a handler failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<Box<Failure>>,
    /// The fields that do not fit a form.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    errors: Vec<FieldError>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self {
            r#type: format!("{TYPE_PREFIX}{}", general_type(status)),
            title,
            status: status.as_u16(),
            detail: detail.into(),
            failure: None,
            errors: Vec::new(),
        }
    }

    pub fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    pub fn detail(&self) -> &str {
        &self.detail
    }

    pub fn errors(&self) -> &[FieldError] {
        &self.errors
    }
}

/// The type of a problem that has no more exact reason.
fn general_type(status: StatusCode) -> &'static str {
    match status {
        StatusCode::BAD_REQUEST => "invalid",
        StatusCode::UNAUTHORIZED => "unauthorized",
        StatusCode::FORBIDDEN => "forbidden",
        StatusCode::NOT_FOUND => "not-found",
        StatusCode::METHOD_NOT_ALLOWED => "method-not-allowed",
        StatusCode::REQUEST_TIMEOUT => "timeout",
        StatusCode::CONFLICT => "conflict",
        StatusCode::PAYLOAD_TOO_LARGE => "too-large",
        StatusCode::UNPROCESSABLE_ENTITY => "handler-failed",
        StatusCode::TOO_MANY_REQUESTS => "overloaded",
        StatusCode::SERVICE_UNAVAILABLE => "unavailable",
        _ => "internal",
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error.kind {
            ErrorKind::Invalid => StatusCode::BAD_REQUEST,
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::Conflict => StatusCode::CONFLICT,
            ErrorKind::Forbidden => StatusCode::FORBIDDEN,
            ErrorKind::Overloaded => StatusCode::TOO_MANY_REQUESTS,
            ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::Corrupt => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let mut problem = Self::new(status, error.message);
        if let Some(reason) = error.reason {
            problem.r#type = format!("{TYPE_PREFIX}{}", reason.name);
            problem.errors = reason.fields;
        }
        problem
    }
}

impl From<Failure> for Problem {
    fn from(failure: Failure) -> Self {
        let problem = Self::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("the handler failed with {failure}"),
        );
        Self {
            failure: Some(Box::new(failure.without_cause())),
            ..problem
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = self.status();
        metrics::counter!("reprise_http_errors_total", "status" => self.status.to_string())
            .increment(1);
        let mut response = (status, axum::Json(self)).into_response();
        let mut set_header = |name, value| {
            response
                .headers_mut()
                .insert(name, HeaderValue::from_static(value));
        };
        set_header(header::CONTENT_TYPE, "application/problem+json");
        if status == StatusCode::TOO_MANY_REQUESTS || status == StatusCode::SERVICE_UNAVAILABLE {
            set_header(header::RETRY_AFTER, "1");
        } else if status == StatusCode::UNAUTHORIZED {
            set_header(header::WWW_AUTHENTICATE, "Bearer");
        }
        response
    }
}
