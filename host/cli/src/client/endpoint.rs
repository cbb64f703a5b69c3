//! One daemon, and single attempts to talk to it.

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

const CONNECT_TIME: Duration = Duration::from_secs(5);
const PROBE_TIME: Duration = Duration::from_secs(2);

/// Trying again will not help.
#[derive(Debug, thiserror::Error)]
#[error("cannot trust {address}: {cause}; {remedy}")]
pub struct Untrusted {
    address: String,
    cause: String,
    remedy: &'static str,
}

pub struct Endpoint {
    /// With no slash at its end.
    pub address: String,
    pub temporary: bool,
    /// Known if it was found through the store. Any other process at the address then refuses to answer.
    id: Option<String>,
    http: reqwest::Client,
    answered: AtomicBool,
}

impl Endpoint {
    pub fn at(url: &Url) -> Result<Self> {
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("reprise/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIME)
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
            answered: false.into(),
        })
    }

    pub fn of(
        DaemonInfo {
            id,
            address,
            temporary,
            ..
        }: DaemonInfo,
    ) -> Result<Self> {
        // It has at least written its lease.
        Ok(Self {
            id: Some(id),
            temporary,
            answered: true.into(),
            ..Self::at(&parse_url(&address)?)?
        })
    }

    pub fn has_answered(&self) -> bool {
        self.answered.load(Ordering::Relaxed)
    }

    /// Succeeds if the daemon is alive and can serve.
    pub async fn probe(&self) -> Result<()> {
        let reply = self
            .exchange(
                self.begin(Method::GET, "/healthz").timeout(PROBE_TIME),
                PROBE_TIME,
                false,
            )
            .await?;
        ensure!(
            reply.status.is_success(),
            "{} is not ready: {}",
            self.address,
            reply.problem()
        );
        Ok(())
    }

    /// Fails only if no reply came.
    pub async fn send(&self, request: &Request, settings: &Settings) -> Result<Reply> {
        let mut builder = self
            .begin(request.method.clone(), &request.path)
            .timeout(request.timeout);
        builder = builder
            .query(&[("namespace", settings.namespace.as_str())])
            .query(&request.query);
        if let Some(token) = settings.token.as_ref().filter(|_| !self.temporary) {
            builder = builder.bearer_auth(token);
        }
        if let Some(key) = &request.idempotency_key {
            builder = builder.header("Idempotency-Key", key);
        }
        if let Some((content_type, body)) = &request.body {
            builder = builder
                .header(CONTENT_TYPE, *content_type)
                .body(body.clone());
        }
        self.exchange(builder, request.silence, request.is_download)
            .await
    }

    fn begin(&self, method: Method, path: &str) -> RequestBuilder {
        let builder = self.http.request(method, format!("{}{path}", self.address));
        self.id
            .iter()
            .fold(builder, |builder, id| builder.header("Reprise-Daemon", id))
    }

    async fn exchange(
        &self,
        builder: RequestBuilder,
        silence: Duration,
        is_download: bool,
    ) -> Result<Reply> {
        let lost = |error| self.explain(error);
        let Ok(response) = tokio::time::timeout(silence, builder.send()).await else {
            bail!("cannot reach {}: it does not answer", self.address);
        };
        let response = response.map_err(lost)?;
        self.answered.store(true, Ordering::Relaxed);
        let seconds = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        let (status, retry_after) = (response.status(), seconds.map(Duration::from_secs));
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
            body: response.bytes().await.map_err(lost)?,
            unread: None,
        })
    }

    fn explain(&self, error: reqwest::Error) -> anyhow::Error {
        let (address, cause) = (
            self.address.clone(),
            anyhow::Error::from(error).root_cause().to_string(),
        );
        if !cause.starts_with("invalid peer certificate") {
            return anyhow!("cannot reach {address}: {cause}");
        }
        let remedy = if cause.contains("expired") || cause.contains("not valid") {
            "use a name that the certificate has, and check its dates"
        } else {
            "put its certificate, or its issuer's, in a file that SSL_CERT_FILE names"
        };
        // What follows a brace is a dump of bytes.
        Untrusted {
            address,
            cause: cause.split(" {").next().unwrap_or_default().into(),
            remedy,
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
