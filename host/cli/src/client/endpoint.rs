//! The address of one daemon. It sends each request once, with no retries.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use bytes::Bytes;
use reprise_engine::store::DaemonInfo;
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Method, RequestBuilder};
use url::{Host, Url};

use super::{Reply, Request};
use crate::config::{Settings, parse_url};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// The server's certificate is not trusted, so a retry will not help.
#[derive(Debug, thiserror::Error)]
#[error("cannot trust {address}: {cause}; {hint}")]
pub struct CertificateError {
    address: String,
    cause: String,
    hint: &'static str,
}

pub struct Endpoint {
    /// The base URL, without a trailing slash.
    pub address: String,
    pub temporary: bool,
    /// The daemon's id, if it was found through the store. Requests then carry the id, so that any
    /// other daemon at this address refuses them.
    id: Option<String>,
    http: reqwest::Client,
    replied: AtomicBool,
}

impl Endpoint {
    pub fn new(url: &Url) -> Result<Self> {
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("reprise/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIMEOUT)
            .redirect(reqwest::redirect::Policy::none());
        if url.scheme() == "http" {
            // Loading the system's certificates takes longer than most commands do.
            builder = builder.tls_certs_only([]);
        }
        if is_this_machine(url) {
            builder = builder.no_proxy();
        }
        let address = url.as_str().trim_end_matches('/').into();
        Ok(Self {
            address,
            temporary: false,
            id: None,
            http: builder.build()?,
            replied: false.into(),
        })
    }

    pub fn for_daemon(daemon: DaemonInfo) -> Result<Self> {
        Ok(Self {
            id: Some(daemon.id),
            temporary: daemon.temporary,
            // The daemon has written its lease, which shows that the address is right.
            replied: true.into(),
            ..Self::new(&parse_url(&daemon.address)?)?
        })
    }

    pub fn has_replied(&self) -> bool {
        self.replied.load(Ordering::Relaxed)
    }

    /// Succeeds if the daemon is alive and can serve.
    pub async fn probe(&self) -> Result<()> {
        let request = self
            .new_request(Method::GET, "/healthz")
            .timeout(PROBE_TIMEOUT);
        let reply = self.execute(request, PROBE_TIMEOUT, false).await?;
        ensure!(
            reply.status.is_success(),
            "{} is not ready: {}",
            self.address,
            reply.problem()
        );
        Ok(())
    }

    /// Sends a request once. A reply with an error status is still `Ok`.
    pub async fn send(&self, request: &Request, settings: &Settings) -> Result<Reply> {
        let mut builder = self
            .new_request(request.method.clone(), &request.path)
            .timeout(request.timeout);
        builder = builder
            .query(&[("namespace", settings.namespace.as_str())])
            .query(&request.query);
        if !self.temporary
            && let Some(token) = &settings.token
        {
            builder = builder.bearer_auth(token);
        }
        if let Some(key) = &request.idempotency_key {
            builder = builder.header("Idempotency-Key", key);
        }
        if let Some(body) = &request.body {
            builder = builder
                .header(CONTENT_TYPE, body.content_type)
                .body(body.bytes.clone());
        }
        self.execute(builder, request.header_timeout, request.is_download)
            .await
    }

    fn new_request(&self, method: Method, path: &str) -> RequestBuilder {
        let builder = self.http.request(method, format!("{}{path}", self.address));
        match &self.id {
            Some(id) => builder.header("Reprise-Daemon", id),
            None => builder,
        }
    }

    async fn execute(
        &self,
        builder: RequestBuilder,
        header_timeout: Duration,
        is_download: bool,
    ) -> Result<Reply> {
        let Ok(response) = tokio::time::timeout(header_timeout, builder.send()).await else {
            bail!("cannot reach {}: it does not respond", self.address);
        };
        let response = response.map_err(|error| self.explain(error))?;
        self.replied.store(true, Ordering::Relaxed);
        let seconds = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        let retry_after = seconds.map(Duration::from_secs);
        let status = response.status();
        if is_download && status.is_success() {
            return Ok(Reply {
                status,
                retry_after,
                body: Bytes::new(),
                unread: Some(response),
            });
        }
        Ok(Reply {
            status,
            retry_after,
            body: response
                .bytes()
                .await
                .map_err(|error| self.explain(error))?,
            unread: None,
        })
    }

    fn explain(&self, error: reqwest::Error) -> anyhow::Error {
        let address = self.address.clone();
        let cause = anyhow::Error::from(error).root_cause().to_string();
        if !cause.starts_with("invalid peer certificate") {
            return anyhow!("cannot reach {address}: {cause}");
        }
        let hint = if cause.contains("expired") || cause.contains("not valid") {
            "use a name that the certificate has, and check its dates"
        } else {
            "put its certificate, or its issuer's, in a file that SSL_CERT_FILE names"
        };
        // The text after a brace is a dump of bytes, which does not help the user.
        CertificateError {
            address,
            cause: cause.split(" {").next().unwrap_or_default().into(),
            hint,
        }
        .into()
    }
}

fn is_this_machine(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback() || address.is_unspecified(),
        Some(Host::Ipv6(address)) => {
            address.to_canonical().is_loopback() || address.is_unspecified()
        }
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        None => false,
    }
}
