//! Checks and browser tests of the web console. Building the host needs neither Node.js nor a
//! browser.

use anyhow::Result;

use crate::process::Run;
use crate::tools::npm_script;
use crate::{paths, tools};

const CONSOLE: &str = "host/api/console";

pub fn lint() -> Result<()> {
    npm_script(CONSOLE, "lint")?.run()
}

pub fn test() -> Result<()> {
    let cache = paths::variable("REPRISE_CACHE")
        .unwrap_or_else(|| paths::target().join("debug/component-cache"));
    npm_script(CONSOLE, "test")?
        .env("REPRISE_BIN", tools::host()?)
        .env("REPRISE_CACHE", cache)
        .run()
}
