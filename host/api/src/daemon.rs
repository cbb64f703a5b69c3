//! A daemon: an engine, and the HTTP server in front of it.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum_server::Handle;
use axum_server::accept::NoDelayAcceptor;
use axum_server::tls_rustls::RustlsAcceptor;
use parking_lot::Mutex;
use reprise_core::{Error, Result};
use reprise_engine::sandbox::Loader;
use reprise_engine::store::Store;
use reprise_engine::{Clock, Dependencies, Engine};
use tokio::net::TcpSocket;
use tokio::task::JoinHandle;

use crate::access::Token;
use crate::app::App;
use crate::peers::PeerClient;
use crate::routes;
use crate::tls::Tls;

const LISTEN_BACKLOG: u32 = 4096;
/// How long open connections get to finish after the engine has stopped.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub struct DaemonConfig {
    pub store: Store,
    pub listen: SocketAddr,
    /// The base URL at which peers and the CLI reach the daemon, if that is not where it listens.
    pub advertise: Option<String>,
    pub tokens: Vec<Token>,
    pub tls: Option<Tls>,
    pub loader: Arc<dyn Loader>,
    pub clock: Arc<dyn Clock>,
    pub engine: reprise_engine::Config,
}

pub struct Daemon {
    engine: Engine,
    address: String,
    server: Handle<SocketAddr>,
    server_task: Mutex<Option<JoinHandle<std::io::Result<()>>>>,
}

impl Daemon {
    pub async fn start(config: DaemonConfig) -> Result<Self> {
        let listen = config.listen;
        check_tokens(&config.tokens, listen)?;
        let mut tls_config = None;
        let mut own_certificates = Vec::new();
        if let Some(tls) = &config.tls {
            tls_config = Some(tls.server_config().await?);
            own_certificates = tls.certificates()?;
        }

        let cannot_listen = |error| {
            Error::invalid(format!(
                "cannot listen on {listen}: {error}; choose another with --listen"
            ))
        };
        let listener = bind(listen).map_err(cannot_listen)?;
        let address = base_url(
            listener.local_addr().map_err(cannot_listen)?,
            tls_config.is_some(),
        );
        let server = axum_server::from_tcp(listener)
            .map_err(cannot_listen)?
            .http1_only();

        if !config.engine.temporary {
            routes::record_metrics();
        }
        let advertised = config.advertise.as_deref().unwrap_or(&address);
        let dependencies = Dependencies {
            transport: Arc::new(PeerClient::new(config.store.secret(), own_certificates)),
            address: advertised.trim_end_matches('/').into(),
            clock: config.clock,
            seed: rand::random(),
            store: config.store,
            loader: config.loader,
        };
        let engine = Engine::start(dependencies, config.engine).await?;

        let app = App::new(engine.clone(), config.tokens);
        let service = routes::router(Arc::new(app)).into_make_service();
        let handle = Handle::new();
        let server = server.handle(handle.clone());
        let server_task = match tls_config {
            Some(tls) => {
                let acceptor = RustlsAcceptor::new(tls).acceptor(NoDelayAcceptor);
                tokio::spawn(server.acceptor(acceptor).serve(service))
            }
            None => tokio::spawn(server.acceptor(NoDelayAcceptor).serve(service)),
        };
        Ok(Self {
            engine,
            address,
            server: handle,
            server_task: Mutex::new(Some(server_task)),
        })
    }

    /// The base URL at which the daemon listens.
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
        // The engine stops first, so that waiting clients still get their responses.
        self.engine.shut_down().await;
        self.server.graceful_shutdown(Some(CLOSE_TIMEOUT));
        let server_task = self.server_task.lock().take();
        if let Some(server_task) = server_task {
            server_task.await.ok();
        }
    }
}

fn check_tokens(tokens: &[Token], listen: SocketAddr) -> Result<()> {
    if tokens.is_empty() && !listen.ip().is_loopback() {
        return Err(Error::invalid(format!(
            "{listen} is not a loopback address, so the daemon needs a token; set REPRISE_TOKEN \
             or add a [[token]] to the config file"
        )));
    }
    for (position, token) in tokens.iter().enumerate() {
        if token.token.is_empty() || !token.token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid(format!(
                "{token:?} must be visible ASCII with no spaces, and not empty"
            )));
        }
        if let Some(same) = tokens[..position]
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
    socket.listen(LISTEN_BACKLOG)?.into_std()
}

fn base_url(mut address: SocketAddr, has_tls: bool) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let scheme = if has_tls { "https" } else { "http" };
    format!("{scheme}://{address}")
}
