//! Builds Go projects. A project with native steps is compiled twice, each time with an overlay
//! that the SDK's `split` tool writes.

use std::fs;
use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};

use super::project::{Built, Project, StepCommand};
use super::tool::Tool;
use super::wrap::{World, wrap};
use super::{compiled, sources};

const INSTALL_GO: &str = "install Go 1.25 or later from https://go.dev/dl";

/// This must match the marker in `sdk/go/native.go`.
const NATIVE_MARKER: &str = "reprise:has-native-steps";

pub fn build(project: &Project) -> Result<Built> {
    // The SDK uses the Go runtime's internals to learn when all goroutines are blocked. The linker
    // allows that only with this flag.
    let linker = format!("-ldflags=-checklinkname=0 {}", name_flag(project)?);
    let module = project.scratch().join("module.wasm");
    let mut compile = go_for_wasm(project).args([
        "build",
        "-buildmode=c-shared",
        "-trimpath",
        "-buildvcs=false",
    ]);
    let mut overlay = Vec::new();
    if may_have_native_steps(project) {
        overlay.push(write_overlay(project, "component")?);
    }
    compile = compile
        .arg(linker)
        .arg("-o")
        .arg(&module)
        .args(&overlay)
        .args(&project.arguments);
    if let Err(error) = compile.run(&format!("building {}", project.name())) {
        return Err(match explain_failure(project, &overlay) {
            Ok(explanation) if !explanation.is_empty() => anyhow!(explanation),
            _ => error,
        });
    }
    let component = wrap(
        &module,
        &[
            World::workflow(project)?,
            World::read(&project.sdk().join("wit/http.wit"))?,
        ],
    )?;
    Ok(Built {
        component,
        has_native_steps: compiled::has_marker(&module, NATIVE_MARKER)?,
    })
}

pub fn step_command(project: &Project) -> Result<StepCommand> {
    let linker = format!("-ldflags={}", name_flag(project)?);
    let program = project.scratch().join("steps");
    go_for_this_machine(project)
        .args([
            "build",
            "-trimpath",
            "-buildvcs=false",
            &linker,
            &write_overlay(project, "steps")?,
            "-o",
        ])
        .arg(&program)
        .args(&project.arguments)
        .run(&format!("building the steps of {}", project.name()))?;
    compiled::keep_program(project, &program)
}

fn go_for_wasm(project: &Project) -> Tool {
    Tool::new(project, "go", INSTALL_GO)
        .env("GOOS", "wasip1")
        .env("GOARCH", "wasm")
}

fn go_for_this_machine(project: &Project) -> Tool {
    Tool::new(project, "go", INSTALL_GO)
        .env("GOOS", "")
        .env("GOARCH", "")
}

/// Returns the linker flag that tells the SDK the component's name.
fn name_flag(project: &Project) -> Result<String> {
    let package = go_for_wasm(project)
        .args(["list", "-e", "-find", "-f", "{{.Name}} {{.Module.Path}}"])
        .read()?;
    let (name, module_path) = package.split_once(' ').unwrap_or_default();
    ensure!(
        name == "main",
        "the Go files beside go.mod must be `package main`, with an empty `func main() {{}}`"
    );
    Ok(format!(
        "-X reprise.componentName={}",
        component_name(module_path)
    ))
}

/// Does a quick text search, so that most projects without native steps skip the splitter. The
/// splitter makes the exact decision.
fn may_have_native_steps(project: &Project) -> bool {
    let files = sources::under(&project.folder).flatten();
    let mut go_files = files.filter(|file| file.path().extension() == Some("go".as_ref()));
    go_files.any(|file| fs::read_to_string(file.path()).is_ok_and(|text| text.contains("Native()")))
}

/// Builds the splitter with the project's own version of Go, because the splitter must read
/// packages that this version compiled.
fn splitter(project: &Project) -> Result<Tool> {
    let program = project.scratch().join("split");
    // The files are listed one by one, because a project that vendors its modules cannot name the
    // splitter as a package.
    let files = sources::under(&project.sdk().join("cmd/split"))
        .flatten()
        .map(|file| file.into_path());
    let files = files.filter(|file| file.extension() == Some("go".as_ref()));
    go_for_this_machine(project)
        .args(["build", "-trimpath", "-buildvcs=false", "-o"])
        .arg(&program)
        .args(files)
        .run("building the SDK's tool for native steps")?;
    Ok(Tool::new(project, program, INSTALL_GO))
}

fn overlay_folder(project: &Project, program: &str) -> PathBuf {
    project.scratch().join(format!("{program}-overlay"))
}

/// Writes the overlay for `program`, which is `component` or `steps`. Returns the flag that makes
/// Go use the overlay.
fn write_overlay(project: &Project, program: &str) -> Result<String> {
    let folder = overlay_folder(project, program);
    let split = splitter(project)?
        .arg(program)
        .arg(&folder)
        .args(&project.arguments);
    split.run(&format!("checking {}", project.name()))?;
    Ok(format!(
        "-overlay={}",
        folder.join("overlay.json").display()
    ))
}

/// Explains which code needs a package that does not compile for WebAssembly. Returns an empty
/// string if the build failed for another reason.
fn explain_failure(project: &Project, overlay: &[String]) -> Result<String> {
    const ERRORS: &str =
        "{{if .Error}}{{if not .Module.Main}}in a library: {{end}}{{.Error.Err}}{{end}}";
    const SYMPTOMS: [&str; 4] = [
        "in a library",
        "build constraints exclude",
        "undefined: syscall.",
        "undefined: unix.",
    ];
    // The explanation compiles the project for this machine. That is slow, so skip it for ordinary
    // errors such as a typo.
    let list =
        go_for_wasm(project).args(["list", "-e", "-deps", "-export", "-trimpath", "-f", ERRORS]);
    let errors = list.args(overlay).args(&project.arguments).read()?;
    if !SYMPTOMS.iter().any(|symptom| errors.contains(symptom)) {
        return Ok(String::new());
    }
    write_overlay(project, "component")?;
    splitter(project)?
        .arg("explain")
        .arg(overlay_folder(project, "component"))
        .args(&project.arguments)
        .read()
}

/// Returns the last element of a module's path, which is how Go names a program. A major version is
/// left out, because grants attach to this name.
pub fn component_name(module_path: &str) -> &str {
    let is_version = |element: &str| {
        element
            .strip_prefix('v')
            .is_some_and(|number| number.parse::<u32>().is_ok())
    };
    module_path
        .rsplit('/')
        .find(|element| !is_version(element))
        .unwrap_or(module_path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_component_keeps_its_name_across_major_versions() {
        assert_eq!(
            ["shop", "example.com/shop", "example.com/shop/v2"].map(component_name),
            ["shop"; 3]
        );
        assert_eq!(component_name("example.com/vault"), "vault");
    }
}
