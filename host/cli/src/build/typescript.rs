//! TypeScript and JavaScript projects. The SDK's `build/main.mjs` does the work.

use std::path::PathBuf;

use anyhow::Result;

use super::Project;
use super::tool::Tool;

pub fn build(project: &Project) -> Result<PathBuf> {
    let component = project.scratch().join("component.wasm");
    Tool::new(project, "node", "install Node.js 20.19 or later, with npm, from https://nodejs.org")
        .arg(project.sdk().join("build/main.mjs"))
        .args([&project.folder, &component])
        .args(&project.arguments)
        .env("REPRISE_TOOLS", project.tools()?)
        .run(&format!("building {}", project.name()))?;
    Ok(component)
}
