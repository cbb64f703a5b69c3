//! What all parts of one daemon's engine share: its settings, clock, catalog, programs and limits.
//!
//! Nothing in here knows about other daemons, or sends a request.

mod catalog;
mod clock;
mod config;
mod fair_share;
mod feed;
mod parts;
mod peers;
mod permits;
mod programs;
mod query;
mod random;
mod relay;
mod replay;
mod retry;
mod scope;
mod shared;
mod shutdown;
mod slots;
mod stream_watchers;
mod throttle;

pub(crate) use self::catalog::CatalogCache;
pub use self::clock::{Clock, SystemClock};
pub use self::config::Config;
pub(crate) use self::fair_share::{Holder, Line};
pub use self::feed::Committed;
pub(crate) use self::parts::PartOfRun;
pub(crate) use self::peers::Peers;
pub(crate) use self::programs::Programs;
pub(crate) use self::query::{is_query, run_query};
pub(crate) use self::random::Random;
pub use self::relay::{RelayError, relay_values};
pub use self::replay::{ReplayReport, replay_history};
pub(crate) use self::replay::{begin_guest, replay, replay_and_locate};
pub(crate) use self::retry::{retry_host_faults, retry_transient};
pub(crate) use self::scope::{LeaseDeadline, PartitionScope, changing_owner};
pub(crate) use self::shared::Services;
pub(crate) use self::shutdown::Shutdown;
pub(crate) use self::slots::{Slot, SlotAddress, SlotNotice, SlotPool, SlotReply};
