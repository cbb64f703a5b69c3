//! Runs guest code. States and handlers run in a deterministic sandbox. Steps can use what the
//! operator has granted.
//!
//! This crate's Rust interface is private to Reprise.

pub mod build_section;
mod emit_buffer;
mod grant;
mod guest;
mod pauses;
mod printed;
mod profile;
mod program;
mod secrets;
mod wasm;
mod yaml;

pub use emit_buffer::EmitBuffer;
pub use grant::{Grant, HostPattern, Mount, Variable};
pub use guest::{Guest, Yielder};
pub use printed::Printed;
pub use profile::Profile;
pub use program::{Attempt, Loader, Program, StepDependency};
pub use secrets::Secrets;
pub use wasm::{HttpProxy, Wasm, WasmConfig};
