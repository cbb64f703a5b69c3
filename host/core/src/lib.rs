//! Runs as a pure state machine. This crate has no I/O, async, wasm, clock or randomness: the
//! caller passes in the time and the seeds.
//!
//! This crate's Rust interface is private to Reprise.

mod backoff;
pub mod callback;
pub mod catalog;
pub mod command;
mod error;
pub mod event;
mod failure;
pub mod form;
pub mod guest;
pub mod hint;
pub mod hook;
mod ids;
pub mod inbound;
pub mod json;
pub mod layers;
pub mod limits;
pub mod manifest;
mod names;
pub mod operation;
pub mod options;
pub mod reason;
pub mod run;
pub mod schemas;
pub mod search;
pub mod spans;
mod status;
pub mod streams;
pub mod text;
mod time;
pub mod timetable;
mod tuple;
pub mod view;

pub use error::{Error, ErrorKind, Result};
pub use failure::{Failure, Outcome, kind};
pub use ids::{OperationId, Seq, ThreadId};
pub use json::Json;
pub use limits::Limits;
pub use names::{BuildId, Digest, Name, Namespace, RunId, RunKey, partition_of};
pub use run::Run;
pub use status::Status;
pub use time::{Duration, Time};
