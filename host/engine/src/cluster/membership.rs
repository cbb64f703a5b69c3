//! Tells the store that this daemon is alive, and learns which other daemons are.

use std::sync::Arc;

use reprise_core::{ErrorKind, Result};
use reprise_store::{DaemonInfo, Leases};
use tokio::time::{sleep, timeout};

use super::health::Health;
use super::lease::check_interval;
use crate::client::Client;
use crate::services::Shutdown;

pub(crate) struct Membership {
    client: Client,
    leases: Arc<Leases>,
    shutdown: Arc<Shutdown>,
    health: Arc<Health>,
}

impl Membership {
    pub fn new(
        client: Client,
        leases: Arc<Leases>,
        shutdown: Arc<Shutdown>,
        health: Arc<Health>,
    ) -> Self {
        Self {
            client,
            leases,
            shutdown,
            health,
        }
    }

    /// Sends heartbeats until the engine begins to leave. After that it only follows its peers and the
    /// catalog, until the engine stops.
    pub async fn run(&self) {
        let Shutdown {
            leaving, stopping, ..
        } = &*self.shutdown;
        leaving.run_until_cancelled(self.send_heartbeats()).await;
        // Peers take over sooner if they no longer count this daemon.
        timeout(self.client.services().config.lease, self.leases.leave())
            .await
            .ok();
        stopping.run_until_cancelled(self.send_heartbeats()).await;
    }

    async fn send_heartbeats(&self) {
        let lease_duration = self.client.services().config.lease;
        loop {
            let result = timeout(lease_duration, self.heartbeat()).await;
            self.health.record_heartbeat(matches!(result, Ok(Ok(_))));
            match result {
                Ok(Ok(daemons)) => self.update_daemons(daemons),
                // With an old catalog, this daemon would start old versions, and delete runs under
                // a retention that has since been removed.
                Ok(Err(error)) if error.kind == ErrorKind::Corrupt => self.shutdown.fail(error),
                Ok(Err(error)) => tracing::warn!(%error, "the daemon's heartbeat failed"),
                Err(_) => tracing::warn!("the daemon's heartbeat timed out"),
            }
            sleep(check_interval(&self.leases, lease_duration)).await;
        }
    }

    /// Returns the live daemons. It also reads any catalog edits that no peer has announced.
    async fn heartbeat(&self) -> Result<Vec<DaemonInfo>> {
        let daemons = if self.shutdown.leaving.is_cancelled() {
            self.leases.live_daemons().await?
        } else {
            self.leases.heartbeat().await?
        };
        self.client.services().catalog.refresh().await?;
        Ok(daemons)
    }

    fn update_daemons(&self, daemons: Vec<DaemonInfo>) {
        let router = self.client.router();
        // A temporary engine is not in the list. It stops when a real daemon wants its partitions.
        if router.me().temporary && router.ownership(0).is_local() && !daemons.is_empty() {
            self.shutdown.leaving.cancel();
        }
        self.client.services().peers.update(&daemons);
        router.set_daemons(daemons);
    }
}
