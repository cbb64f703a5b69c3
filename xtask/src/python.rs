//! Checks of the Python code.

use anyhow::Result;

use crate::process::{Run, command};
use crate::{paths, tools};

const LINTERS: [&str; 2] = ["ruff==0.17.8", "mypy==2.5.0"];
const SOURCES: [&str; 5] = [
    "sdk/python/reprise",
    "sdk/python/build.py",
    "guest-examples/python/src",
    "templates/python/src",
    "clients/python",
];

pub fn lint() -> Result<()> {
    let programs = tools::python_packages("python-linters", &LINTERS)?;
    command(programs.join("ruff")).args(["format", "--check"]).run()?;
    command(programs.join("ruff")).arg("check").run()?;
    let mut mypy = command(programs.join("mypy"));
    mypy.args(["--strict", "--cache-dir"]).arg(paths::target().join("mypy")).args(SOURCES).run()
}

pub fn test() -> Result<()> {
    let discover = ["-B", "-m", "unittest", "discover", "--start-directory", "sdk/python/tests"];
    command("python3").env("PYTHONPATH", "sdk/python").args(discover).run()
}
