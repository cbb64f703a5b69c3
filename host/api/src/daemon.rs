//! An engine behind a listening socket.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum_server::Handle;
use axum_server::accept::NoDelayAcceptor;
use axum_server::tls_rustls::{RustlsAcceptor, RustlsConfig};
use reprise_core::{Error, Result};
use reprise_engine::sandbox::Loader;
use reprise_engine::store::Store;
use reprise_engine::{Clock, Dependencies, Engine};
use tokio::net::TcpSocket;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use crate::extract::App;
use crate::peers::Peers;
use crate::{Token, routes};

pub struct DaemonConfig {
    pub store: Store,
    pub listen: SocketAddr,
    /// The base URL at which peers and the CLI reach it, if that is not where it listens.
    pub advertise: Option<String>,
    pub tokens: Vec<Token>,
    pub tls: Option<Tls>,
    pub loader: Arc<dyn Loader>,
    pub clock: Arc<dyn Clock>,
    pub engine: reprise_engine::Config,
}

/// PEM files.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

pub struct Daemon {
    engine: Engine,
    address: String,
    server: Handle<SocketAddr>,
    serving: parking_lot::Mutex<Option<JoinHandle<std::io::Result<()>>>>,
}

impl Daemon {
    pub async fn start(config: DaemonConfig) -> Result<Self> {
        let DaemonConfig {
            store,
            listen,
            advertise,
            tokens,
            tls,
            loader,
            clock,
            engine,
        } = config;
        check_tokens(&tokens, listen)?;
        let (tls, trusted) = match &tls {
            Some(tls) => tls
                .load()
                .await
                .map(|(config, trusted)| (Some(config), trusted))?,
            None => (None, Vec::new()),
        };
        let unusable = |error| {
            Error::invalid(format!(
                "cannot listen on {listen}: {error}; choose another with --listen"
            ))
        };
        let listener = bind(listen).map_err(unusable)?;
        let mut local = listener.local_addr().map_err(unusable)?;
        if local.ip().is_unspecified() {
            local.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let address = format!("{}://{local}", if tls.is_some() { "https" } else { "http" });
        if !engine.temporary {
            routes::record_metrics();
        }

        let world = Dependencies {
            transport: Arc::new(Peers::new(store.secret(), trusted)),
            address: advertise
                .map_or_else(|| address.clone(), |url| url.trim_end_matches('/').into()),
            clock,
            seed: rand::random(),
            store,
            loader,
        };
        let room = Arc::new(Semaphore::new(
            (2 * engine
                .limits
                .component_bytes
                .max(4 * engine.limits.value_bytes))
                >> 10,
        ));
        let server = axum_server::from_tcp(listener)
            .map_err(unusable)?
            .http1_only();
        let engine = Engine::start(world, engine).await?;
        let service = routes::router(Arc::new(App {
            engine: engine.clone(),
            tokens,
            room,
        }))
        .into_make_service();
        let handle = Handle::new();
        let server = server.handle(handle.clone());
        let serving = match tls {
            Some(tls) => tokio::spawn(
                server
                    .acceptor(RustlsAcceptor::new(tls).acceptor(NoDelayAcceptor))
                    .serve(service),
            ),
            None => tokio::spawn(server.acceptor(NoDelayAcceptor).serve(service)),
        };
        Ok(Self {
            engine,
            address,
            server: handle,
            serving: Some(serving).into(),
        })
    }

    /// The base URL at which it listens.
    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub async fn ready(&self) {
        self.engine.ready().await;
    }

    pub async fn shut_down(&self) {
        // The engine goes first, so that those who wait get their replies.
        self.engine.shut_down().await;
        self.server.graceful_shutdown(Some(Duration::from_secs(1)));
        let serving = self.serving.lock().take();
        if let Some(serving) = serving {
            serving.await.ok();
        }
    }
}

fn check_tokens(tokens: &[Token], listen: SocketAddr) -> Result<()> {
    if tokens.is_empty() && !listen.ip().is_loopback() {
        return Err(Error::invalid(format!(
            "listening on {listen}, beyond loopback, needs a token; set REPRISE_TOKEN or add a [[token]] to the config file"
        )));
    }
    for (place, token) in tokens.iter().enumerate() {
        if token.token.is_empty() || !token.token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid(format!(
                "{token:?} must be visible ASCII with no spaces, and not empty"
            )));
        }
        if let Some(same) = tokens[..place]
            .iter()
            .find(|other| other.token == token.token)
        {
            return Err(Error::invalid(format!(
                "{same:?} and {token:?} have the same secret; give each its own"
            )));
        }
    }
    Ok(())
}

fn bind(address: SocketAddr) -> std::io::Result<std::net::TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()?
    } else {
        TcpSocket::new_v6()?
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)?.into_std()
}

impl Tls {
    async fn load(&self) -> Result<(RustlsConfig, Vec<reqwest::Certificate>)> {
        let unusable = |error: &dyn std::fmt::Display| {
            let (certificate, key) = (self.certificate.display(), self.key.display());
            Error::invalid(format!(
                "cannot use {certificate} and {key} for TLS: {error}; both must be PEM files"
            ))
        };
        // Two providers are linked, so rustls picks none by itself.
        rustls::crypto::aws_lc_rs::default_provider()
            .install_default()
            .ok();
        let config = RustlsConfig::from_pem_file(&self.certificate, &self.key)
            .await
            .map_err(|error| unusable(&error))?;
        // It would offer HTTP/2, which most clients prefer and the server does not speak.
        let mut config = Arc::unwrap_or_clone(config.get_inner());
        config.alpn_protocols = vec![b"http/1.1".into()];
        let config = RustlsConfig::from_config(Arc::new(config));
        let pem = std::fs::read(&self.certificate).map_err(|error| unusable(&error))?;
        Ok((
            config,
            reqwest::Certificate::from_pem_bundle(&pem).map_err(|error| unusable(&error))?,
        ))
    }
}
