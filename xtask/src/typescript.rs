//! The type checker, linter and formatter for all TypeScript and JavaScript. Their commands are in package.json.

use std::process::Command;

use anyhow::Result;

use crate::process::{Run, command};

pub fn lint() -> Result<()> {
    npm().args(["ci", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"]).run()?;
    npm().args(["run", "lint"]).run()
}

fn npm() -> Command {
    let mut npm = command("npm");
    npm.args(["--prefix", "sdk/typescript"]);
    npm
}
