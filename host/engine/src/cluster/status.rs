//! Reports who serves each partition.

use reprise_store::DaemonInfo;
use serde::Serialize;
use utoipa::ToSchema;

use crate::router::{Ownership, Router};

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
