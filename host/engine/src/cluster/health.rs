//! Says whether all partitions are served, and whether this daemon should get requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use futures::future::select_all;
use futures::{StreamExt, stream};
use reprise_core::{Error, ErrorKind, Result};
use reprise_store::DaemonInfo;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use crate::client::Client;
use crate::router::{Ownership, Router};
use crate::services::Shutdown;

const READY_CHECK_INTERVAL: Duration = Duration::from_millis(20);
/// Anybody may ask for the health, so peers are probed at most this often.
const PROBE_INTERVAL: Duration = Duration::from_millis(200);
const MAX_CONCURRENT_PROBES: usize = 64;
/// One failure may be a single stalled request.
const MAX_FAILED_HEARTBEATS: u32 = 1;

/// Why a daemon should get no requests. The messages name no address and no store, so anybody may
/// see them.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unready {
    #[error("this daemon is stopping")]
    Stopping,
    #[error("this daemon cannot reach its store; its log says why")]
    NoStore,
    #[error("this daemon is compiling the deployed components")]
    Compiling,
    #[error(
        "this daemon has not yet reached the owner of every partition; if that lasts, give each \
         daemon an address that the others can reach, with --advertise or REPRISE_ADVERTISE"
    )]
    Joining,
}

pub(crate) struct Health {
    client: Client,
    shutdown: Arc<Shutdown>,
    /// This stays true, so that the fault of one daemon does not make the others unready.
    has_joined: AtomicBool,
    failed_heartbeats: AtomicU32,
    last_probe: Mutex<Option<Probe>>,
}

struct Probe {
    ended: Instant,
    partitions: Vec<RemotePartition>,
    result: Result<()>,
}

#[derive(PartialEq)]
struct RemotePartition {
    number: u32,
    owner: DaemonInfo,
}

impl Health {
    pub fn new(client: Client, shutdown: Arc<Shutdown>) -> Self {
        Self {
            client,
            shutdown,
            has_joined: AtomicBool::new(false),
            failed_heartbeats: AtomicU32::new(0),
            last_probe: Mutex::new(None),
        }
    }

    fn router(&self) -> &Router {
        self.client.router()
    }

    pub fn record_heartbeat(&self, has_succeeded: bool) {
        if has_succeeded {
            self.failed_heartbeats.store(0, Ordering::Relaxed);
        } else {
            self.failed_heartbeats.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Checks this daemon alone.
    pub fn check_daemon(&self) -> Result<(), Unready> {
        if self.shutdown.leaving.is_cancelled() {
            Err(Unready::Stopping)
        } else if self.failed_heartbeats.load(Ordering::Relaxed) > MAX_FAILED_HEARTBEATS {
            Err(Unready::NoStore)
        } else if self.router().is_compiling() {
            Err(Unready::Compiling)
        } else if !self.has_joined.load(Ordering::Relaxed) {
            Err(Unready::Joining)
        } else {
            Ok(())
        }
    }

    /// Checks that every partition is served, by this daemon or by a peer that responds.
    pub async fn check_partitions(&self) -> Result<()> {
        self.check_owners()?;
        self.probe_owners().await?;
        self.has_joined.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub fn check_owners(&self) -> Result<()> {
        for partition in self.router().partitions() {
            self.check_owner(partition)?;
        }
        Ok(())
    }

    /// Resolves when requests can be served, or when corrupt data means that they must fail.
    pub async fn wait_until_served(&self) {
        while let Err(error) = self.check_partitions().await {
            if error.kind == ErrorKind::Corrupt {
                return;
            }
            self.wait_for_change().await;
        }
    }

    /// Resolves when this daemon has reached the owner of every partition that can be opened.
    pub async fn join(&self) {
        // Until then, an owner that does not respond may be a dead daemon with a lease.
        let mut warn_at = Instant::now() + 2 * self.client.services().config.lease;
        while let Err(error) = self.check_openable_partitions().await {
            if Instant::now() > warn_at {
                tracing::warn!(%error, "this daemon is not ready");
                warn_at = Instant::now() + Duration::from_secs(60);
            }
            self.wait_for_change().await;
        }
        self.has_joined.store(true, Ordering::Relaxed);
    }

    async fn check_openable_partitions(&self) -> Result<()> {
        self.router().wait_for_daemons().await;
        for partition in self.router().partitions() {
            let has_failed = matches!(
                self.router().ownership(partition),
                Ownership::Vacant(Some(_))
            );
            if !has_failed {
                self.check_owner(partition)?;
            }
        }
        self.probe_owners().await
    }

    fn check_owner(&self, partition: u32) -> Result<()> {
        let ownership = self.router().ownership(partition);
        let is_owned = match &ownership {
            Ownership::Local(local) => !local.lease.has_passed(),
            // A temporary engine shares its partitions with nobody.
            Ownership::Remote(owner) => !self.router().me().temporary && !owner.temporary,
            Ownership::Vacant(_) | Ownership::Opening | Ownership::Closing => false,
        };
        if !is_owned {
            return Err(ownership.unserved_error(partition));
        }
        Ok(())
    }

    /// A lease shows neither that its holder is still alive, nor that its address is right.
    async fn probe_owners(&self) -> Result<()> {
        let mut last_probe = self.last_probe.lock().await;
        let mut partitions = Vec::new();
        for number in self.router().partitions() {
            if let Ownership::Remote(owner) = self.router().ownership(number) {
                partitions.push(RemotePartition { number, owner });
            }
        }
        if let Some(last) = &*last_probe
            && last.partitions == partitions
            && last.ended.elapsed() < PROBE_INTERVAL
        {
            return last.result.clone();
        }
        let result = self.probe_all(&partitions).await;
        *last_probe = Some(Probe {
            ended: Instant::now(),
            partitions,
            result: result.clone(),
        });
        result
    }

    async fn probe_all(&self, partitions: &[RemotePartition]) -> Result<()> {
        let probes: Vec<_> = partitions.iter().map(|remote| self.probe(remote)).collect();
        let mut results = stream::iter(probes).buffer_unordered(MAX_CONCURRENT_PROBES);
        while let Some(result) = results.next().await {
            result?;
        }
        Ok(())
    }

    async fn probe(&self, remote: &RemotePartition) -> Result<()> {
        let RemotePartition { number, owner } = remote;
        if self.router().peer_serves(owner, *number).await {
            return Ok(());
        }
        Err(Error::unavailable(format!(
            "the owner of partition {number} does not respond at {}; if that daemon is alive, \
             give it an address that this one can reach, with --advertise or REPRISE_ADVERTISE",
            owner.address
        )))
    }

    async fn wait_for_change(&self) {
        let router = self.router();
        let mut owners: Vec<_> = router
            .partitions()
            .map(|partition| router.watch_ownership(partition))
            .collect();
        let any_changed = select_all(owners.iter_mut().map(|owner| Box::pin(owner.changed())));
        timeout(READY_CHECK_INTERVAL, any_changed).await.ok();
    }
}
