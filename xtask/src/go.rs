//! The linters for Go and C, and the Go SDK's own tests. C is checked further by its build, with `-Werror`.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::process::{Run, command};
use crate::{paths, tools};

pub fn lint() -> Result<()> {
    let unformatted = command("gofmt").args(["-l", "sdk/go", "guest-examples/go", "templates/go"]).read()?;
    ensure!(unformatted.is_empty(), "run `gofmt -w` on:\n{unformatted}");
    go("sdk/go").args(["vet", "./..."]).run()?;
    go("sdk/go").envs([("GOOS", "wasip1"), ("GOARCH", "wasm")]).args(["vet", "./..."]).run()?;

    // A project finds the SDK where `reprise build` unpacks it. This points at the checkout's instead.
    let module = paths::target().join("go-lint.mod");
    fs::create_dir_all(paths::target())?;
    fs::copy(paths::root().join("guest-examples/go/go.mod"), &module)?;
    go("guest-examples/go").args(["mod", "edit", "-replace", "reprise=../../sdk/go"]).arg(&module).run()?;
    for sources in [".", "../../templates/go/main.go"] {
        go("guest-examples/go").args(["vet", "-modfile"]).arg(&module).arg(sources).run()?;
    }
    lint_c()
}

fn lint_c() -> Result<()> {
    let files = command("git").args(["ls-files", "*.c", "*.h"]).read()?;
    let formatter = tools::python_packages("clang-format", &["clang-format==23.1.5"])?.join("clang-format");
    let style = "--style=file:guest-examples/c/.clang-format";
    command(formatter).args([style, "--dry-run", "--Werror"]).args(files.lines()).run()
}

pub fn test() -> Result<()> {
    go("sdk/go").args(["test", "./..."]).run()
}

fn go(folder: &str) -> Command {
    let mut go = command("go");
    go.args(["-C", folder]);
    go
}
