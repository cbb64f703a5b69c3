//! How daemons on one store talk to each other. They prove who they are with the store's secret.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use reprise_core::{Error, Result};
use reprise_engine::Transport;
use reprise_engine::store::DaemonInfo;

use crate::access::bearer_is;
use crate::extract::{App, check_daemon};
use crate::problem::Problem;

pub(crate) const PATH: &str = "/v1/peer";

pub(crate) struct Peers {
    secret: String,
    /// This daemon's own certificates, which its peers are likely to share.
    trusted: Vec<reqwest::Certificate>,
    /// Most daemons have no peers, and setting up TLS takes a while.
    client: OnceLock<Result<reqwest::Client>>,
}

impl Peers {
    pub fn new(secret: &str, trusted: Vec<reqwest::Certificate>) -> Self {
        Self {
            secret: secret.into(),
            trusted,
            client: OnceLock::new(),
        }
    }

    fn client(&self) -> Result<reqwest::Client> {
        let build = || {
            let builder = reqwest::Client::builder()
                .no_proxy()
                .redirect(reqwest::redirect::Policy::none());
            let builder = builder
                .connect_timeout(Duration::from_secs(2))
                .tls_certs_merge(self.trusted.clone());
            builder.build().map_err(|error| {
                Error::unavailable(format!("cannot set up a client for peers: {error}"))
            })
        };
        self.client.get_or_init(build).clone()
    }
}

#[async_trait]
impl Transport for Peers {
    async fn call(&self, peer: &DaemonInfo, message: Bytes) -> Result<Option<Bytes>> {
        let lost = |why: &dyn std::fmt::Display| {
            Error::unavailable(format!("the daemon at {} failed: {why}", peer.address))
        };
        let request = self
            .client()?
            .post(format!("{}{PATH}", peer.address))
            .header("reprise-daemon", &peer.id);
        match request.bearer_auth(&self.secret).body(message).send().await {
            Err(error) if error.is_connect() || error.is_builder() => Ok(None),
            Err(error) => Err(lost(&error)),
            Ok(reply) if reply.status().is_success() => {
                reply.bytes().await.map(Some).map_err(|error| lost(&error))
            }
            Ok(reply) if reply.status() == StatusCode::SERVICE_UNAVAILABLE => Ok(None),
            Ok(reply) => Err(lost(&reply.status())),
        }
    }
}

pub(crate) async fn answer(
    State(app): State<Arc<App>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Bytes, Problem> {
    check_daemon(
        &app.engine,
        headers.get("reprise-daemon").map(|id| id.as_bytes()),
    )?;
    let secret = app.engine.store().secret();
    if secret.is_empty() || !bearer_is(&headers, secret) {
        return Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "only daemons on the same store may use this route",
        ));
    }
    let most = app
        .engine
        .limits()
        .turn_bytes
        .max(4 * app.engine.limits().value_bytes);
    let message = axum::body::to_bytes(body, most)
        .await
        .map_err(|error| Error::invalid(error.to_string()))?;
    Ok(app.engine.handle_peer_frame(&message).await?)
}
