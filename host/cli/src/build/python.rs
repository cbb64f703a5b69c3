//! Python projects. The SDK's `build.py` does the work.

use std::path::PathBuf;

use anyhow::Result;

use super::Project;
use super::tool::{INSTALL_PYTHON, Tool};

pub fn build(project: &Project) -> Result<PathBuf> {
    let component = project.scratch().join("component.wasm");
    Tool::new(project, "python3", INSTALL_PYTHON)
        .arg(project.sdk().join("build.py"))
        .args(["--project".into(), project.folder.clone()])
        .args(["--tools".into(), project.tools()?])
        .args(["--output".into(), component.clone()])
        .args(&project.arguments)
        .run(&format!("building {}", project.name()))?;
    Ok(component)
}
