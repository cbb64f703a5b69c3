//! The runs that are in memory. Each has an actor: the one task that changes that run.
//!
//! Begin at `table.rs`, which finds or spawns a run's actor, and then read `actor.rs`.

mod actor;
mod alarms;
mod backlog;
mod commands;
mod context;
mod delivery;
mod eviction;
mod failure_hook;
mod family;
mod held;
mod history;
mod hosted;
mod jobs;
mod mailbox;
mod messages;
mod outbox;
mod overrides;
mod prioritize;
mod priority;
mod profilers;
mod progress;
mod receipts;
mod receive;
mod residence;
mod restarts;
mod send_and_call;
mod single_state;
mod slot_queue;
mod steps;
mod table;
mod turns;
mod waiters;

pub(crate) use self::backlog::{Due, ScanReason, WakeList};
pub(crate) use self::priority::Priority;
pub(crate) use self::table::RunTable;
