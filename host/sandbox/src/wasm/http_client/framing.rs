//! Decides how a request tells the server where its body ends.

use std::pin::Pin;
use std::time::Duration;

use futures::StreamExt;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderValue, Method};
use http_body_util::BodyExt;
use reqwest::Body;
use tokio::time::timeout;
use wasmtime_wasi_http::WasiBody;

/// How long a request waits to learn whether a body of unknown length is empty. The wait needs a
/// bound, because a guest may wait for the response before it writes or finishes its body.
const FIRST_CHUNK_TIMEOUT: Duration = Duration::from_secs(1);

/// Sets the headers that frame the body, and returns the body unless it is empty.
///
/// Many servers refuse an empty body in chunks, and a POST that has no length.
pub async fn frame(head: &mut Parts, body: WasiBody) -> Option<Body> {
    if http_body::Body::is_end_stream(&body) {
        frame_empty(head);
        return None;
    }
    let mut chunks = body.into_data_stream().peekable();
    if !head.headers.contains_key(CONTENT_LENGTH) {
        match timeout(FIRST_CHUNK_TIMEOUT, Pin::new(&mut chunks).peek()).await {
            Ok(None) => {
                frame_empty(head);
                return None;
            }
            Ok(Some(Ok(_))) => {
                // Without this header, hyper would drop the body of a GET in silence.
                let chunked = HeaderValue::from_static("chunked");
                head.headers.insert(TRANSFER_ENCODING, chunked);
            }
            Ok(Some(Err(_))) | Err(_) => {}
        }
    }
    Some(Body::wrap_stream(chunks))
}

fn frame_empty(head: &mut Parts) {
    if matches!(head.method, Method::POST | Method::PUT | Method::PATCH) {
        head.headers.insert(CONTENT_LENGTH, HeaderValue::from(0));
    }
}
