//! Drives runs: the core decides, the store remembers, and the sandbox runs guest code.
//!
//! The engine gets its clock, randomness, store, programs and peers from outside, so that a seeded
//! simulation runs this same code. This crate's Rust interface is private to Reprise.
//!
//! Each module imports only the modules that are declared before it. `tests/imports.rs` checks
//! that.

// The blank lines keep rustfmt from sorting the modules.
mod protocol;

mod services;

mod router;

mod client;

mod native;

mod runs;

mod flow;

mod upkeep;

mod partition;

mod cluster;

mod admin;

mod engine;

#[cfg(test)]
mod testing;

pub use {reprise_sandbox as sandbox, reprise_store as store};

pub use self::admin::{Backup, DeployCheck, DeployMode, Deployed};
pub use self::client::{
    Answerer, CallResult, Client, Counts, Filter, FoundHook, GateView, HookView, Page, QueueClient,
    QueueView, ScheduleClient, ScheduleView, WorkerClient,
};
pub use self::cluster::{Cluster, Lease, Unready};
pub use self::engine::{Dependencies, Engine};
pub use self::flow::{Dispatcher, QueueWorker};
pub use self::protocol::{
    Ack, AckBody, Assignments, ClaimedStep, ClientInfo, Envelope, Extent, Fault, FoundCallback,
    HeldTask, NativeTask, ReadStream, Receipt, ResourceKey, Roster, SpanPage, StreamPage,
    StreamView, Task, TaskId, TaskResult, TaskStatus, TaskToken, Tick, TickOutcome, UnreadMessages,
    Until, Verification, WorkerBatch, WorkerInfo, WorkerPoll, WorkerReport, unquote_key,
};
pub use self::router::Transport;
pub use self::services::{
    Clock, Committed, Config, RelayError, ReplayReport, SystemClock, relay_values, replay_history,
};
