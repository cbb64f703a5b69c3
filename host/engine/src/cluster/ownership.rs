//! Watches who owns each partition, and serves a partition whenever it is this daemon's turn.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::{Error, ErrorKind, Result};
use reprise_store::{DaemonInfo, Leases};
use tokio::time::{Instant, sleep, timeout};

use super::balance::Balance;
use super::lease::{PartitionLease, check_interval};
use super::status::owner_id;
use crate::client::Client;
use crate::partition::PartitionServer;
use crate::router::{LocalPartition, Ownership, Router};
use crate::services::{PartitionScope, Shutdown};

/// One of these serves all of a daemon's partitions, with a task for each.
pub(crate) struct PartitionOwner {
    client: Client,
    leases: Arc<Leases>,
    shutdown: Arc<Shutdown>,
    lease_duration: Duration,
    interval: Duration,
    /// The partitions that this daemon has decided to give up, and may still be serving. The lock
    /// is held while deciding to take or give up a partition, so that each decision sees the last.
    given_up: Mutex<BTreeSet<u32>>,
}

impl PartitionOwner {
    pub fn new(client: Client, leases: Arc<Leases>, shutdown: Arc<Shutdown>) -> Self {
        let lease_duration = client.services().config.lease;
        let interval = check_interval(&leases, lease_duration);
        Self {
            client,
            leases,
            shutdown,
            lease_duration,
            interval,
            given_up: Mutex::default(),
        }
    }

    fn router(&self) -> &Router {
        self.client.router()
    }

    /// Follows one partition until the engine stops.
    pub async fn watch(&self, partition: u32) {
        let stopping = &self.shutdown.stopping;
        let mut vacant_since: Option<Instant> = None;
        while !stopping.is_cancelled() {
            let Some(holder) = stopping
                .run_until_cancelled(self.read_holder(partition))
                .await
            else {
                break;
            };
            match holder {
                Err(error) => self
                    .router()
                    .set_ownership(partition, Ownership::Vacant(Some(error))),
                Ok(Some(holder)) if holder != *self.router().me() => {
                    vacant_since = None;
                    self.router()
                        .set_ownership(partition, Ownership::Remote(holder));
                }
                Ok(_) => {
                    let vacant_for = vacant_since.get_or_insert_with(Instant::now).elapsed();
                    if self.decide_to_take(partition, vacant_for).await {
                        self.take_and_serve(partition).await;
                        vacant_since = None;
                    } else if let Ownership::Remote(_) = self.router().ownership(partition) {
                        self.router()
                            .set_ownership(partition, Ownership::Vacant(None));
                    }
                }
            }
            // A vacant partition is checked more often, because any heartbeat may make it this
            // daemon's.
            let delay = if vacant_since.is_some() {
                self.interval / 4
            } else {
                self.interval
            };
            stopping.run_until_cancelled(sleep(delay)).await;
        }
    }

    async fn read_holder(&self, partition: u32) -> Result<Option<DaemonInfo>> {
        match timeout(self.lease_duration, self.leases.holder(partition)).await {
            Ok(holder) => holder,
            Err(_) => Err(Error::unavailable("the store does not respond")),
        }
    }

    /// Decides whether to take a vacant partition, and if so marks it as opening.
    async fn decide_to_take(&self, partition: u32, vacant_for: Duration) -> bool {
        let router = self.router();
        let is_temporary = router.me().temporary;
        timeout(self.interval, router.wait_for_daemons()).await.ok();
        if is_temporary && partition > 0 {
            let mut first_partition = router.watch_ownership(0);
            timeout(self.interval, first_partition.wait_for(Ownership::is_local))
                .await
                .ok();
        }

        let given_up = self.given_up.lock();
        let Some(daemons) = router.daemons() else {
            return false;
        };
        if self.shutdown.leaving.is_cancelled() {
            return false;
        }
        let balance = self.balance(&given_up);
        let should_take = if is_temporary {
            // If two commands run at once, the one that gets the first partition gets them all.
            // But nobody gets a damaged one, and `verify` must still reach the others.
            let is_first_damaged = matches!(
                router.ownership(0),
                Ownership::Vacant(Some(error)) if error.kind == ErrorKind::Corrupt
            );
            daemons.is_empty() && (partition == 0 || balance.owns_any() || is_first_damaged)
        } else {
            // If the daemon whose turn it is does not take the partition soon, any daemon may.
            balance.should_take() || vacant_for > 2 * self.interval
        };
        if should_take {
            router.set_ownership(partition, Ownership::Opening);
        }
        should_take
    }

