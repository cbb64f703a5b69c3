//! The HTTP API and the web console, and the daemon that serves them.
//!
//! This crate's Rust interface is private to Reprise.

mod access;
mod address;
mod app;
mod ask_page;
mod console;
mod daemon;
mod event_stream;
mod extract;
mod graph;
mod inbound;
mod mcp;
mod oidc;
mod openapi;
mod params;
mod peers;
mod problem;
mod routes;
mod timeline;
mod tls;

pub use access::{AccessConfig, Role, Token};
pub use daemon::{Daemon, DaemonConfig};
pub use oidc::OidcConfig;
pub use tls::Tls;
