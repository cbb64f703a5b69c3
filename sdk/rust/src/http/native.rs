//! One request and its response, in a native step.

use std::sync::{LazyLock, mpsc};

use reqwest::redirect::Policy;
use reqwest::{Client, Method};

use super::{Request, Response, Url};
use crate::native::runtime::RUNTIME;
use crate::{Failure, Result};

pub fn exchange(request: &Request, url: &Url) -> Result<Response> {
    /// The caller follows redirects, by the same rules as in WebAssembly.
    static CLIENT: LazyLock<reqwest::Result<Client>> =
        LazyLock::new(|| Client::builder().redirect(Policy::none()).build());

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

    // On a task of its own, because an async step may call this, and tokio does not nest.
    let (reply, replied) = mpsc::sync_channel(1);
    RUNTIME.spawn(async move { reply.send(send(outgoing).await) });
    replied.recv()?.map_err(|error| {
        failure(error, url).context(format_args!("{} {}", request.method, url.authority))
    })
}

async fn send(outgoing: reqwest::RequestBuilder) -> reqwest::Result<Response> {
    let incoming = outgoing.send().await?;
    let status = incoming.status().as_u16();
    let headers = incoming.headers().iter();
    let headers = headers.map(|(name, value)| {
        (
            name.to_string(),
            String::from_utf8_lossy(value.as_bytes()).into(),
        )
    });
    Ok(Response {
        status,
        headers: headers.collect(),
        body: incoming.bytes().await?.into(),
    })
}

fn failure(error: reqwest::Error, url: &Url) -> Failure {
    let is_invalid = error.is_builder();
    // The path and query may hold a secret.
    let message = Failure::from(error.without_url()).message().to_owned();
    if url.secure && lacks_tls(&message) {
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
