//! Builds TypeScript and JavaScript projects, with the SDK's `build/main.mjs` and
//! `build/native.mjs`.

use anyhow::Result;

use super::project::{Built, Project, StepCommand};
use super::script;
use super::tool::Tool;

const INSTALL_NODE: &str = "install Node.js 20.19 or later, with npm, from https://nodejs.org";

pub fn build(project: &Project) -> Result<Built> {
    let component = project.scratch().join("component.wasm");
    let tool = node(project, "build/main.mjs")?
        .arg(&component)
        .args(&project.arguments);
    script::build(project, tool, component)
}

pub fn step_command(project: &Project) -> Result<StepCommand> {
    script::step_command(
        project,
        node(project, "build/native.mjs")?.args(&project.arguments),
    )
}

fn node(project: &Project, script: &str) -> Result<Tool> {
    let tool = Tool::new(project, "node", INSTALL_NODE).env("REPRISE_TOOLS", project.tools()?);
    Ok(tool.arg(project.sdk().join(script)).arg(&project.folder))
}
