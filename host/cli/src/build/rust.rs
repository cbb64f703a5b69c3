//! Builds Rust projects. A project with native steps is compiled twice: as a component, and as a
//! program for this machine.

mod advice;
mod environment;
mod items;
mod native_bodies;

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow, ensure};
use serde::Deserialize;

use super::project::{Built, Project, StepCommand};
use super::tool::Tool;
use super::{compiled, sources};

const TARGET: &str = "wasm32-wasip2";
const INSTALL_RUST: &str = "install Rust from https://rustup.rs";

const REPORT_ARTIFACTS: [&str; 2] = ["--message-format", "json-render-diagnostics"];

/// Each target has unused code. The component does not use what only native steps need, and the
/// step process does not use what the library exports.
const ALLOW_UNUSED: [&str; 2] = ["-Adead_code", "-Aunused_imports"];

/// These flags are for `sdk/rust/src/native/environment.rs`. Without `--undefined`, the linker
/// writes an invalid module if only the wrapper calls one of these functions, as happens with
/// link-time optimization.
const GUARD_ENVIRONMENT: [&str; 4] = [
    "-Clink-arg=--undefined=getenv",
    "-Clink-arg=--undefined=__wasilibc_get_environ",
    "-Clink-arg=--wrap=getenv",
    "-Clink-arg=--wrap=__wasilibc_get_environ",
];

/// This must match the text in `sdk/rust/src/native/mod.rs`.
const NATIVE_MARKER: &str = "is a native step, so only `reprise worker` can run it";

/// A line that Cargo prints for each crate that it has built.
#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

pub fn build(project: &Project) -> Result<Built> {
    let expects_native_steps = has_library(project) && seems_to_have_native_steps(project);
    let mut component = compile_component(project, expects_native_steps)?;
    let has_native_steps = compiled::has_marker(&component, NATIVE_MARKER)?;
    if has_native_steps {
        if !expects_native_steps && has_library(project) {
            component = compile_component(project, true)?;
        }
        environment::check(&items_of(project, &component)?)?;
        native_bodies::check(project)?;
    }
    Ok(Built {
        component,
        has_native_steps,
    })
}

fn compile_component(project: &Project, with_native_steps: bool) -> Result<PathBuf> {
    let artifacts = compile(
        project,
        build_component(project, with_native_steps)?,
        &format!("building {}", project.name()),
    );
    let artifacts = artifacts
        .map_err(|error| with_advice(error, advise_on_component(project, with_native_steps)))?;
    let mut files = artifacts
        .into_iter()
        .flat_map(|artifact| artifact.filenames);
    let component = files.rfind(|file| file.extension() == Some("wasm".as_ref()));
    component.context(
        r#"Cargo built no component; put `crate-type = ["cdylib"]` under `[lib]` in Cargo.toml"#,
    )
}

/// Parses the project's files that were compiled into the component. Cargo lists them in a `.d`
/// file beside the component.
fn items_of(project: &Project, component: &Path) -> Result<Vec<items::Item>> {
    let listing = component.with_extension("d");
    let compiled = fs::read_to_string(&listing)
        .with_context(|| format!("cannot read `{}`", listing.display()))?;
    let mut found = Vec::new();
    for file in sources::under(&project.folder) {
        let file = file?.into_path();
        let is_compiled = compiled.contains(&file.to_string_lossy().replace(' ', "\\ "));
        if is_compiled && file.extension() == Some("rs".as_ref()) {
            let name = file.strip_prefix(&project.folder)?.to_string_lossy();
            found.extend(items::parse(&name, &fs::read_to_string(&file)?));
        }
    }
    Ok(found)
}

pub fn step_command(project: &Project) -> Result<StepCommand> {
    let doing = format!("building the steps of {}", project.name());
    let artifacts = match compile(project, build_steps(project)?, &doing) {
        Ok(artifacts) => artifacts,
        Err(error) => {
            let printed = build_steps(project)?.read().err();
            let advice = printed.and_then(|printed| advice::for_steps(&printed.to_string()));
            return Err(with_advice(error, advice));
        }
    };
    let program = artifacts
        .last()
        .and_then(|artifact| artifact.filenames.first());
    compiled::keep_program(
        project,
        program.context("Cargo built no program for the steps")?,
    )
}

/// Compiles the project's library as a program, to which `component!` adds a `main`.
fn build_steps(project: &Project) -> Result<Tool> {
    // Naming the target moves the output out of `target/release`, where it could replace one of the
    // project's own programs.
    let this_machine = Tool::new(project, "rustc", INSTALL_RUST)
        .args(["--print", "host-tuple"])
        .read()?;
    Ok(Tool::new(project, "cargo", INSTALL_RUST)
        .args(["rustc", "--lib", "--crate-type", "bin"])
        .args(["--release", "--target", &this_machine])
        .args(["--features", "reprise/step-process"])
        .args(REPORT_ARTIFACTS)
        .args(&project.arguments)
        // With these flags, stack traces show the project's files and lines.
        .args(["--", "-Cdebuginfo=line-tables-only", "-Cstrip=none"])
        .args(ALLOW_UNUSED))
}

fn has_library(project: &Project) -> bool {
    project.folder.join("src/lib.rs").exists()
}

