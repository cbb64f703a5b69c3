//! What a test's engine is made of.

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

pub struct Stage {
    pub store: Store,
    pub loader: Arc<dyn Loader>,
    pub clock: Arc<SkippingClock>,
    pub config: Config,
}

impl Stage {
    pub async fn new(
        settings: &Settings,
        start_at: Option<Time>,
        steps: &Arc<TestSteps>,
    ) -> Result<Self> {
        // The config file's grants are for real runs. A test that forgets a mock must not charge a card.
        let loader = host::loader_with(settings, settings.flag_grants.clone())?;
        // Nobody could take over, so no stall of the machine should end the lease.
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
            loader: steps.over(loader),
            clock: Arc::new(SkippingClock::new(
                start_at.unwrap_or_else(|| SystemClock.now()),
            )),
            config: Config {
                lease,
                uses_workers: false,
                ..host::engine_config(settings, false)?
            },
        })
    }
}
