//! One request and its response, over `wasi:http`.

use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest, Scheme,
    http_error_code,
};
use wasip2::io::streams::StreamError;

use super::{Request, Response, Url};
use crate::{Failure, Result};

/// The most that WASI lets one blocking write hold.
const WRITE_BYTES: usize = 4096;
const READ_BYTES: u64 = 64 << 10;

pub fn exchange(request: &Request, url: &Url) -> Result<Response> {
    let outgoing = head(request, url)?;
    let body = outgoing.body().expect("a request's body is taken once");
    let response = outgoing_handler::handle(outgoing, None).and_then(|future| {
        // If the body is cut short, the response says why.
        let _ = write(body, &request.body);
        future.subscribe().block();
        read(
            &future
                .get()
                .and_then(Result::ok)
                .expect("a response that is ready is taken once")?,
        )
    });
    response
        .map_err(|code| failure(code).context(format_args!("{} {}", request.method, url.authority)))
}

fn head(request: &Request, url: &Url) -> Result<OutgoingRequest> {
    let refused =
        |part: &str, text: &str| Failure::invalid(format!("`{text}` is not a valid {part}"));
    let headers = Fields::new();
    for (name, value) in &request.headers {
        (headers.append(name, value.as_bytes())).map_err(|error| {
            Failure::invalid(format!("the header `{name}` cannot be sent: {error}"))
        })?;
    }
    if !request.body.is_empty() || matches!(&*request.method, "POST" | "PUT" | "PATCH") {
        let length = request.body.len().to_string();
        headers.set("content-length", &[length.into_bytes()])?;
    }
    let outgoing = OutgoingRequest::new(headers);
    let scheme = if url.secure {
        Scheme::Https
    } else {
        Scheme::Http
    };
    outgoing
        .set_scheme(Some(&scheme))
        .expect("both schemes are valid");
    outgoing
        .set_method(&Method::Other(request.method.clone()))
        .map_err(|()| refused("method", &request.method))?;
    outgoing
        .set_authority(Some(&url.authority))
        .map_err(|()| refused("host", &url.authority))?;
    outgoing
        .set_path_with_query(Some(&url.target))
        .map_err(|()| refused("path; percent-encode it", &url.target))?;
    Ok(outgoing)
}

fn write(body: OutgoingBody, bytes: &[u8]) -> Option<()> {
    let stream = body.write().ok()?;
    bytes
        .chunks(WRITE_BYTES)
        .try_for_each(|chunk| stream.blocking_write_and_flush(chunk))
        .ok()?;
    drop(stream);
    OutgoingBody::finish(body, None).ok()
}

fn read(response: &IncomingResponse) -> Result<Response, ErrorCode> {
    let headers = response.headers().entries();
    let headers = headers
        .into_iter()
        .map(|(name, value)| (name, String::from_utf8_lossy(&value).into()))
        .collect();
    let incoming = response.consume().expect("a response's body is taken once");
    let stream = incoming.stream().expect("a body's stream is taken once");
    let mut body = Vec::new();
    loop {
        match stream.blocking_read(READ_BYTES) {
            Ok(chunk) => body.extend(chunk),
            Err(StreamError::Closed) => {
                return Ok(Response {
                    status: response.status(),
                    headers,
                    body,
                });
            }
            Err(StreamError::LastOperationFailed(error)) => {
                return Err(http_error_code(&error)
                    .unwrap_or(ErrorCode::InternalError(Some(error.to_debug_string()))));
            }
        }
    }
}

fn failure(code: ErrorCode) -> Failure {
    match code {
        ErrorCode::InternalError(Some(text)) => Failure::new("http", text),
        ErrorCode::HttpRequestDenied => {
            Failure::new("denied", "the operator has not granted this host").no_retry()
        }
        code => Failure::new(
            "http",
            format!("{code:?}").trim_start_matches("ErrorCode::"),
        ),
    }
}
