//! `cargo xtask lint`.

use std::process::Command;

use anyhow::Result;

use crate::guests::rust;
use crate::process::{Run, cargo};

const CLIPPY: [&str; 3] = ["clippy", "--workspace", "--all-targets"];
const DENY_WARNINGS: [&str; 3] = ["--", "--deny", "warnings"];

pub fn run() -> Result<()> {
    crate::console::lint()?;
    crate::go::lint()?;
    crate::python::lint()?;
    crate::typescript::lint()?;
    for mut cargo in each_workspace() {
        cargo.args(["fmt", "--all", "--check"]).run()?;
    }
    for mut cargo in each_workspace() {
        cargo.args(CLIPPY).args(DENY_WARNINGS).run()?;
    }
    // `--all-targets` leaves out the tests that `cargo test` does not run.
    cargo()
        .args([
            "clippy",
            "--workspace",
            "--test",
            "compat",
            "--test",
            "kotlin",
        ])
        .args(DENY_WARNINGS)
        .run()?;
    rust::cargo("tests/guest")
        .args(CLIPPY)
        .arg("--all-features")
        .args(DENY_WARNINGS)
        .run()
}

fn each_workspace() -> impl Iterator<Item = Command> {
    [cargo()]
        .into_iter()
        .chain(rust::WORKSPACES.map(rust::cargo))
}
