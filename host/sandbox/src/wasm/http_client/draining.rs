//! Lets a guest finish writing a request's body after the request has failed.
//!
//! The JavaScript engine traps if a write fails. The step would then never learn the cause, such as
//! a refused connection, or see a response that the server has sent early.

use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use tokio::runtime::Handle;
use wasmtime_wasi_http::{Error, WasiBody};

/// A body of unknown length may never end, so its writes must still fail.
pub fn drain_body_if_dropped(request: http::Request<WasiBody>) -> http::Request<WasiBody> {
    if request.body().is_end_stream() || !request.headers().contains_key(CONTENT_LENGTH) {
        return request;
    }
    request.map(|body| DrainingBody(body).boxed_unsync())
}

struct DrainingBody(WasiBody);

impl Body for DrainingBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        Pin::new(&mut self.0).poll_frame(context)
    }
}

impl Drop for DrainingBody {
    fn drop(&mut self) {
        let mut body = mem::take(&mut self.0);
        // The task ends at the latest when the guest's instance is dropped.
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move { while let Some(Ok(_)) = body.frame().await {} });
        }
    }
}
