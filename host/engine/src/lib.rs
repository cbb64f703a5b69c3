//! Drives runs: the core decides, the store remembers, and the sandbox runs guest code.
//!
//! The engine gets its clock, randomness, store, programs and peers from outside, so that a seeded simulation runs
//! this same code. This crate's Rust interface is private to Reprise.

mod alarms;
mod calls;
mod clock;
mod cluster;
mod deploy;
mod engine;
mod envelope;
mod export;
mod feed;
pub mod flow;
mod listing;
pub mod native;
mod profile;
mod programs;
mod reads;
mod registry;
mod replay;
mod resident;
mod retention;
mod routing;
mod search;
mod shard;
mod turnstile;
mod verify;

pub use calls::Called;
pub use clock::{Clock, SystemClock};
pub use cluster::{Cluster, Lease};
pub use deploy::{Check, DeployMode, Deployed};
pub use engine::{Config, Engine, World};
pub use envelope::{Ack, Answer, Client, Envelope, Until};
pub use export::Backup;
pub use feed::Committed;
pub use listing::{Counts, Filter, Page};
pub use replay::replay_history;
pub use routing::Transport;
pub use verify::{Fault, Verification};
pub use {reprise_sandbox as sandbox, reprise_store as store};
