//! Finds the daemon to send requests to, and starts a temporary one if the store has none.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use reprise_core::ErrorKind;
use reprise_engine::store::Store;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::endpoint::{CertificateError, Endpoint};
use super::retry::OUTAGE_TIMEOUT;
use super::temporary::TemporaryDaemon;
use crate::config::Settings;
use crate::serve_marker::ServeMarker;
use crate::{host, output};

/// After this long without a reply, the user is told what the command is waiting for.
const EXPLAIN_AFTER: Duration = Duration::from_millis(1500);
/// How long a command with grant flags waits for another command's temporary daemon to stop. The
/// flags apply only if this command runs the daemon itself.
const OWN_DAEMON_WAIT: Duration = Duration::from_secs(2);

/// This is long enough to find a daemon that was started at the same moment as this command.
const FIND_TIMEOUT: Duration = Duration::from_secs(5);
/// After `reprise serve &`, the next command may begin first. So it does not report that there is
/// no daemon or no store until it is this old.
const SERVE_HEAD_START: Duration = Duration::from_millis(150);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq)]
pub enum IfNoDaemon {
    /// Starts a temporary daemon in this process.
    StartTemporary,
    Wait,
}

pub struct DaemonFinder {
    settings: Arc<Settings>,
    if_no_daemon: IfNoDaemon,
    store: Option<Store>,
    /// The temporary daemon that this process runs, if any.
    own: Option<TemporaryDaemon>,
    /// The endpoint that was found last.
    current: Option<Arc<Endpoint>>,
    warned_of_grants: bool,
    created: Instant,
}

impl DaemonFinder {
    pub fn new(settings: Arc<Settings>, if_no_daemon: IfNoDaemon) -> Self {
        Self {
            settings,
            if_no_daemon,
            store: None,
            own: None,
            current: None,
            warned_of_grants: false,
            created: Instant::now(),
        }
    }

    pub async fn locate(&mut self, create_store: bool) -> Result<Arc<Endpoint>> {
        if let Some(endpoint) = &self.current {
            return Ok(endpoint.clone());
        }
        let endpoint = match &self.settings.server {
            Some(url) => Endpoint::new(url)?,
            None => match self.if_no_daemon {
                IfNoDaemon::Wait => self.find().await?,
                IfNoDaemon::StartTemporary => self.find_or_start(create_store).await?,
            },
        };
        // Only a native worker uses `Wait`, and it applies the grants to its own steps.
        let has_unused_grants = self.if_no_daemon == IfNoDaemon::StartTemporary
            && !self.settings.flag_grants.is_empty();
        if !self.is_hosting() && has_unused_grants && !self.warned_of_grants {
            self.warned_of_grants = true;
            let address = &endpoint.address;
            output::warning(format_args!(
                "the grant flags have no effect: the daemon at {address} runs the steps"
            ));
        }
        Ok(self.current.insert(Arc::new(endpoint)).clone())
    }

    /// Forgets an endpoint after a request to it failed, because the store may have another daemon
    /// by now.
    pub fn invalidate(&mut self, endpoint: &Arc<Endpoint>) {
        if self.settings.server.is_none()
            && let Some(current) = &self.current
            && Arc::ptr_eq(current, endpoint)
        {
            self.current = None;
        }
    }

    pub fn is_temporary(&self) -> bool {
        self.current
            .as_ref()
            .is_some_and(|endpoint| endpoint.temporary)
    }

    pub fn is_hosting(&self) -> bool {
        self.own.is_some()
    }

    pub async fn stop_own_daemon(&mut self) {
        if let Some(own) = &mut self.own {
            own.shut_down().await;
        }
        self.own = None;
    }

    async fn open_store(&mut self, create: bool) -> Result<Store> {
        if let Some(store) = &self.store {
            return Ok(store.clone());
        }
        let began = Instant::now();
        loop {
            // This is read first, because the daemon may make the store at any moment.
            let may_appear = self.created.elapsed() < SERVE_HEAD_START || self.expects_serve(began);
            match host::open_store(&self.settings, create).await {
                Ok(store) => return Ok(self.store.insert(store).clone()),
                Err(error) if may_appear && is_missing_store(&error) => sleep(POLL_INTERVAL).await,
                Err(error) => return Err(error),
            }
        }
    }

    /// Returns whether `reprise serve` has been started, and is still worth waiting for.
    fn expects_serve(&self, waiting_since: Instant) -> bool {
        waiting_since.elapsed() < FIND_TIMEOUT && ServeMarker::is_held(&self.settings.store)
    }

