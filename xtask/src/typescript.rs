//! The type checker, linter, formatter and unit tests for all TypeScript and JavaScript. Their
//! commands are in package.json.

use anyhow::Result;

use crate::process::Run;
use crate::tools::npm_script;

/// The type checker needs their packages.
const PROJECTS_WITH_PACKAGES: [&str; 3] = [
    "guest-examples/agent-typescript",
    "guest-examples/typescript-shop",
    "tests/suite/native/typescript/lab",
];

pub fn lint() -> Result<()> {
    for project in PROJECTS_WITH_PACKAGES {
        // This only installs them. The script is not run.
        npm_script(project, "test")?;
    }
    npm_script("sdk/typescript", "lint")?.run()
}

pub fn test() -> Result<()> {
    npm_script("sdk/typescript", "test")?.run()
}
