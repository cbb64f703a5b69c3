//! The runs that are in memory. Each has an actor: the one task that changes that run.
//!
//! Begin at `table.rs`, which finds or spawns a run's actor, and then read `actor.rs`.

mod actor;
mod alarms;
mod commands;
mod context;
mod eviction;
mod jobs;
mod mailbox;
mod messages;
mod outbox;
mod overrides;
mod profilers;
mod receipts;
mod send_and_call;
mod steps;
mod table;
mod turns;
mod waiters;

pub(crate) use self::table::RunTable;
