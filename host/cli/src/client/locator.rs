//! Decides which daemon to talk to.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use reprise_engine::store::Store;
use tokio::time::{Instant, sleep, timeout};

use super::OUTAGE_PATIENCE;
use super::endpoint::{Endpoint, Untrusted};
use super::temporary::Temporary;
use crate::config::Settings;
use crate::{host, output};

/// Silence for longer than this needs an explanation.
const QUIET_TIME: Duration = Duration::from_millis(1500);
/// How long a command with grants waits for another command to leave the store, so that its own grants hold.
const TURN_TIME: Duration = Duration::from_secs(2);

/// Long enough for a daemon that was started at the same moment.
const FIND_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub enum IfNoDaemon {
    /// Starts a temporary daemon in this process.
    Become,
    Wait,
}

pub struct Locator {
    settings: Arc<Settings>,
    if_no_daemon: IfNoDaemon,
    store: Option<Store>,
    own: Option<Temporary>,
    current: Option<Arc<Endpoint>>,
    warned_of_grants: bool,
}

impl Locator {
    pub fn new(settings: Arc<Settings>, if_no_daemon: IfNoDaemon) -> Self {
        Self {
            settings,
            if_no_daemon,
            store: None,
            own: None,
            current: None,
            warned_of_grants: false,
        }
    }

    pub async fn locate(&mut self, create_store: bool) -> Result<Arc<Endpoint>> {
        if let Some(endpoint) = &self.current {
            return Ok(endpoint.clone());
        }
        let endpoint = match &self.settings.server {
            Some(url) => Endpoint::at(url)?,
            None if self.if_no_daemon == IfNoDaemon::Wait => self.find().await?,
            None => self.find_or_become(create_store).await?,
        };
        // A client that waits is a native worker, whose own steps use the grants.
        let has_unused_grants =
            self.if_no_daemon == IfNoDaemon::Become && !self.settings.flag_grants.is_empty();
        if !self.is_hosting() && has_unused_grants && !self.warned_of_grants {
            self.warned_of_grants = true;
            let address = &endpoint.address;
            output::warning(format_args!(
                "the grant flags have no effect: the daemon at {address} runs the steps"
            ));
        }
        Ok(self.current.insert(Arc::new(endpoint)).clone())
    }

    /// A request to this endpoint failed, so the store may have another daemon by now.
    pub fn doubt(&mut self, endpoint: &Arc<Endpoint>) {
        self.current
            .take_if(|current| self.settings.server.is_none() && Arc::ptr_eq(current, endpoint));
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
        match &self.store {
            Some(store) => Ok(store.clone()),
            None => Ok(self
                .store
                .insert(host::open_store(&self.settings, create).await?)
                .clone()),
        }
    }

    /// Waits a while for a daemon that serves the store.
    async fn find(&mut self) -> Result<Endpoint> {
        let store = self.open_store(false).await?;
        let began = Instant::now();
        loop {
            let mut cause =
                anyhow!("no daemon serves the store; start `reprise serve`, or give --server");
            if let Some(holder) = store.find_daemon().await? {
                let endpoint = Endpoint::of(holder)?;
                match endpoint.probe().await {
                    Ok(()) => return Ok(endpoint),
                    Err(error) => cause = error,
                }
            }
            if began.elapsed() > FIND_TIMEOUT {
                return Err(cause);
            }
            sleep(Duration::from_millis(250)).await;
        }
    }

    /// Races a daemon of this process's own, which waits for the leases, against finding a live one.
    async fn find_or_become(&mut self, create_store: bool) -> Result<Endpoint> {
        let store = self.open_store(create_store).await?;
        let (began, lease) = (Instant::now(), self.settings.lease);
        let (mut pause, mut explained) = (Duration::from_millis(20), false);
        loop {
            match &self.own {
                Some(own) if own.is_serving() => return Endpoint::of(own.holder.clone()),
                Some(own) if own.has_left() => self.stop_own_daemon().await,
                _ => {}
            }
            let wants_own = !self.settings.flag_grants.is_empty() && began.elapsed() < TURN_TIME;
            let mut silence = None;
            let holder = store
                .find_daemon()
                .await?
                .filter(|holder| !self.is_own(&holder.id));
            // On a folder the lease is a lock that ends with its process, so a holder is alive.
            let may_be_free = holder.is_none() || self.settings.is_on_bucket();
            if let Some(holder) = holder {
                let endpoint = Endpoint::of(holder)?;
                match endpoint.probe().await {
                    Ok(()) if endpoint.temporary && wants_own => {}
                    Ok(()) => {
                        self.stop_own_daemon().await;
                        return Ok(endpoint);
                    }
                    Err(error) if error.is::<Untrusted>() => return Err(error),
                    Err(error) => silence = Some(error),
                }
            }
            if began.elapsed() > OUTAGE_PATIENCE + Duration::from(lease) {
                let cause = silence.map_or("its partitions did not open".into(), |error| {
                    error.to_string()
                });
                return Err(anyhow!(
                    "cannot take the store: {cause}; stop the daemon that holds it, or give --server"
                ));
            }
            if let Some(error) = silence.filter(|_| began.elapsed() > QUIET_TIME && !explained) {
                explained = true;
                self.explain_wait(&error);
            }
            if may_be_free && self.own.is_none() {
                self.own = Some(Temporary::start(&self.settings, store.clone()).await?);
            }
            match &self.own {
                Some(own) => timeout(pause, own.settled()).await.unwrap_or_default(),
                None => sleep(pause).await,
            }
            pause = (pause * 2).min(Duration::from_millis(250));
        }
    }

    fn explain_wait(&self, silence: &anyhow::Error) {
        if self.settings.is_on_bucket() {
            let lease = self.settings.lease;
            output::note(format_args!(
                "{silence}; if that daemon has died, its lease runs out in about {lease}"
            ));
        } else {
            output::note(format_args!(
                "waiting for the daemon that holds the store: {silence}"
            ));
        }
    }

    fn is_own(&self, id: &str) -> bool {
        self.own.as_ref().is_some_and(|own| own.holder.id == id)
    }
}
