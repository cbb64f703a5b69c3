//! Uses `wasi:http` itself, as another client than the SDK's would.

use reprise::{Result, step, workflow};
use wasip2::http::outgoing_handler::handle;
use wasip2::http::types::{Fields, OutgoingRequest, RequestOptions, Scheme, http_error_code};
use wasip2::io::streams::StreamError;

/// Writes more of a body than the host buffers, before it has sent the request.
#[workflow]
fn body_first() {
    let body = OutgoingRequest::new(Fields::new()).body().unwrap();
    let stream = body.write().unwrap();
    for _ in 0..1024 {
        stream.blocking_write_and_flush(&[0; 4096]).unwrap();
    }
}

/// Reads a response until its body fails, and returns the error's code.
#[step(retries = 0)]
fn read_until_error(authority: String) -> String {
    let request = OutgoingRequest::new(Fields::new());
    let options = RequestOptions::new();
    request.set_scheme(Some(&Scheme::Http)).unwrap();
    request.set_authority(Some(&authority)).unwrap();
    request.set_path_with_query(Some("/")).unwrap();
    options
        .set_between_bytes_timeout(Some(100_000_000))
        .unwrap();
    let future = handle(request, Some(options)).unwrap();
    future.subscribe().block();
    let body = future.get().unwrap().unwrap().unwrap().consume().unwrap();
    let stream = body.stream().unwrap();
    loop {
        match stream.blocking_read(4096) {
            Ok(_) => {}
            Err(StreamError::Closed) => panic!("the body ended"),
            Err(StreamError::LastOperationFailed(error)) => {
                return format!("{:?}", http_error_code(&error));
            }
        }
    }
}

#[workflow]
async fn body_error(authority: String) -> Result<String> {
    read_until_error(authority).await
}
