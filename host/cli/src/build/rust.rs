//! Rust projects.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use serde::Deserialize;

use super::Project;
use super::tool::Tool;

const TARGET: &str = "wasm32-wasip2";
const INSTALL_RUST: &str = "install Rust from https://rustup.rs";

/// A line that Cargo prints for each crate that it has built.
#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

pub fn build(project: &Project) -> Result<PathBuf> {
    let report = project.scratch().join("cargo.jsonl");
    cargo(project)?
        .args(["build", "--release", "--target", TARGET, "--message-format", "json-render-diagnostics"])
        .args(&project.arguments)
        .run_into(&format!("building {}", project.name()), Some(File::create(&report)?.into()))?;

    let report = fs::read_to_string(report)?;
    let artifacts = report.lines().filter_map(|line| serde_json::from_str::<Artifact>(line).ok());
    let own = artifacts.filter(|artifact| artifact.manifest_path.starts_with(&project.folder));
    let component = own.flat_map(|artifact| artifact.filenames).rfind(|file| file.extension() == Some("wasm".as_ref()));
    component.context(r#"Cargo built no component; put `crate-type = ["cdylib"]` under `[lib]` in Cargo.toml"#)
}

/// A Cargo that has the target.
fn cargo(project: &Project) -> Result<Tool> {
    let rustup = Tool::new(project, "rustup", INSTALL_RUST).args(["target", "add", TARGET]);
    if libraries(project, &["--target", TARGET])?.is_dir() || rustup.run("adding Rust's WebAssembly target").is_ok() {
        return Ok(Tool::new(project, "cargo", INSTALL_RUST));
    }
    debian_cargo(project)
}

fn libraries(project: &Project, target: &[&str]) -> Result<PathBuf> {
    Ok(Tool::new(project, "rustc", INSTALL_RUST).args(["--print", "target-libdir"]).args(target).read()?.into())
}

/// For where rustup cannot download the target: Debian's Rust, which builds the standard library from source.
fn debian_cargo(project: &Project) -> Result<Tool> {
    const CARGO: &str = "/usr/bin/cargo";
    const LIBC: &str = "/usr/lib/wasm32-wasi";
    ensure!(
        [CARGO, LIBC, "/usr/lib/rustlib/src/rust/library"].iter().all(|path| Path::new(path).exists()),
        "Rust lacks the target {TARGET}; run `rustup target add {TARGET}`, or where that cannot download, \
         `apt-get install rustc-web cargo-web rust-web-src wasi-libc`"
    );
    // Debian's Rust has no WebAssembly linker, so borrow rustup's.
    let linkers = libraries(project, &[])?.with_file_name("bin");
    let linker = linkers.join("wasm-component-ld");
    ensure!(linker.exists(), "`{}` is missing; {INSTALL_RUST}", linker.display());
    let path = env::join_paths(env::split_paths(&env::var_os("PATH").unwrap_or_default()).chain([linkers]))?;

    Ok(Tool::new(project, CARGO, INSTALL_RUST)
        .env("PATH", path)
        .env("RUSTC", "/usr/bin/rustc")
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_UNSTABLE_BUILD_STD", "std,panic_abort")
        .env("CARGO_TARGET_WASM32_WASIP2_LINKER", linker)
        .env("CARGO_TARGET_WASM32_WASIP2_RUSTFLAGS", format!("-Clink-self-contained=no -Lnative={LIBC}")))
}
