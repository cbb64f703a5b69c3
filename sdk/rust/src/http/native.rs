//! One request and its response, in a native step.

use std::sync::{LazyLock, mpsc};

use reqwest::redirect::Policy;
use reqwest::{Client, Method};

use super::{Request, StreamingResponse, Url};
use crate::native::runtime::RUNTIME;
use crate::{Failure, Result};

pub fn exchange(request: &Request, url: &Url) -> Result<StreamingResponse> {
    /// The caller follows redirects, by the same rules as in WebAssembly.
    static CLIENT: LazyLock<reqwest::Result<Client>> = LazyLock::new(|| {
        let builder = Client::builder().user_agent("reprise");
        builder.redirect(Policy::none()).build()
    });

    let client = CLIENT
        .as_ref()
        .map_err(|error| Failure::new("http", format!("cannot make a client: {error:?}")))?;
    let method = Method::from_bytes(request.method.as_bytes())
        .map_err(|_| Failure::invalid(format!("`{}` is not a valid method", request.method)))?;
    let scheme = if url.secure { "https" } else { "http" };
    let mut outgoing = client
        .request(
            method,
            format!("{scheme}://{}{}", url.authority, url.target),
        )
        .body(request.body.clone());
    if request.body.is_empty() && matches!(&*request.method, "POST" | "PUT" | "PATCH") {
        outgoing = outgoing.header("content-length", 0);
    }
    for (name, value) in &request.headers {
        outgoing = outgoing.header(name, value);
    }

    let place = format!("{} {}", request.method, url.authority);
    let incoming = wait_for(outgoing.send())?;
    let incoming = incoming.map_err(|error| failure(error, url.secure).context(&place))?;
    let headers = incoming.headers().iter();
    let headers = headers.map(|(name, value)| {
        (
            name.to_string(),
            String::from_utf8_lossy(value.as_bytes()).into(),
        )
    });
    Ok(StreamingResponse {
        status: incoming.status().as_u16(),
        headers: headers.collect(),
        body: Box::new(BodyReader {
            response: Some(incoming),
            place,
        }),
    })
}

/// Runs `work` on a task of its own, because an async step may call this, and tokio does not nest.
fn wait_for<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Result<T> {
    let (reply, replied) = mpsc::sync_channel(1);
    RUNTIME.spawn(async move { reply.send(work.await) });
    Ok(replied.recv()?)
}

struct BodyReader {
    /// A task has this while it waits for a chunk.
    response: Option<reqwest::Response>,
    /// The request's method and host, for errors.
    place: String,
}

impl BodyReader {
    fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(mut response) = self.response.take() else {
            return Ok(None);
        };
        let (chunk, response) = wait_for(async move { (response.chunk().await, response) })?;
        self.response = Some(response);
        let chunk = chunk.map_err(|error| failure(error, false).context(&self.place))?;
        Ok(chunk.map(Vec::from))
    }
}

impl Iterator for BodyReader {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_chunk().transpose()
    }
}

fn failure(error: reqwest::Error, is_secure: bool) -> Failure {
    let is_invalid = error.is_builder();
    // The path and query may hold a secret.
    let message = Failure::from(error.without_url()).message().to_owned();
    if is_secure && lacks_tls(&message) {
        Failure::invalid(NEEDS_TLS.into())
    } else if is_invalid {
        Failure::invalid(message)
    } else {
        Failure::new("http", message)
    }
}

pub const NEEDS_TLS: &str =
    r#"HTTPS needs TLS; add "tls" to the features of the dependency `reprise` in Cargo.toml"#;

/// The project's own reqwest may have brought TLS, so only the error can tell.
pub fn lacks_tls(message: &str) -> bool {
    message.contains("scheme is not http")
}
