//! Guests in Rust.

use std::path::PathBuf;
use std::process::Command;

use crate::paths;
use crate::process::command;

/// The Cargo workspaces other than the host's.
pub const WORKSPACES: [&str; 4] = [
    "sdk/rust",
    "guest-examples/rust",
    "tests/guest",
    "tests/suite/native/rust-shop",
];

/// Cargo, in one of the [`WORKSPACES`].
pub fn cargo(workspace: &str) -> Command {
    let mut cargo = command("cargo");
    cargo
        .current_dir(paths::root().join(workspace))
        .env("CARGO_TARGET_DIR", target_folder());
    cargo
}

pub fn target_folder() -> PathBuf {
    paths::target().join("guests")
}
