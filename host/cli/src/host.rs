//! Sets up the host in this process: the store, the sandbox and the daemon.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Result, ensure};
use reprise_api::{AccessConfig, Daemon, DaemonConfig, Token};
use reprise_core::Duration;
use reprise_engine::SystemClock;
use reprise_engine::sandbox::{Grant, Loader, Wasm, WasmConfig};
use reprise_engine::store::{OpenOptions, Store};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use url::Url;

use crate::config::Settings;

const VALID_LEASES: RangeInclusive<Duration> =
    Duration::from_micros(100_000)..=Duration::from_secs(3600);
/// Somebody who has pressed Ctrl-C should not wait long for steps.
pub const INTERACTIVE_DRAIN_TIMEOUT: Duration = Duration::from_secs(3);

pub async fn open_store(settings: &Settings, create: bool) -> Result<Store> {
    let options = OpenOptions {
        create,
        partitions: settings.partitions,
    };
    Ok(Store::open(&settings.store, options).await?)
}

/// Returns the loader that compiles and runs components, with the operator's grants.
pub fn loader(settings: &Settings) -> Result<Arc<dyn Loader>> {
    loader_with(settings, settings.grants()?)
}

pub fn loader_with(settings: &Settings, grants: Vec<Grant>) -> Result<Arc<dyn Loader>> {
    Ok(Arc::new(Wasm::new(WasmConfig {
        cache_dir: settings.cache.clone(),
        limits: settings.limits,
        grants,
        http_proxy: settings.http_proxy.clone(),
        instances: settings.instances,
        guest_memory_bytes: settings.guest_memory_bytes,
    })?))
}

/// Starts the daemon of `reprise serve`.
pub async fn start_daemon(settings: &Settings) -> Result<Daemon> {
    // These come before the store is opened, so that a bad limit or grant creates no store.
    let engine = engine_config(settings, false)?;
    let loader = loader(settings)?;
    let config = DaemonConfig {
        store: open_store(settings, true).await?,
        listen: settings.listen,
        advertise: settings.advertise.as_ref().map(ToString::to_string),
        access: access_config(settings),
        tls: settings.tls.clone(),
        loader,
        clock: Arc::new(SystemClock),
        engine,
    };
    Ok(Daemon::start(config).await?)
}

pub fn access_config(settings: &Settings) -> AccessConfig {
    let mut tokens = settings.tokens.clone();
    if let Some(token) = &settings.token {
        tokens.push(Token::admin("admin", token));
    }
    AccessConfig {
        tokens,
        oidc: settings.oidc.clone(),
    }
}

/// Starts a daemon that lasts for one command, and advances only the runs that a request waits for.
pub async fn start_temporary_daemon(settings: &Settings, store: Store) -> Result<Daemon> {
    let config = DaemonConfig {
        store,
        listen: SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
        advertise: None,
        access: AccessConfig::default(),
        tls: None,
        loader: loader(settings)?,
        clock: Arc::new(SystemClock),
        engine: engine_config(settings, true)?,
    };
    Ok(Daemon::start(config).await?)
}

pub fn engine_config(settings: &Settings, temporary: bool) -> Result<reprise_engine::Config> {
    let &Settings {
        limits,
        lease,
        instances,
        replay_every_turn,
        ..
    } = settings;
    ensure!(
        VALID_LEASES.contains(&lease),
        "`lease` is {lease}; make it from {} to {}",
        VALID_LEASES.start(),
        VALID_LEASES.end()
    );
    let mut drain_timeout = settings.drain_timeout;
    if temporary {
        drain_timeout = drain_timeout.min(INTERACTIVE_DRAIN_TIMEOUT);
    }
    Ok(reprise_engine::Config {
        limits,
        lease: lease.into(),
        drain_timeout: drain_timeout.into(),
        instances,
        temporary,
        replay_every_turn,
        worker_grace: settings.worker_grace.into(),
        read_cache_bytes: settings.read_cache_bytes,
        public_url: settings.public_url.as_ref().map(url_prefix).transpose()?,
        ..Default::default()
    })
}

/// Returns the public URL in the form to which a path can be appended.
fn url_prefix(url: &Url) -> Result<String> {
    let has_user = !url.username().is_empty() || url.password().is_some();
    ensure!(
        !has_user && url.query().is_none() && url.fragment().is_none(),
        "`public_url` has a user, query or fragment; write it like https://example.com/reprise"
    );
    Ok(url.as_str().trim_end_matches('/').into())
}

/// Each waiting client holds a socket, and the usual soft limit is only 1,024, or 256 on macOS.
pub fn raise_open_file_limit() {
    const MAX_ON_MACOS: u64 = 10_240;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raise_to = |current| setrlimit(Resource::Nofile, Rlimit { current, maximum });
    if raise_to(maximum).is_ok() {
        return;
    }
    if current.is_some_and(|current| current < MAX_ON_MACOS) {
        // If this fails too, the daemon still works, with fewer clients.
        let _ = raise_to(Some(MAX_ON_MACOS));
    }
}
