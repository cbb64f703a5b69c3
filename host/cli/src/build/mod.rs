//! Turns a project's folder into a component. Each language has a module with a function `build`,
//! and with `step_command` if it has native steps.
//!
//! Those functions block, so the async functions here run them on another thread.

mod c;
mod compiled;
pub mod embedded;
mod go;
mod identity;
mod kotlin;
mod language;
mod project;
mod python;
mod rust;
mod script;
pub mod sources;
mod tool;
mod typescript;
mod watch;
mod wrap;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path};

use anyhow::{Context as _, Result, bail};
use reprise_core::BuildId;
use reprise_engine::sandbox::build_section;
use tokio::task::spawn_blocking;

pub use self::identity::component_name;
pub use self::language::Language;
use self::project::Built;
pub use self::project::{Project, StepCommand};
pub use self::watch::Watcher;

/// A project's native steps, ready to run on this machine.
pub struct PreparedSteps {
    pub command: StepCommand,
    pub build: BuildId,
}

/// Computes the build id of the project's current sources.
pub async fn id(project: &Project) -> Result<BuildId> {
    let project = project.clone();
    spawn_blocking(move || identity::build_id(&project)).await?
}

/// Builds the component, and returns its build id if it has native steps. A failed build leaves the
/// previous `output` in place.
pub async fn component(project: &Project, output: &Path) -> Result<Option<BuildId>> {
    let project = project.clone();
    let output = output.to_owned();
    spawn_blocking(move || component_blocking(&project, &output)).await?
}

fn component_blocking(project: &Project, output: &Path) -> Result<Option<BuildId>> {
    let _lock = project.lock_and_unpack()?;
    let built = match project.language {
        Language::Rust => rust::build(project)?,
        Language::Python => python::build(project)?,
        Language::Typescript => typescript::build(project)?,
        Language::Go => go::build(project)?,
        Language::C => Built {
            component: c::build(project)?,
            has_native_steps: false,
        },
        Language::Kotlin => Built {
            component: kotlin::build(project)?,
            has_native_steps: false,
        },
    };
    let mut component = fs::read(&built.component)?;
    let mut build_id = None;
    if built.has_native_steps {
        // The id is computed after the build, because the build may have written the lock file.
        let id = identity::build_id(project)?;
        build_section::append(&mut component, &id);
        build_id = Some(id);
    }
    write_atomically(&component, output)
        .with_context(|| format!("cannot write `{}`", output.display()))?;
    Ok(build_id)
}

/// Prepares the project to run its native steps on this machine. This builds no component.
pub async fn prepare_steps(project: &Project) -> Result<PreparedSteps> {
    let project = project.clone();
    spawn_blocking(move || prepare_steps_blocking(&project)).await?
}

fn prepare_steps_blocking(project: &Project) -> Result<PreparedSteps> {
    let _lock = project.lock_and_unpack()?;
    let command = match project.language {
        Language::Rust => rust::step_command(project)?,
        Language::Python => python::step_command(project)?,
        Language::Typescript => typescript::step_command(project)?,
        Language::Go => go::step_command(project)?,
        Language::C | Language::Kotlin => bail!("{}", project.language.native_steps_hint()),
    };
    Ok(PreparedSteps {
        command,
        build: identity::build_id(project)?,
    })
}

/// Writes a file so that no reader sees half of it.
fn write_atomically(component: &[u8], output: &Path) -> Result<()> {
    let output = path::absolute(output)?;
    let folder = output.parent().context("it is not a file's name")?;
    fs::create_dir_all(folder)?;
    let unfinished = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(folder)?;
    fs::write(&unfinished, component)?;
    unfinished.persist(&output)?;
    Ok(())
}
