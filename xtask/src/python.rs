//! Checks of the Python code, and the pydantic that a release carries.

use std::path::PathBuf;

use anyhow::Result;

use crate::process::{Run, command};
use crate::{paths, tools};

/// The linters, and the packages that the SDK and the examples import.
const PACKAGES: [&str; 8] = [
    "ruff==0.17.8",
    "mypy==2.5.0",
    "pytest==9.2.0",
    "pydantic==2.14.4",
    "fastapi==0.168.4",
    "httpx==0.29.0",
    "psycopg==3.3.10",
    "anthropic==2.25.0",
];
const SEARCH_PATH: &str = "sdk/python:clients/python";

/// mypy reads each list by itself, because both templates have a module `workflows`.
const SOURCES: [&[&str]; 2] = [
    &[
        "sdk/python/reprise",
        "sdk/python/reprise_build",
        "sdk/python/build.py",
        "sdk/python/native.py",
        "sdk/python/serve_steps.py",
        "sdk/python/tests/types_cases.py",
        "guest-examples/python/src",
        "guest-examples/python-shop/src",
        "guest-examples/agent-python/src",
        "sdk/templates/python/src",
        "clients/python",
    ],
    &["sdk/templates/python-native/src"],
];

fn programs() -> Result<PathBuf> {
    tools::python_packages("python-linters", &PACKAGES)
}

pub fn lint() -> Result<()> {
    let programs = programs()?;
    command(programs.join("ruff"))
        .args(["format", "--check"])
        .run()?;
    command(programs.join("ruff")).arg("check").run()?;
    for sources in SOURCES {
        let mut mypy = command(programs.join("mypy"));
        mypy.env("MYPYPATH", SEARCH_PATH)
            .args(["--strict", "--cache-dir"])
            .arg(paths::target().join("mypy"));
        mypy.args(sources).run()?;
    }
    Ok(())
}

pub fn test() -> Result<()> {
    let discover = [
        "-B",
        "-m",
        "unittest",
        "discover",
        "--start-directory",
        "sdk/python/tests",
    ];
    command(programs()?.join("python"))
        .env("PYTHONPATH", SEARCH_PATH)
        .args(discover)
        .run()
}

/// Builds the core of the release's pydantic for WebAssembly, unless the tools have it, and returns
/// its folder.
pub fn pydantic() -> Result<PathBuf> {
    let mut python = command("python3");
    python
        .env("PYTHONPATH", SEARCH_PATH)
        .args(["-B", "-m", "reprise_build.pydantic_core"])
        .arg(paths::tools());
    eprintln!("preparing pydantic for WebAssembly, which takes a few minutes the first time");
    Ok(python.read()?.into())
}
