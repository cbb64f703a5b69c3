//! Runs the build scripts of the Python and TypeScript SDKs, and reads their results.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use serde::Deserialize;

use super::project::{Built, Project, StepCommand};
use super::tool::Tool;

/// A script writes this beside the component, as `component.json`.
#[derive(Deserialize)]
struct Report {
    native: bool,
}

/// Runs a script that writes `component` and its report.
pub fn build(project: &Project, script: Tool, component: PathBuf) -> Result<Built> {
    script.run(&format!("building {}", project.name()))?;
    let report =
        fs::read(component.with_extension("json")).context("the build script wrote no report")?;
    let Report { native } =
        serde_json::from_slice(&report).context("cannot read the build script's report")?;
    Ok(Built {
        component,
        has_native_steps: native,
    })
}

/// Runs a script that installs the project's packages, and then prints the command for its step
/// process.
pub fn step_command(project: &Project, script: Tool) -> Result<StepCommand> {
    let printed = project.scratch().join("step-command.json");
    script.run_into(
        &format!("preparing the steps of {}", project.name()),
        Some(File::create(&printed)?.into()),
    )?;
    serde_json::from_slice(&fs::read(printed)?)
        .context("cannot read the command that the build script printed")
}
