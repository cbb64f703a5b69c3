//! `cargo xtask compat`: tests this build in a cluster with the last release.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::process::{Run, cargo, command};
use crate::{paths, tools};

/// The commit of the last release.
const RELEASE: &str = "b704b0e";

pub fn run() -> Result<()> {
    let release = build_release()?;
    cargo()
        .env("REPRISE_RELEASED_BIN", release.join("reprise"))
        .env("REPRISE_RELEASED_GUEST", release.join("test-v1.wasm"))
        .env("REPRISE_BIN", tools::host()?)
        .env("REPRISE_TEST_WEED", tools::weed()?)
        .args(["test", "--workspace", "--test", "compat"])
        .run()
}

/// Returns a folder in the cache that holds the release's binary and its test guest.
fn build_release() -> Result<PathBuf> {
    let _lock = tools::lock("release")?;
    let home = paths::cache().join(format!("release-{RELEASE}"));
    let binary = home.join("reprise");
    if binary.is_file() {
        return Ok(home);
    }

    let sources = home.join("sources");
    unpack_release(&sources)?;
    let target = sources.join("target");
    command("cargo")
        .current_dir(&sources)
        .env("CARGO_TARGET_DIR", &target)
        .env_remove("REPRISE_BIN")
        .env_remove("REPRISE_SDK")
        .args(["xtask", "guests", "test-v1"])
        .run()?;
    fs::rename(
        sources.join("tests/guest/dist/test-v1.wasm"),
        home.join("test-v1.wasm"),
    )?;
    // The binary moves last, because it marks the folder as complete.
    fs::rename(target.join("debug/reprise"), binary)?;
    fs::remove_dir_all(sources)?;
    Ok(home)
}

fn unpack_release(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    let archive = folder.join("release.tar");
    command("git")
        .args(["archive", RELEASE, "--output"])
        .arg(&archive)
        .run()
        .context("this needs the project's history; in a shallow clone, `git fetch --unshallow`")?;
    command("tar")
        .current_dir(folder)
        .arg("-xf")
        .arg(archive)
        .run()
}
