//! Sends errors as RFC 9457 problem documents.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use reprise_core::{Error, ErrorKind, Failure};
use serde::Serialize;
use utoipa::ToSchema;

/// What a route with a JSON response returns.
pub(crate) type JsonResult<T> = Result<axum::Json<T>, Problem>;

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// This is always `about:blank`. The status says what kind of error it is.
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// The cause and the remedy.
    detail: String,
    /// How a handler failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<Box<Failure>>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self {
            r#type: "about:blank",
            title,
            status: status.as_u16(),
            detail: detail.into(),
            failure: None,
        }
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
        Self::new(status, error.message)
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
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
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