    /// Returns whether `reprise serve` has taken the store from the temporary daemon. If one is
    /// starting, this gives up the store and waits for it.
    pub async fn is_taken_over(&mut self) -> bool {
        sleep_until(self.created + SERVE_HEAD_START).await;
        let began = Instant::now();
        while self.expects_serve(began) {
            self.current = None;
            self.stop_own_daemon().await;
            if let Some(store) = &self.store
                && let Ok(Some(daemon)) = store.find_daemon().await
                && !daemon.temporary
            {
                return true;
            }
            sleep(POLL_INTERVAL).await;
        }
        false
    }

    /// Waits for a daemon that serves the store.
    ///
    /// If the store names a daemon that cannot serve, a restart or a takeover may be in progress,
    /// so this waits as long as those take. If the store names none, it waits for [`FIND_TIMEOUT`].
    async fn find(&mut self) -> Result<Endpoint> {
        let store = self.open_store(false).await?;
        let began = Instant::now();
        let mut time_limit = FIND_TIMEOUT;
        let mut has_explained = false;
        loop {
            let mut cause =
                anyhow!("no daemon serves the store; start `reprise serve`, or give --server");
            if let Some(daemon) = store.find_daemon().await? {
                let endpoint = Endpoint::for_daemon(daemon)?;
                match endpoint.probe().await {
                    Ok(()) => return Ok(endpoint),
                    Err(error) if error.is::<CertificateError>() => return Err(error),
                    Err(error) => cause = error,
                }
                time_limit = OUTAGE_TIMEOUT + Duration::from(self.settings.lease);
            }
            if began.elapsed() > time_limit {
                return Err(cause);
            }
            if began.elapsed() > FIND_TIMEOUT && !has_explained {
                has_explained = true;
                output::note(format_args!("waiting for a daemon: {cause}"));
            }
            sleep(Duration::from_millis(250)).await;
        }
    }

    /// Looks for a live daemon. Meanwhile, it starts a temporary daemon, which waits for the
    /// leases. Returns whichever daemon can serve first.
    async fn find_or_start(&mut self, create_store: bool) -> Result<Endpoint> {
        let store = self.open_store(create_store).await?;
        let began = Instant::now();
        let mut delay = Duration::from_millis(20);
        let mut has_explained = false;
        loop {
            if let Some(own) = &self.own {
                if own.is_serving() {
                    return Endpoint::for_daemon(own.info.clone());
                }
                if own.has_stopped() {
                    self.stop_own_daemon().await;
                }
            }
            let prefers_own =
                !self.settings.flag_grants.is_empty() && began.elapsed() < OWN_DAEMON_WAIT;
            let expects_serve = self.expects_serve(began);
            let mut probe_error = None;
            let other = store
                .find_daemon()
                .await?
                .filter(|daemon| !self.is_own(&daemon.id));
            // On a folder, a lease is a file lock that ends with its process, so its holder is
            // alive.
            let may_be_free = other.is_none() || self.settings.is_on_bucket();
            if let Some(other) = other {
                let endpoint = Endpoint::for_daemon(other)?;
                match endpoint.probe().await {
                    Ok(()) if endpoint.temporary && (prefers_own || expects_serve) => {}
                    Ok(()) => {
                        self.stop_own_daemon().await;
                        return Ok(endpoint);
                    }
                    Err(error) if error.is::<CertificateError>() => return Err(error),
                    Err(error) => probe_error = Some(error),
                }
            }
            if began.elapsed() > OUTAGE_TIMEOUT + Duration::from(self.settings.lease) {
                let cause = match probe_error {
                    Some(error) => error.to_string(),
                    None => "its partitions did not open".into(),
                };
                return Err(anyhow!(
                    "cannot take the store: {cause}; \
                     stop the daemon that holds it, or give --server"
                ));
            }
            if let Some(error) = &probe_error
                && began.elapsed() > EXPLAIN_AFTER
                && !has_explained
            {
                has_explained = true;
                self.explain_wait(error);
            }
            if may_be_free && !expects_serve && self.own.is_none() {
                self.own = Some(TemporaryDaemon::start(&self.settings, store.clone()).await?);
            }
            match &self.own {
                Some(own) => timeout(delay, own.ready_or_stopped())
                    .await
                    .unwrap_or_default(),
                None => sleep(delay).await,
            }
            delay = (delay * 2).min(Duration::from_millis(250));
        }
    }

    fn explain_wait(&self, error: &anyhow::Error) {
        if self.settings.is_on_bucket() {
            let lease = self.settings.lease;
            output::note(format_args!(
                "{error}; if that daemon has died, its lease expires in about {lease}"
            ));
        } else {
            output::note(format_args!(
                "waiting for the daemon that holds the store: {error}"
            ));
        }
    }

    fn is_own(&self, id: &str) -> bool {
        self.own.as_ref().is_some_and(|own| own.info.id == id)
    }
}

fn is_missing_store(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<reprise_core::Error>()
        .is_some_and(|error| error.kind == ErrorKind::NotFound)
}
