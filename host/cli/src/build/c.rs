//! Builds C projects, which use the WIT directly, with no SDK. The compiler is Zig, because it
//! includes a libc for WASI and can be installed from PyPI.

use std::path::{Path, PathBuf};

use anyhow::Result;
use wit_bindgen_core::Files;

use super::project::Project;
use super::tool::{INSTALL_PYTHON, Tool, from_pypi};
use super::wrap::{World, wrap};
use super::{embedded, sources};

const ZIG_VERSION: &str = "0.17.1";

pub fn build(project: &Project) -> Result<PathBuf> {
    let bindings = project.scratch().join("bindings");
    generate_bindings(World::workflow(project)?, &bindings)?;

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
fn generate_bindings(mut world: World, folder: &Path) -> Result<()> {
    let mut files = Files::default();
    wit_bindgen_c::Opts::default()
        .build()
        .generate(&mut world.resolve, world.id, &mut files)?;
    for (name, bytes) in files.iter() {
        embedded::write(&folder.join(name), bytes)?;
    }
    Ok(())
}
