//! Takes, keeps and gives up partitions, so that the live daemons share them evenly.
//!
//! There is no leader. Each daemon reads the leases and the list of daemons from the store, decides
//! for itself, and tells its router who owns what.

mod balance;
mod health;
mod lease;
mod membership;
mod ownership;
mod precompile;
mod status;

pub(crate) use self::health::Health;
pub use self::health::Unready;
pub(crate) use self::membership::Membership;
pub(crate) use self::ownership::PartitionOwner;
pub(crate) use self::precompile::precompile;
pub(crate) use self::status::cluster_view;
pub use self::status::{Cluster, Lease};
