//! Takes a request to the daemon that owns its partition, which may be this daemon or a peer.

mod ownership;
mod routing;
#[cfg(test)]
mod tests;
mod transport;

pub(crate) use self::ownership::{LocalPartition, Ownership};
pub(crate) use self::routing::Router;
pub use self::transport::Transport;