    /// Decides whether to give up a partition, and if so records that.
    fn decide_to_give_up(&self, partition: u32) -> bool {
        let mut given_up = self.given_up.lock();
        let should_give_up = self.balance(&given_up).should_give_up();
        if should_give_up {
            given_up.insert(partition);
        }
        should_give_up
    }

    fn balance(&self, given_up: &BTreeSet<u32>) -> Balance {
        let router = self.router();
        let mut owners: Vec<_> = router
            .partitions()
            .map(|partition| owner_id(router, partition))
            .collect();
        for &partition in given_up {
            owners[partition as usize] = None;
        }
        let peers = router.peers();
        let peers: Vec<&str> = peers.iter().map(|peer| peer.id.as_str()).collect();
        Balance::new(&router.me().id, &peers, &owners)
    }

    async fn take_and_serve(&self, partition: u32) {
        let lease = PartitionLease::new(&self.leases, partition, self.lease_duration);
        let result = self.serve(partition, &lease).await;
        lease.release().await;
        self.router()
            .set_ownership(partition, Ownership::Vacant(result.clone().err()));
        self.given_up.lock().remove(&partition);
        let Err(error) = result else { return };
        tracing::warn!(partition, %error, "stopped serving a partition");
        // Corrupt data does not repair itself, and each try to open the partition writes to it.
        if error.kind == ErrorKind::Corrupt {
            self.shutdown
                .stopping
                .run_until_cancelled(sleep(6 * self.lease_duration))
                .await;
        }
    }

    /// Serves a partition until a write fails, the lease is lost, or the partition is given up.
    async fn serve(&self, partition: u32, lease: &PartitionLease<'_>) -> Result<()> {
        if !lease.acquire().await? {
            return Ok(());
        }
        let scope = PartitionScope::new(partition, lease.deadline(), &self.shutdown);
        let server = tokio::select! {
            biased;
            lost = lease.keep_renewing() => return Err(lost),
            server = PartitionServer::open(self.client.clone(), scope) => server?,
        };
        let local = LocalPartition {
            handler: server.clone(),
            lease: lease.deadline(),
        };
        self.router()
            .set_ownership(partition, Ownership::Local(local));
        tracing::debug!(partition, "serving a partition");

        let fault = tokio::select! {
            biased;
            failed = server.failed() => Some(failed),
            lost = lease.keep_renewing() => Some(lost),
            () = self.hand_over_when_due(partition, &server) => None,
        };
        self.router()
            .set_ownership(partition, Ownership::Vacant(fault.clone()));
        let closed = server.close().await;
        match fault {
            Some(fault) => Err(fault),
            None => closed,
        }
    }

    /// Waits until the engine leaves or a peer needs the partition, and then drains it.
    async fn hand_over_when_due(&self, partition: u32, server: &PartitionServer) {
        let Shutdown {
            leaving, stopping, ..
        } = &*self.shutdown;
        let scope = server.scope();
        leaving
            .run_until_cancelled(self.wait_until_peer_needs(partition, scope))
            .await;
        stopping.run_until_cancelled(self.finish_steps(scope)).await;
        self.router().set_ownership(partition, Ownership::Closing);
        scope.drain().await;
    }

    async fn wait_until_peer_needs(&self, partition: u32, scope: &PartitionScope) {
        loop {
            sleep(self.interval).await;
            let has_too_many = self.balance(&self.given_up.lock()).should_give_up();
            if !has_too_many || self.router().me().temporary {
                continue;
            }
            // This lets a partition with no steps go first, since that one moves at once.
            if scope.has_running_steps() {
                sleep(self.interval).await;
            }
            if self.router().peers_can_take_over().await && self.decide_to_give_up(partition) {
                return;
            }
        }
    }

    /// The partition is served as usual during this, except that it begins no hosted steps.
    async fn finish_steps(&self, scope: &PartitionScope) {
        let drain_timeout = self.client.services().config.drain_timeout;
        timeout(drain_timeout, scope.finish_steps()).await.ok();
        // If no peer can take the partition, it is served until the whole engine stops.
        while self.shutdown.leaving.is_cancelled() && self.router().peers().is_empty() {
            sleep(self.interval).await;
        }
    }
}
