//! `cargo xtask fuzz`.

use std::time::UNIX_EPOCH;

use anyhow::Result;

use crate::paths;
use crate::process::{Run, cargo, command};

pub fn run(options: &[&str]) -> Result<()> {
    cargo()
        .args(["build", "--workspace", "--bin", "fuzz"])
        .run()?;
    command(paths::target().join("debug/fuzz"))
        .args(options)
        .run()?;

    // Keys and records are private to the store, so its property tests corrupt them.
    let seed = UNIX_EPOCH.elapsed()?.as_secs().to_string();
    println!("PROPTEST_RNG_SEED={seed}");
    let mut properties = cargo();
    properties
        .env("PROPTEST_RNG_SEED", seed)
        .env("PROPTEST_CASES", "10000");
    properties
        .args(["test", "--workspace", "--lib", "properties::"])
        .run()
}
