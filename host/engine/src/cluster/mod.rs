//! Takes, keeps and gives up partitions, so that the live daemons share them evenly.
//!
//! There is no leader. Each daemon reads the leases and the list of daemons from the store, decides
//! for itself, and tells its router who owns what.

mod balance;
mod lease;
mod membership;
mod ownership;
mod status;

pub(crate) use self::membership::Membership;
pub(crate) use self::ownership::PartitionOwner;
pub use self::status::{Cluster, Lease};
pub(crate) use self::status::{check_health, cluster_view, wait_until_ready};
