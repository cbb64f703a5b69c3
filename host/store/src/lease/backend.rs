//! What leases on a folder and leases on a bucket have in common.

use async_trait::async_trait;
use reprise_core::Result;
use serde::{Deserialize, Serialize};

/// A process that serves a store.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DaemonInfo {
    pub id: String,
    /// The base URL of its API.
    pub address: String,
    /// The process is a command that found no daemon. It hands its partitions to a daemon that
    /// starts.
    pub temporary: bool,
    /// The features whose records it can read, beyond those of the first release.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub features: Vec<String>,
}

/// Each lease is identified by its path in the store.
#[async_trait]
pub(super) trait LeaseBackend: Send + Sync {
    /// Returns the lease's holder, unless the holder is known to be dead.
    async fn holder(&self, path: &str) -> Result<Option<DaemonInfo>>;
    /// Acquires a free lease, or renews our own. Returns false if another daemon holds the lease.
    async fn acquire_or_renew(&self, path: &str) -> Result<bool>;
    async fn release(&self, path: &str) -> Result<()>;
    /// Drops the local state of a lease that has been deleted.
    fn forget(&self, path: &str);
}