fn build_component(project: &Project, with_native_steps: bool) -> Result<Tool> {
    let mut build = cargo(project)?.arg(if with_native_steps { "rustc" } else { "build" });
    // The project's programs, such as a web server, are not for WebAssembly.
    let chooses_target = |argument: &String| {
        ["--lib", "--bin", "--example"]
            .iter()
            .any(|flag| argument.starts_with(flag))
    };
    if has_library(project) && !project.arguments.iter().any(chooses_target) {
        build = build.arg("--lib");
    }
    build = build
        .args(["--release", "--target", TARGET])
        .args(REPORT_ARTIFACTS)
        .args(&project.arguments);
    if with_native_steps {
        build = build
            .args(["--features", "reprise/guard-environment", "--"])
            .args(GUARD_ENVIRONMENT)
            .args(ALLOW_UNUSED);
    }
    Ok(build)
}

/// Guesses from the source text. A right guess avoids compiling the component twice.
fn seems_to_have_native_steps(project: &Project) -> bool {
    let mut files = sources::under(&project.folder.join("src")).flatten();
    files.any(|file| fs::read_to_string(file.path()).is_ok_and(|text| declares_native_step(&text)))
}

/// Joins the lines first, because an attribute may span several lines.
fn declares_native_step(source: &str) -> bool {
    let code: String = source
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with("//"))
        .collect();
    code.split("#[").skip(1).any(|rest| {
        let attribute = rest.split(']').next().unwrap_or_default();
        let is_step = attribute.contains("step(") || attribute.contains("callback(");
        let mut words = attribute.split(['(', ',', ')', ' ']);
        is_step && words.any(|word| word == "native")
    })
}

/// Runs Cargo, and returns the artifacts of the project's own crates.
fn compile(project: &Project, cargo: Tool, doing: &str) -> Result<Vec<Artifact>> {
    let report = project.scratch().join("cargo.jsonl");
    cargo.run_into(doing, Some(File::create(&report)?.into()))?;
    let report = fs::read_to_string(report)?;
    let artifacts = report
        .lines()
        .filter_map(|line| serde_json::from_str::<Artifact>(line).ok());
    Ok(artifacts
        .filter(|artifact| artifact.manifest_path.starts_with(&project.folder))
        .collect())
}

/// The errors of the first build went to the user. This builds again to capture their text.
fn advise_on_component(project: &Project, with_native_steps: bool) -> Option<String> {
    let build = build_component(project, with_native_steps).ok()?;
    let printed = build.read().err()?.to_string();
    advice::for_component(project, &printed)
}

fn with_advice(error: anyhow::Error, advice: Option<String>) -> anyhow::Error {
    match advice {
        Some(advice) => anyhow!("{error}\n{advice}"),
        None => error,
    }
}

/// Returns a Cargo that can build for [`TARGET`], and installs the target if necessary.
fn cargo(project: &Project) -> Result<Tool> {
    let has_target = libraries(project, &["--target", TARGET])?.is_dir();
    if !has_target {
        let rustup = Tool::new(project, "rustup", INSTALL_RUST).args(["target", "add", TARGET]);
        if rustup.run("adding Rust's WebAssembly target").is_err() {
            return debian_cargo(project);
        }
    }
    Ok(Tool::new(project, "cargo", INSTALL_RUST))
}

fn libraries(project: &Project, target: &[&str]) -> Result<PathBuf> {
    Ok(Tool::new(project, "rustc", INSTALL_RUST)
        .args(["--print", "target-libdir"])
        .args(target)
        .read()?
        .into())
}

/// Returns Debian's Cargo, which builds the standard library from source. It is the fallback when
/// rustup cannot download the target.
fn debian_cargo(project: &Project) -> Result<Tool> {
    const CARGO: &str = "/usr/bin/cargo";
    const LIBC: &str = "/usr/lib/wasm32-wasi";
    ensure!(
        [CARGO, LIBC, "/usr/lib/rustlib/src/rust/library"]
            .iter()
            .all(|path| Path::new(path).exists()),
        "Rust lacks the target {TARGET}; run `rustup target add {TARGET}`, or, if that cannot \
         download it, `apt-get install rustc-web cargo-web rust-web-src wasi-libc`"
    );
    // Debian's Rust has no WebAssembly linker, so use the one from rustup.
    let linkers = libraries(project, &[])?.with_file_name("bin");
    let linker = linkers.join("wasm-component-ld");
    ensure!(
        linker.exists(),
        "`{}` is missing; {INSTALL_RUST}",
        linker.display()
    );
    let path = env::join_paths(
        env::split_paths(&env::var_os("PATH").unwrap_or_default()).chain([linkers]),
    )?;

    Ok(Tool::new(project, CARGO, INSTALL_RUST)
        .env("PATH", path)
        .env("RUSTC", "/usr/bin/rustc")
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_UNSTABLE_BUILD_STD", "std,panic_abort")
        .env("CARGO_TARGET_WASM32_WASIP2_LINKER", linker)
        .env(
            "CARGO_TARGET_WASM32_WASIP2_RUSTFLAGS",
            format!("-Clink-self-contained=no -Lnative={LIBC}"),
        ))
}
