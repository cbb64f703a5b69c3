//! `cargo xtask`: builds, checks and tests the project. docs/development.md explains each task.

mod bench;
mod compat;
mod console;
mod demo;
mod dist;
mod fuzz;
mod go;
mod guests;
mod kotlin;
mod lint;
mod paths;
mod process;
mod python;
mod soak;
mod test;
mod tools;
mod typescript;

use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::process::{Run, cargo, command};

const USAGE: &str = "\
Usage: cargo xtask TASK

  demo                          Kill the host in the middle of a run, and watch the run finish
  guests [NAME...]              Build the example and test components
  test [--black-box] [FILTER]   Install what the tests need, build, and run them
  console                       Test the web console in Chromium
  compat                        Build the last release, and test a cluster that has both
  kotlin                        Build the Kotlin example and template, and test them
  simulate [--seeds N]          Run the seeded simulation
  soak [--minutes N] [--seed N] Run a cluster on MinIO under load and faults, and audit it
  fuzz [--seconds N]            Feed mutated input to the parsers, keys and records
  bench [PART...]               Measure the release daemon beside its peers
  dist                          Pack a release build, with its docs, as an archive in dist/
  lint                          Check formatting, and run the linters";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match dispatch(&arguments.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn dispatch(arguments: &[&str]) -> Result<()> {
    match arguments {
        [] | ["help"] | [.., "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        ["demo"] => demo::run(),
        ["guests", names @ ..] => guests::build(names),
        ["test", options @ ..] => test::run(options),
        ["simulate", options @ ..] => {
            cargo()
                .args(["build", "--workspace", "--bin", "simulate"])
                .run()?;
            command(paths::target().join("debug/simulate"))
                .args(options)
                .run()
        }
        ["soak", options @ ..] => soak::run(options),
        ["fuzz", options @ ..] => fuzz::run(options),
        ["bench", options @ ..] => bench::run(options),
        ["console"] => {
            guests::build(&["rust", "rust-native", "test-v1"])?;
            console::test()
        }
        ["compat"] => compat::run(),
        ["kotlin"] => kotlin::run(),
        ["dist"] => dist::run(),
        ["lint"] => lint::run(),
        _ => bail!("`{}` is not a task\n\n{USAGE}", arguments.join(" ")),
    }
}
