//! `cargo xtask test`.

use anyhow::{Result, bail};

use crate::guests::{self, rust};
use crate::process::{Run, cargo};
use crate::{paths, tools};

/// The black-box tests mostly wait, so more of them run at once than a small machine has cores.
const TESTS_AT_ONCE: &str = "6";

pub fn run(options: &[&str]) -> Result<()> {
    let (only_black_box, filters) = match options {
        ["--black-box", filters @ ..] => (true, filters),
        filters => (false, filters),
    };
    if let Some(unknown) = filters.iter().find(|filter| filter.starts_with('-')) {
        bail!("unknown option `{unknown}`; use `cargo xtask test [--black-box] [FILTER]`");
    }

    guests::build(&[])?;
    // The test that builds a new Rust project does so offline.
    rust::cargo("guest-examples/rust").arg("fetch").run()?;
    crate::python::pydantic()?;
    let mut tests = cargo();
    tests
        .env("REPRISE_BIN", tools::host()?)
        .env("REPRISE_TOOLS", paths::tools());
    tests
        .env("REPRISE_TEST_MINIO", tools::minio()?)
        .env("REPRISE_TEST_WEED", tools::weed()?)
        .env("REPRISE_TEST_AZURITE", tools::azurite()?)
        .env("REPRISE_TEST_MCP_CLIENT", tools::mcp_client()?)
        .env("REPRISE_TEST_OPENAPI_TOOLS", tools::openapi_tools()?);
    if std::env::var_os("RUST_TEST_THREADS").is_none() {
        tests.env("RUST_TEST_THREADS", TESTS_AT_ONCE);
    }
    tests.args(["test", "--workspace", "--no-fail-fast"]);
    if only_black_box {
        return tests.args(["--test", "suite", "--"]).args(filters).run();
    }
    tests.arg("--").args(filters).run()?;
    if filters.is_empty() {
        crate::console::test()?;
        crate::go::test()?;
        crate::python::test()?;
        crate::typescript::test()?;
    }
    rust::cargo("sdk/rust")
        .args(["test", "--workspace", "--"])
        .args(filters)
        .run()
}
