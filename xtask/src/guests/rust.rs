//! Guests in Rust.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::process::{Run, command};
use crate::{paths, tools};

/// The Cargo workspaces other than the host's.
pub const WORKSPACES: [&str; 3] = ["sdk/rust", "guest-examples/rust", "tests/guest"];

const TARGET: &str = "wasm32-wasip2";

pub fn examples(output: &Path) -> Result<()> {
    build("guest-examples/rust", "examples_rust", &[], output)
}

pub fn test_v1(output: &Path) -> Result<()> {
    build("tests/guest", "test_guest", &[], output)
}

pub fn test_v2(output: &Path) -> Result<()> {
    build("tests/guest", "test_guest", &["--features", "v2"], output)
}

/// Cargo, in one of the [`WORKSPACES`].
pub fn cargo(workspace: &str) -> Command {
    cargo_at("cargo", workspace)
}

fn cargo_at(program: &str, workspace: &str) -> Command {
    let mut cargo = command(program);
    cargo.current_dir(paths::root().join(workspace)).env("CARGO_TARGET_DIR", target_folder());
    cargo
}

fn target_folder() -> PathBuf {
    paths::target().join("guests")
}

fn build(workspace: &str, library: &str, options: &[&str], output: &Path) -> Result<()> {
    let mut cargo = if has_target()? || add_target() { cargo(workspace) } else { debian_cargo(workspace)? };
    cargo.args(["build", "--release", "--target", TARGET]).args(options).run()?;
    fs::copy(target_folder().join(format!("{TARGET}/release/{library}.wasm")), output)?;
    Ok(())
}

fn has_target() -> Result<bool> {
    Ok(Path::new(&command("rustc").args(["--print", "target-libdir", "--target", TARGET]).read()?).is_dir())
}

fn add_target() -> bool {
    command("rustup").args(["target", "add", TARGET]).run().is_ok()
}

/// For where rustup cannot download the target: Debian's Rust, which builds the standard library from source.
fn debian_cargo(workspace: &str) -> Result<Command> {
    const LIBC: &str = "/usr/lib/wasm32-wasi";
    if !["/usr/bin/cargo", "/usr/lib/rustlib/src/rust/library", LIBC].iter().all(|path| Path::new(path).exists()) {
        let installed = tools::debian_packages(&["rustc-web", "cargo-web", "rust-web-src", "wasi-libc"]);
        installed.with_context(|| format!("neither rustup nor Debian's packages could supply the target {TARGET}"))?;
    }
    // Debian's Rust has no WebAssembly linker, so borrow rustup's.
    let linkers = Path::new(&command("rustc").args(["--print", "target-libdir"]).read()?).with_file_name("bin");
    let linker = linkers.join("wasm-component-ld");
    ensure!(linker.exists(), "{} is missing; install Rust with rustup", linker.display());
    let path = env::join_paths(env::split_paths(&env::var_os("PATH").unwrap_or_default()).chain([linkers]))?;

    let mut cargo = cargo_at("/usr/bin/cargo", workspace);
    cargo.env("PATH", path).env("CARGO_TARGET_WASM32_WASIP2_LINKER", linker).envs([
        ("RUSTC", "/usr/bin/rustc"),
        ("RUSTC_BOOTSTRAP", "1"),
        ("CARGO_UNSTABLE_BUILD_STD", "std,panic_abort"),
        ("CARGO_TARGET_WASM32_WASIP2_RUSTFLAGS", &format!("-Clink-self-contained=no -Lnative={LIBC}")),
    ]);
    Ok(cargo)
}
