//! The store, loader, clock and config of a test's engine.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use reprise_core::Time;
use reprise_engine::sandbox::Loader;
use reprise_engine::store::object_store::memory::InMemory;
use reprise_engine::store::{OpenOptions, Store};
use reprise_engine::{Clock, Config, SystemClock};

use super::clock::SkippingClock;
use super::steps::TestSteps;
use crate::config::Settings;
use crate::host;

pub struct TestSetup {
    pub store: Store,
    pub loader: Arc<dyn Loader>,
    pub clock: Arc<SkippingClock>,
    pub config: Config,
}

impl TestSetup {
    pub async fn new(
        settings: &Settings,
        start_at: Option<Time>,
        steps: &Arc<TestSteps>,
    ) -> Result<Self> {
        // The config file's grants are left out, because they are for real runs. A test that
        // forgets a mock must not have real effects, such as charging a card.
        let loader = host::loader_with(settings, settings.flag_grants.clone())?;
        // No other daemon could take over, so the lease should outlast any pause of the machine.
        let lease = Duration::from_hours(1);
        Ok(Self {
            store: Store::open_on(
                Arc::new(InMemory::new()),
                OpenOptions {
                    create: true,
                    partitions: None,
                },
            )
            .await?,
            loader: steps.wrap(loader),
            clock: Arc::new(SkippingClock::new(
                start_at.unwrap_or_else(|| SystemClock.now()),
            )),
            config: Config {
                lease,
                uses_workers: false,
                // A test must not hand out the address of real daemons.
                public_url: None,
                ..host::engine_config(settings, false)?
            },
        })
    }
}
