//! `cargo xtask kotlin`: builds the Kotlin example and template, and tests them.

use anyhow::Result;

use crate::process::{Run, cargo, command};
use crate::{paths, tools};

pub fn run() -> Result<()> {
    let host = tools::host()?;
    command(&host)
        .env("REPRISE_TOOLS", paths::tools())
        .args(["build", "guest-examples/kotlin"])
        .args([
            "--output",
            "guest-examples/dist/kotlin.wasm",
            "--",
            "-Werror",
        ])
        .run()?;
    cargo()
        .env("REPRISE_BIN", host)
        .args(["test", "--workspace", "--test", "kotlin", "kotlin::"])
        .run()
}
