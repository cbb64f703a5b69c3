//! Holds the services together, so that a part of the engine needs only one handle to them.

use std::sync::Arc;

use reprise_core::guest::StepInfo;
use reprise_core::{Digest, Limits, Name, Result, Time};
use reprise_sandbox::{Loader, Program};
use reprise_store::{ReadCache, Store};
use tokio::sync::Notify;
use tokio_util::task::TaskTracker;

use super::catalog::CatalogCache;
use super::clock::Clock;
use super::config::Config;
use super::feed::Feed;
use super::peers::Peers;
use super::permits::Permits;
use super::programs::Programs;
use super::random::Random;
use super::stream_watchers::StreamWatchers;
use super::throttle::StartThrottle;

pub(crate) struct Services {
    pub config: Config,
    pub store: Store,
    pub read_cache: ReadCache,
    pub clock: Arc<dyn Clock>,
    pub random: Random,
    pub catalog: Arc<CatalogCache>,
    pub programs: Programs,
    pub peers: Peers,
    pub permits: Permits,
    pub start_throttle: StartThrottle,
    pub feed: Feed,
    pub stream_watchers: StreamWatchers,
    /// Notified when a queue or gate has changed in a partition that this daemon serves.
    pub flow_changed: Notify,
    /// Holds a token for each receiver to which a run is delivering outbox entries.
    pub outbox_deliveries: TaskTracker,
}

impl Services {
    pub fn new(
        config: Config,
        store: Store,
        loader: Arc<dyn Loader>,
        clock: Arc<dyn Clock>,
        random: Random,
    ) -> Self {
        Self {
            catalog: Arc::new(CatalogCache::new(store.clone())),
            programs: Programs::new(loader, store.clone()),
            peers: Peers::default(),
            permits: Permits::new(&config),
            start_throttle: StartThrottle::new(),
            read_cache: ReadCache::new(config.read_cache_bytes),
            feed: Feed::new(),
            stream_watchers: StreamWatchers::default(),
            flow_changed: Notify::new(),
            outbox_deliveries: TaskTracker::new(),
            config,
            store,
            clock,
            random,
        }
    }

    pub fn now(&self) -> Time {
        self.clock.now()
    }

    pub fn limits(&self) -> &Limits {
        &self.config.limits
    }

    /// Returns the program that has a step. That is the caller's own program, unless the step's
    /// `component` option names another.
    pub async fn step_program(
        &self,
        info: &StepInfo,
        caller: &Digest,
        component: Option<&Name>,
    ) -> Result<Arc<dyn Program>> {
        let Some(component) = component else {
            return self.programs.get(caller).await;
        };
        let digest = self
            .catalog
            .get()
            .namespace(&info.namespace)?
            .component(component)?
            .digest
            .clone();
        self.programs.get(&digest).await
    }

    /// Returns whether a worker must run this step, because it is native.
    pub fn goes_to_worker(
        &self,
        info: &StepInfo,
        caller: &Digest,
        component: Option<&Name>,
    ) -> bool {
        self.config.uses_workers && self.catalog.native_build(info, caller, component).is_some()
    }
}
