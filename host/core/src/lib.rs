//! Runs as a pure state machine. No I/O, async, wasm, clock or randomness: time and seeds come with each request.
//!
//! This crate's Rust interface is private to Reprise.

mod error;
mod failure;
pub mod form;
pub mod guest;
pub mod hint;
pub mod json;
pub mod limits;
pub mod manifest;
mod names;
pub mod options;
pub mod text;
mod time;

pub use error::{Error, ErrorKind, Result};
pub use failure::{Failure, Outcome, kind};
pub use json::Json;
pub use limits::Limits;
pub use names::{Digest, Name, Namespace, OperationId, RunId, RunKey, Seq, ThreadId, partition_of};
pub use time::{Duration, Time};
