//! A daemon: an engine, and the HTTP server in front of it.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum_server::Handle;
use axum_server::accept::NoDelayAcceptor;
use axum_server::tls_rustls::{RustlsAcceptor, RustlsConfig};
use parking_lot::Mutex;
use reprise_core::{Error, Result};
use reprise_engine::sandbox::Loader;
use reprise_engine::store::Store;
use reprise_engine::{Clock, Dependencies, Engine};
use tokio::net::TcpSocket;
use tokio::task::JoinHandle;

use crate::access::{Access, AccessConfig};
use crate::address::find_own_ip;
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
    pub access: AccessConfig,
    pub tls: Option<Tls>,
    pub loader: Arc<dyn Loader>,
    pub clock: Arc<dyn Clock>,
    pub engine: reprise_engine::Config,
}

pub struct Daemon {
    app: Arc<App>,
    address: String,
    /// Changing this changes the certificate of new connections.
    tls: Option<RustlsConfig>,
    peer_client: Arc<PeerClient>,
    server: Handle<SocketAddr>,
    server_task: Mutex<Option<JoinHandle<std::io::Result<()>>>>,
}

impl Daemon {
    pub async fn start(config: DaemonConfig) -> Result<Self> {
        let listen = config.listen;
        let access = Access::new(config.access)?;
        if access.is_open() && !listen.ip().is_loopback() {
            return Err(Error::invalid(format!(
                "{listen} is not a loopback address, so the daemon needs a token; set \
                 REPRISE_TOKEN or add a [[token]] to the config file"
            )));
        }
        let peer_client = Arc::new(PeerClient::new(config.store.secret()));
        let mut tls_config = None;
        if let Some(tls) = &config.tls {
            tls_config = Some(tls.server_config().await?);
            peer_client.set_own_certificates(tls.certificates()?);
        }

        let cannot_listen = |error| {
            Error::invalid(format!(
                "cannot listen on {listen}: {error}; choose another with --listen"
            ))
        };
        let listener = bind(listen).map_err(cannot_listen)?;
        let bound = listener.local_addr().map_err(cannot_listen)?;
        let has_tls = tls_config.is_some();
        let address = base_url(bound, has_tls);
        let server = axum_server::from_tcp(listener)
            .map_err(cannot_listen)?
            .http1_only();

        if !config.engine.temporary {
            routes::record_metrics();
        }
        // The daemons of a folder are on one machine, so loopback serves them.
        let needs_address = listen.ip().is_unspecified() && !config.store.is_folder();
        let mut advertise = config.advertise;
        if advertise.is_none() && needs_address {
            advertise = find_address(bound, has_tls);
        }
        let lacks_address = needs_address && advertise.is_none();
        let advertised = advertise.as_deref().unwrap_or(&address);
        let dependencies = Dependencies {
            transport: peer_client.clone(),
            address: advertised.trim_end_matches('/').into(),
            clock: config.clock,
            seed: rand::random(),
            store: config.store,
            loader: config.loader,
        };
        let mut engine_config = config.engine;
        // On any other address, a guess could send out links that nobody can open.
        if engine_config.public_url.is_none() && listen.ip().is_loopback() {
            engine_config.public_url = Some(address.clone());
        }
        let engine = Engine::start(dependencies, engine_config).await?;

        let app = Arc::new(App::new(engine, access, lacks_address));
        let service = routes::router(app.clone()).into_make_service();
        let handle = Handle::new();
        let server = server.handle(handle.clone());
        let server_task = match tls_config.clone() {
            Some(tls) => {
                let acceptor = RustlsAcceptor::new(tls).acceptor(NoDelayAcceptor);
                tokio::spawn(server.acceptor(acceptor).serve(service))
            }
            None => tokio::spawn(server.acceptor(NoDelayAcceptor).serve(service)),
        };
        Ok(Self {
            app,
            address,
            tls: tls_config,
            peer_client,
            server: handle,
            server_task: Mutex::new(Some(server_task)),
        })
    }

    /// The base URL at which the daemon listens.
    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn engine(&self) -> &Engine {
        &self.app.engine
    }

    pub async fn ready(&self) {
        self.engine().ready().await;
    }

    /// Replaces the tokens, the issuers and the certificate. After an error, nothing has changed.
    pub async fn reload(&self, access: AccessConfig, tls: Option<&Tls>) -> Result<()> {
        let mut access = Access::new(access)?;
        access.inherit_keys(&self.app.access());
        if access.is_open() && !self.app.access().is_open() {
            return Err(Error::invalid(
                "no token would be left, so anybody would be an admin; if you mean that, restart \
                 the daemon",
            ));
        }
        match (&self.tls, tls) {
            (Some(serving), Some(tls)) => {
                let loaded = tls.server_config().await?;
                self.peer_client.set_own_certificates(tls.certificates()?);
                serving.reload_from_config(loaded.get_inner());
            }
            (None, None) => {}
            (Some(_), None) | (None, Some(_)) => {
                return Err(Error::invalid("restart the daemon to turn TLS on or off"));
            }
        }
        self.app.set_access(access);
        Ok(())
    }

    /// Tells load balancers to send no more requests. Those that still come are served.
    pub fn become_unready(&self) {
        self.app.stopping.cancel();
    }

    pub async fn shut_down(&self) {
        // The engine stops first, so that waiting clients still get their responses.
        self.engine().shut_down().await;
        self.server.graceful_shutdown(Some(CLOSE_TIMEOUT));
        let server_task = self.server_task.lock().take();
        if let Some(server_task) = server_task {
            server_task.await.ok();
        }
    }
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

/// Chooses what a daemon advertises if it listens on all interfaces, and was not told.
fn find_address(bound: SocketAddr, has_tls: bool) -> Option<String> {
    // A certificate is for a name, which only the operator knows.
    if !has_tls && let Some(ip) = find_own_ip(bound.ip()) {
        let address = base_url(SocketAddr::new(ip, bound.port()), has_tls);
        tracing::info!(%address, "advertising this machine's address");
        return Some(address);
    }
    tracing::warn!(
        "only this machine can find the daemon; if other daemons share the store, give its URL \
         with --advertise or REPRISE_ADVERTISE"
    );
    None
}

fn base_url(mut address: SocketAddr, has_tls: bool) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let scheme = if has_tls { "https" } else { "http" };
    format!("{scheme}://{address}")
}
