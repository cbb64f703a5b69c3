//! Carries requests between the daemons of one store. They authenticate with the store's secret.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::{Error, Result};
use reprise_engine::Transport;
use reprise_engine::store::DaemonInfo;

use crate::access::has_bearer_token;
use crate::app::{App, DAEMON_HEADER};
use crate::problem::Problem;

pub(crate) const PATH: &str = "/v1/peer";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct PeerClient {
    secret: String,
    connections: Mutex<Connections>,
}

#[derive(Default)]
struct Connections {
    /// This daemon trusts its own certificates, because its peers probably use the same.
    own_certificates: Vec<reqwest::Certificate>,
    /// Peers that have not reloaded yet still use these.
    previous_certificates: Vec<reqwest::Certificate>,
    /// This is built on first use. Most daemons have no peers, and setting up TLS is slow.
    http: Option<reqwest::Client>,
}

impl PeerClient {
    pub fn new(secret: &str) -> Self {
        Self {
            secret: secret.into(),
            connections: Mutex::default(),
        }
    }

    pub fn set_own_certificates(&self, certificates: Vec<reqwest::Certificate>) {
        let mut connections = self.connections.lock();
        connections.previous_certificates =
            std::mem::replace(&mut connections.own_certificates, certificates);
        connections.http = None;
    }

    fn http(&self) -> Result<reqwest::Client> {
        let mut connections = self.connections.lock();
        if let Some(http) = &connections.http {
            return Ok(http.clone());
        }
        let http = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .tls_certs_merge(connections.own_certificates.clone())
            .tls_certs_merge(connections.previous_certificates.clone())
            .build()
            .map_err(|error| {
                Error::unavailable(format!("cannot set up a client for peers: {error}"))
            })?;
        Ok(connections.http.insert(http).clone())
    }
}

#[async_trait]
impl Transport for PeerClient {
    async fn call(&self, peer: &DaemonInfo, frame: Bytes) -> Result<Option<Bytes>> {
        let request = self
            .http()?
            .post(format!("{}{PATH}", peer.address))
            .header(DAEMON_HEADER, &peer.id)
            .bearer_auth(&self.secret)
            .body(frame);
        let response = match request.send().await {
            Ok(response) => response,
            Err(error) if error.is_connect() || error.is_builder() => return Ok(None),
            Err(error) => return Err(peer_failed(peer, error)),
        };
        // A daemon sends this status only before it has acted on the request.
        if response.status() == StatusCode::SERVICE_UNAVAILABLE {
            return Ok(None);
        }
        if !response.status().is_success() {
            return Err(peer_failed(peer, response.status()));
        }
        let body = response
            .bytes()
            .await
            .map_err(|error| peer_failed(peer, error))?;
        Ok(Some(body))
    }
}

fn peer_failed(peer: &DaemonInfo, reason: impl Display) -> Error {
    Error::unavailable(format!("the daemon at {} failed: {reason}", peer.address))
}

/// The route at [`PATH`].
pub(crate) async fn handle(
    State(app): State<Arc<App>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Bytes, Problem> {
    app.check_daemon_id(&headers)?;
    let secret = app.engine.store().secret();
    if secret.is_empty() || !has_bearer_token(&headers, secret) {
        return Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "only daemons on the same store may use this route",
        ));
    }
    let limits = app.engine.limits();
    let max_bytes = limits.turn_bytes.max(4 * limits.value_bytes);
    let frame = axum::body::to_bytes(body, max_bytes)
        .await
        .map_err(|error| Error::invalid(error.to_string()))?;
    Ok(app.engine.handle_peer_frame(&frame).await?)
}
