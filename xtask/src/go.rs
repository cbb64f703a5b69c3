//! The linters for Go and C, and the Go SDK's own tests. C is checked further by its build, with
//! `-Werror`.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::process::{Run, command};
use crate::{paths, tools};

const SHOP: &str = "tests/suite/native/go-shop";

/// With `-trimpath`, Go shares its compiled packages with `reprise build`.
const VET: [&str; 2] = ["vet", "-trimpath"];

pub fn lint() -> Result<()> {
    let folders = [
        "sdk/go",
        "guest-examples/go",
        "sdk/templates/go",
        "sdk/templates/go-native",
        SHOP,
    ];
    let listed = command("gofmt").arg("-l").args(folders).read()?;
    // `reprise build` leaves generated code in a project's `.reprise-sdk`.
    let unformatted: Vec<&str> = listed
        .lines()
        .filter(|file| !file.contains("/.reprise-sdk/"))
        .collect();
    ensure!(
        unformatted.is_empty(),
        "run `gofmt -w` on:\n{}",
        unformatted.join("\n")
    );
    go("sdk/go").args(VET).arg("./...").run()?;
    go("sdk/go")
        .envs([("GOOS", "wasip1"), ("GOARCH", "wasm")])
        .args(VET)
        .arg("./...")
        .run()?;

    let native_template = [
        "../../sdk/templates/go-native/main.go",
        "../../sdk/templates/go-native/main_test.go",
    ];
    for arguments in [
        &["."][..],
        &["-tags", "native", "."],
        &["../../sdk/templates/go/main.go"],
        &native_template,
    ] {
        vet_project("guest-examples/go", arguments)?;
    }
    vet_project(SHOP, &["./..."])?;
    lint_c()
}

/// A project finds the SDK where `reprise build` unpacks it. This points at the checkout's instead.
fn vet_project(folder: &str, arguments: &[&str]) -> Result<()> {
    let module = paths::target().join("go-lint.mod");
    fs::create_dir_all(paths::target())?;
    fs::copy(paths::root().join(folder).join("go.mod"), &module)?;
    let checksums = paths::root().join(folder).join("go.sum");
    if checksums.exists() {
        fs::copy(checksums, module.with_extension("sum"))?;
    }
    let sdk = format!("reprise={}", paths::root().join("sdk/go").display());
    go(folder)
        .args(["mod", "edit", "-replace", &sdk])
        .arg(&module)
        .run()?;
    go(folder)
        .args(VET)
        .arg("-modfile")
        .arg(&module)
        .args(arguments)
        .run()
}

fn lint_c() -> Result<()> {
    let files = command("git").args(["ls-files", "*.c", "*.h"]).read()?;
    let formatter =
        tools::python_packages("clang-format", &["clang-format==23.1.5"])?.join("clang-format");
    let style = "--style=file:guest-examples/c/.clang-format";
    command(formatter)
        .args([style, "--dry-run", "--Werror"])
        .args(files.lines())
        .run()
}

pub fn test() -> Result<()> {
    go("sdk/go").args(["test", "-trimpath", "./..."]).run()
}

fn go(folder: &str) -> Command {
    let mut go = command("go");
    go.args(["-C", folder]);
    go
}
