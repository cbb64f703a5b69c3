//! Sends the HTTP requests of steps over shared connections.
//!
//! The client follows no redirect. The guest follows it, so that the new host is checked too. It
//! decodes no body either, so that a small reply can only fill the guest's own, bounded memory.

mod connect_timeout;
mod draining;
mod errors;
mod framing;
mod proxy;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use futures::stream;
use http::header::HOST;
use http_body_util::{BodyExt, StreamBody};
use reqwest::{Body, Certificate, Client, ClientBuilder};
use tokio::sync::OnceCell;
use tokio::task::spawn_blocking;
use tokio::time::error::Elapsed;
use url::Url;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};
use webpki_root_certs::TLS_SERVER_ROOT_CERTS;

use self::connect_timeout::{ConnectTimeoutLayer, with_connect_timeout};
pub use self::draining::drain_body_if_dropped;
pub use self::errors::RecentErrors;
use self::errors::to_wasi_error;
pub use self::proxy::HttpProxy;

/// This is sent if the step sets none, because some servers refuse a request without one.
const USER_AGENT: &str = concat!("reprise/", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Default)]
pub struct HttpClient {
    /// This is built on first use, because reading the system's certificates takes longer than most
    /// runs do.
    client: Arc<OnceCell<Client>>,
    proxy: Option<Arc<HttpProxy>>,
}

impl HttpClient {
    pub fn new(proxy: Option<HttpProxy>) -> Self {
        Self {
            client: Arc::default(),
            proxy: proxy.map(Arc::new),
        }
    }

    /// Only the timeouts in `options` apply here.
    pub async fn send(
        &self,
        url: Url,
        request: http::Request<WasiBody>,
        options: RequestOptions,
    ) -> Result<http::Response<WasiBody>, Error> {
        let client = self.client().await?;
        let (mut head, body) = request.into_parts();
        let proxy = self.proxy.as_deref().filter(|proxy| proxy.handles(&url));
        if let Some(proxy) = proxy {
            proxy.check_request(&head.method, &url)?;
        }
        head.headers.remove(HOST);
        let body = framing::frame(&mut head, body).await;
        let mut request = client.request(head.method, url).headers(head.headers);
        if let Some(body) = body {
            request = request.body(body);
        }

        let connect_timeout = options.connect_timeout;
        let head_timeout = options
            .first_byte_timeout
            .map(|timeout| timeout.saturating_add(connect_timeout.unwrap_or_default()));
        let sending = with_connect_timeout(connect_timeout, request.send());
        let response = within(head_timeout, sending)
            .await
            .map_err(|_| Error::HttpResponseTimeout)?
            .map_err(|error| to_wasi_error(&error, proxy.is_some()))?;
        if let Some(proxy) = proxy {
            proxy.check_response(&response)?;
        }

        let frame_timeout = options.between_bytes_timeout;
        Ok(http::Response::from(response).map(|body| with_frame_timeout(body, frame_timeout)))
    }

    async fn client(&self) -> Result<&Client, Error> {
        let build = || async {
            let proxy = self.proxy.clone();
            match spawn_blocking(|| build_client(proxy, TLS_SERVER_ROOT_CERTS)).await {
                Ok(built) => built.map_err(|error| to_wasi_error(&error, false)),
                Err(error) => Err(Error::InternalError(Some(error.to_string()))),
            }
        };
        self.client.get_or_try_init(build).await
    }
}

/// Builds a client that trusts the system's root certificates. If the system has none, as in a bare
/// container, the client trusts `fallback_roots`, which are in DER.
fn build_client(
    proxy: Option<Arc<HttpProxy>>,
    fallback_roots: &[impl AsRef<[u8]>],
) -> reqwest::Result<Client> {
    if let Ok(client) = client_builder(proxy.clone()).build() {
        return Ok(client);
    }
    let mut roots = Vec::new();
    for root in fallback_roots {
        roots.push(Certificate::from_der(root.as_ref())?);
    }
    client_builder(proxy).tls_certs_only(roots).build()
}

fn client_builder(proxy: Option<Arc<HttpProxy>>) -> ClientBuilder {
    let builder = Client::builder()
        .user_agent(USER_AGENT)
        .redirect(reqwest::redirect::Policy::none())
        // Another crate could turn on the features with which reqwest decodes by default.
        .no_gzip()
        .no_deflate()
        .no_brotli()
        .no_zstd()
        // This ignores variables such as `HTTP_PROXY`, which may be meant only for the store.
        .no_proxy()
        .http1_only()
        .pool_max_idle_per_host(32)
        .connector_layer(ConnectTimeoutLayer);
    match proxy {
        Some(proxy) => builder.proxy(proxy.into_reqwest()),
        None => builder,
    }
}

async fn within<T>(timeout: Option<Duration>, work: impl Future<Output = T>) -> Result<T, Elapsed> {
    match timeout {
        Some(timeout) => tokio::time::timeout(timeout, work).await,
        None => Ok(work.await),
    }
}

/// Makes the body fail if its next frame takes too long.
fn with_frame_timeout(body: Body, frame_timeout: Option<Duration>) -> WasiBody {
    let frames = stream::try_unfold(body, move |mut body| async move {
        match within(frame_timeout, body.frame()).await {
            Ok(Some(Ok(frame))) => Ok(Some((frame, body))),
            Ok(Some(Err(error))) => Err(to_wasi_error(&error, false)),
            Ok(None) => Ok(None),
            Err(_) => Err(Error::ConnectionReadTimeout),
        }
    });
    StreamBody::new(futures::StreamExt::fuse(frames)).boxed_unsync()
}
