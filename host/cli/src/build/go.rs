//! Go projects.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::Project;
use super::tool::Tool;
use super::wrap::{World, wrap};

const INSTALL_GO: &str = "install Go 1.25 or later from https://go.dev/dl";

pub fn build(project: &Project) -> Result<PathBuf> {
    let go = || Tool::new(project, "go", INSTALL_GO).env("GOOS", "wasip1").env("GOARCH", "wasm");
    let package = go().args(["list", "-e", "-find", "-f", "{{.Name}} {{.Module.Path}}"]).read()?;
    let (name, module_path) = package.split_once(' ').unwrap_or_default();
    ensure!(name == "main", "the Go files beside go.mod must be `package main`, with an empty `func main() {{}}`");

    // The SDK asks the runtime when all goroutines are blocked, which the linker allows only on request.
    let linker = format!("-ldflags=-checklinkname=0 -X reprise.componentName={}", component_name(module_path));
    let module = project.scratch().join("module.wasm");
    go().args(["build", "-buildmode=c-shared", "-trimpath", "-buildvcs=false", &linker, "-o"])
        .arg(&module)
        .args(&project.arguments)
        .run(&format!("building {}", project.name()))?;
    wrap(&module, &[World::workflow(project)?, World::read(&project.sdk().join("wit/http.wit"))?])
}

/// The last element of a module's path, as Go names a program. Grants attach to it, so a major version is left out.
fn component_name(module_path: &str) -> &str {
    let is_version = |element: &str| element.strip_prefix('v').is_some_and(|number| number.parse::<u32>().is_ok());
    module_path.rsplit('/').find(|element| !is_version(element)).unwrap_or(module_path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_component_keeps_its_name_across_major_versions() {
        assert_eq!(["shop", "example.com/shop", "example.com/shop/v2"].map(component_name), ["shop"; 3]);
        assert_eq!(component_name("example.com/vault"), "vault");
    }
}
