//! Checks and browser tests of the web console. Building the host needs neither Node.js nor a browser.

use std::process::Command;

use anyhow::{Context, Result};

use crate::process::{Run, command};
use crate::{paths, tools};

pub fn lint() -> Result<()> {
    script("lint")?.run()
}

pub fn test() -> Result<()> {
    let cache = paths::variable("REPRISE_CACHE").unwrap_or_else(|| paths::target().join("debug/component-cache"));
    script("test")?.env("REPRISE_BIN", tools::host()?).env("REPRISE_CACHE", cache).run()
}

fn script(name: &str) -> Result<Command> {
    let installed = npm(&["ci", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"]).run();
    installed.context("the console's checks need Node.js 20 or later")?;
    Ok(npm(&["run", "--silent", name]))
}

fn npm(arguments: &[&str]) -> Command {
    let mut npm = command("npm");
    npm.current_dir(paths::root().join("host/api/console")).args(arguments);
    npm
}
