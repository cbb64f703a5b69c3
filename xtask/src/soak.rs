//! `cargo xtask soak`: runs the test in `tests/suite/soak` for longer than the suite does.

use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, bail};

use crate::process::{Run, cargo};
use crate::{guests, paths, tools};

pub fn run(mut options: &[&str]) -> Result<()> {
    let mut minutes = 5;
    let mut seed = UNIX_EPOCH.elapsed()?.as_secs();
    while !options.is_empty() {
        match options {
            ["--minutes", value, ..] => minutes = number("--minutes", value)?,
            ["--seed", value, ..] => seed = number("--seed", value)?,
            _ => bail!(
                "cannot read `{}`; use `cargo xtask soak [--minutes N] [--seed N]`",
                options.join(" ")
            ),
        }
        options = &options[2..];
    }

    guests::build(&["test-v1"])?;
    cargo()
        .env("REPRISE_BIN", tools::host()?)
        .env("REPRISE_TOOLS", paths::tools())
        .env("REPRISE_TEST_MINIO", tools::minio()?)
        .env("REPRISE_SOAK_MINUTES", minutes.to_string())
        .env("REPRISE_SOAK_SEED", seed.to_string())
        .args(["test", "--workspace", "--test", "suite", "--"])
        .args(["--nocapture", "soak::"])
        .run()
}

fn number(flag: &str, value: &str) -> Result<u64> {
    value
        .parse()
        .with_context(|| format!("`{flag}` takes a whole number, not `{value}`"))
}
