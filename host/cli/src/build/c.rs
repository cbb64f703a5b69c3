//! C projects, on the bare WIT. Zig is the compiler, because it brings a libc for WASI and installs from PyPI.

use std::path::{Path, PathBuf};

use anyhow::Result;
use wit_bindgen_core::Files;

use super::tool::{INSTALL_PYTHON, Tool, from_pypi};
use super::wrap::{Dependencies, wrap};
use super::{Project, embedded, sources};

const ZIG_VERSION: &str = "0.17.1";

pub fn build(project: &Project) -> Result<PathBuf> {
    let bindings = project.scratch().join("bindings");
    generate_bindings(Dependencies::workflow(project)?, &bindings)?;

    let files = sources::under(&project.folder)
        .map(|file| Ok(file?.into_path()))
        .collect::<Result<Vec<_>>>()?;
    let module = project.scratch().join("module.wasm");
    Tool::new(
        project,
        from_pypi(project, "ziglang", ZIG_VERSION)?.join("python"),
        INSTALL_PYTHON,
    )
    .args([
        "-m",
        "ziglang",
        "cc",
        "-target",
        "wasm32-wasi",
        "-mexec-model=reactor",
    ])
    .args(["-O2", "-Wall", "-Wextra", "-I"])
    .args([
        &bindings,
        &bindings.join("workflow.c"),
        &bindings.join("workflow_component_type.o"),
    ])
    .args(
        files
            .iter()
            .filter(|file| file.extension() == Some("c".as_ref())),
    )
    .arg("-o")
    .arg(&module)
    .args(&project.arguments)
    .run(&format!("building {}", project.name()))?;
    wrap(&module, &[])
}

/// Writes `workflow.h`, `workflow.c`, and an object file that puts the world in the module.
fn generate_bindings(mut world: Dependencies, folder: &Path) -> Result<()> {
    let mut files = Files::default();
    wit_bindgen_c::Opts::default()
        .build()
        .generate(&mut world.resolve, world.id, &mut files)?;
    files
        .iter()
        .try_for_each(|(name, bytes)| embedded::write(&folder.join(name), bytes))
}
