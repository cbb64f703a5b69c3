//! Reports who serves each partition, and whether all partitions are served.

use std::time::Duration;

use futures::future::select_all;
use reprise_core::{ErrorKind, Result};
use reprise_store::DaemonInfo;
use serde::Serialize;
use utoipa::ToSchema;

use crate::router::{Ownership, Router};

const READY_CHECK_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Serialize, ToSchema)]
pub struct Cluster {
    #[schema(value_type = Vec<Object>)]
    pub daemons: Vec<DaemonInfo>,
    pub partitions: Vec<Lease>,
}

#[derive(Serialize, ToSchema)]
pub struct Lease {
    pub partition: u32,
    /// The id of the daemon that serves the partition, or null if none does.
    pub daemon: Option<String>,
}

pub(crate) fn cluster_view(router: &Router) -> Cluster {
    let mut daemons = router.daemons().unwrap_or_default();
    // A temporary engine does not register in the store.
    if router.me().temporary {
        daemons.push(router.me().clone());
    }
    let lease = |partition| Lease {
        partition,
        daemon: owner_id(router, partition),
    };
    Cluster {
        daemons,
        partitions: router.partitions().map(lease).collect(),
    }
}

pub(super) fn owner_id(router: &Router, partition: u32) -> Option<String> {
    match router.ownership(partition) {
        Ownership::Opening | Ownership::Local(_) => Some(router.me().id.clone()),
        Ownership::Remote(owner) => Some(owner.id),
        Ownership::Vacant(_) | Ownership::Closing => None,
    }
}

/// Checks that every partition is served, by this daemon or by a peer.
pub(crate) fn check_health(router: &Router) -> Result<()> {
    for partition in router.partitions() {
        let ownership = router.ownership(partition);
        let is_served = match &ownership {
            Ownership::Local(local) => !local.lease.has_passed(),
            // A temporary engine shares its partitions with nobody.
            Ownership::Remote(owner) => !router.me().temporary && !owner.temporary,
            Ownership::Vacant(_) | Ownership::Opening | Ownership::Closing => false,
        };
        if !is_served {
            return Err(ownership.unserved_error(partition));
        }
    }
    Ok(())
}

/// Resolves when requests can be served, or when corrupt data means that they must fail.
pub(crate) async fn wait_until_ready(router: &Router) {
    while let Err(error) = check_health(router) {
        if error.kind == ErrorKind::Corrupt {
            return;
        }
        let mut owners: Vec<_> = router
            .partitions()
            .map(|partition| router.watch_ownership(partition))
            .collect();
        let any_changed = select_all(owners.iter_mut().map(|owner| Box::pin(owner.changed())));
        tokio::time::timeout(READY_CHECK_INTERVAL, any_changed)
            .await
            .ok();
    }
}
