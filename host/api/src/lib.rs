//! The HTTP API and the web console, and the daemon that serves them.
//!
//! This crate's Rust interface is private to Reprise.

mod access;
mod console;
mod daemon;
mod extract;
mod graph;
mod peers;
mod problem;
mod routes;
mod timeline;

pub use access::{Role, Token};
pub use daemon::{Daemon, DaemonConfig, Tls};
