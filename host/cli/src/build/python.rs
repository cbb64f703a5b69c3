//! Builds Python projects, with the SDK's `build.py` and `native.py`.

use anyhow::Result;

use super::project::{Built, Project, StepCommand, bundled};
use super::script;
use super::tool::{INSTALL_PYTHON, Tool};

pub fn build(project: &Project) -> Result<Built> {
    let component = project.scratch().join("component.wasm");
    let tool = python(project, "build.py")?
        .arg("--bundled")
        .arg(bundled()?)
        .arg("--output")
        .arg(&component);
    script::build(project, tool.args(&project.arguments), component)
}

pub fn step_command(project: &Project) -> Result<StepCommand> {
    script::step_command(
        project,
        python(project, "native.py")?.args(&project.arguments),
    )
}

fn python(project: &Project, script: &str) -> Result<Tool> {
    let tool = Tool::new(project, "python3", INSTALL_PYTHON).arg(project.sdk().join(script));
    Ok(tool
        .arg("--project")
        .arg(&project.folder)
        .arg("--tools")
        .arg(project.tools()?))
}
