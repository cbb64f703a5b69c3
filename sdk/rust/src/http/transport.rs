//! One request and its response, over `wasi:http`.

use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingBody, IncomingResponse, Method, OutgoingBody, OutgoingRequest,
    Scheme, http_error_code,
};
use wasip2::io::streams::{InputStream, StreamError};

use super::{Request, StreamingResponse, Url};
use crate::{Failure, Result};

/// The most that WASI lets one blocking write hold.
const WRITE_BYTES: usize = 4096;
const READ_BYTES: u64 = 64 << 10;

pub fn exchange(request: &Request, url: &Url) -> Result<StreamingResponse> {
    let place = format!("{} {}", request.method, url.authority);
    let response = send(head(request, url)?, &request.body);
    let response = response.map_err(|code| failure(code).context(&place))?;
    let headers = response.headers().entries();
    let headers = headers
        .into_iter()
        .map(|(name, value)| (name, String::from_utf8_lossy(&value).into()))
        .collect();
    let body = response.consume().expect("a response's body is taken once");
    Ok(StreamingResponse {
        status: response.status(),
        headers,
        body: Box::new(BodyReader {
            stream: body.stream().expect("a body's stream is taken once"),
            _body: body,
            place,
        }),
    })
}

fn send(outgoing: OutgoingRequest, bytes: &[u8]) -> Result<IncomingResponse, ErrorCode> {
    let mut body = None;
    if !bytes.is_empty() {
        body = Some(outgoing.body().expect("a request's body is taken once"));
    }
    let future = outgoing_handler::handle(outgoing, None)?;
    if let Some(body) = body {
        // If the body is cut short, the response says why.
        let _ = write(body, bytes);
    }
    future.subscribe().block();
    let response = future.get().and_then(Result::ok);
    response.expect("a response that is ready is taken once")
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

struct BodyReader {
    /// This comes first, because WASI traps if a body is dropped before its stream.
    stream: InputStream,
    _body: IncomingBody,
    /// The request's method and host, for errors.
    place: String,
}

impl Iterator for BodyReader {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.stream.blocking_read(READ_BYTES) {
            Ok(chunk) => Some(Ok(chunk)),
            Err(StreamError::Closed) => None,
            Err(StreamError::LastOperationFailed(error)) => {
                let code = http_error_code(&error)
                    .unwrap_or_else(|| ErrorCode::InternalError(Some(error.to_debug_string())));
                Some(Err(failure(code).context(&self.place)))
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
