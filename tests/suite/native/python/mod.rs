//! Native steps in Python. The SDK's unit tests have the cases of cutting the source.

mod builds;
mod cases;
mod shop;

use std::fs;
use std::path::Path;

use reprise_tests::{Cli, Rig, checkout, kept_folder};

/// A project whose `.venv` outlasts the test run.
struct Project {
    folder: String,
}

impl Project {
    /// Copies a project from the checkout, and builds it with none of the variables that its steps
    /// need.
    fn build(rig: &Rig, source: &str) -> Self {
        let folder = kept_folder(&source.replace('/', "-"));
        fs::create_dir_all(&folder).unwrap();
        let copy =
            r#"find . -mindepth 1 -maxdepth 1 ! -name '.*' -exec rm -r {} +; cp -R "$SOURCE"/* ."#;
        let copy = rig
            .bare_cli(&[])
            .shell(copy)
            .env("SOURCE", checkout().join(source).to_str().unwrap());
        copy.within(Path::new(&folder)).succeeds();
        with_python(rig.cli(&[
            "build",
            &folder,
            "--output",
            &format!("{folder}/dist/app.wasm"),
        ]))
        .succeeds();
        Self { folder }
    }

    fn component(&self) -> String {
        format!("{}/dist/app.wasm", self.folder)
    }

    fn worker(&self, rig: &Rig) -> Cli {
        with_python(rig.cli(&["worker", &self.folder]))
    }

    /// Runs a line of shell in its folder.
    fn shell(&self, rig: &Rig, line: &str) -> Cli {
        with_python(rig.bare_cli(&[]))
            .shell(line)
            .within(Path::new(&self.folder))
    }
}

/// The first build with pydantic downloads crates. An active environment of the developer's must
/// not get the packages.
fn with_python(cli: Cli) -> Cli {
    cli.with_compilers()
        .env("CARGO_NET_OFFLINE", "false")
        .env("VIRTUAL_ENV", "")
}
