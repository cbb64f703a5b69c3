//! Turns a project's folder into a component. Each language has a module with a function `build`, and
//! with `step_command` if it has native steps.
//!
//! All of it blocks, so async code calls [`Project::build`], which has a thread for it.

mod c;
mod compiled;
pub mod embedded;
mod go;
mod identity;
mod language;
mod python;
mod rust;
mod script;
pub mod sources;
mod tool;
mod typescript;
mod watch;
mod wrap;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{env, path};

use anyhow::{Context as _, Result, bail};
use reprise_core::{BuildId, Name};
use reprise_engine::sandbox::build_section;
use serde::Deserialize;
use tokio::task::spawn_blocking;

pub use self::language::Language;
pub use self::watch::Watcher;

/// Inside a project, for all that `reprise` puts there.
const HOME: &str = ".reprise-sdk";

#[derive(Clone)]
pub struct Project {
    /// An absolute path.
    pub folder: PathBuf,
    pub language: Language,
    /// For the language's compiler.
    pub arguments: Vec<String>,
    /// Variables that its tools and steps must not inherit.
    pub hidden_variables: Vec<String>,
}

/// What a language's build gives.
struct Built {
    component: PathBuf,
    has_native_steps: bool,
}

/// How to start a project's step process.
#[derive(Deserialize)]
pub struct StepCommand {
    /// The program, and then its arguments.
    pub command: Vec<String>,
    #[serde(default)]
    pub env: BTreeMap<String, String>,
}

impl Project {
    pub fn open(folder: &Path) -> Result<Self> {
        let language = Language::of(folder)?;
        Ok(Self {
            language,
            folder: folder.canonicalize()?,
            arguments: Vec::new(),
            hidden_variables: Vec::new(),
        })
    }

    /// The nearest project that holds this file or folder.
    pub fn enclosing(path: &Path) -> Option<Self> {
        path.canonicalize()
            .ok()?
            .ancestors()
            .find_map(|folder| Self::open(folder).ok())
    }

    pub fn component_name(&self) -> Result<Name> {
        identity::component_name(self)
    }

    pub async fn build_id(&self) -> Result<BuildId> {
        let project = self.clone();
        spawn_blocking(move || identity::build_id(&project)).await?
    }

    /// The name of its folder.
    pub fn name(&self) -> String {
        self.folder.file_name().map_or("component".into(), |name| {
            name.to_string_lossy().into_owned()
        })
    }

    /// Where its component goes, from its folder.
    pub fn dist(&self) -> PathBuf {
        format!("dist/{}.wasm", self.name()).into()
    }

    /// Puts this binary's WIT and SDK where the compiler and the editor look for them.
    pub fn unpack_sdk(&self) -> Result<()> {
        embedded::unpack("wit", &self.home())?;
        for folder in ["sdk", "clients"] {
            embedded::unpack(&format!("{folder}/{}", self.language.name()), &self.home())?;
        }
        embedded::write(&self.home().join(".gitignore"), b"*\n")
    }

    /// Builds the component, and returns its build id if it has native steps. A failed build leaves the last file in place.
    pub async fn build(&self, output: &Path) -> Result<Option<BuildId>> {
        let (project, output) = (self.clone(), output.to_owned());
        spawn_blocking(move || project.build_blocking(&output)).await?
    }

    fn build_blocking(&self, output: &Path) -> Result<Option<BuildId>> {
        let _alone = self.lock_and_unpack()?;
        let built = match self.language {
            Language::Rust => rust::build(self)?,
            Language::Python => python::build(self)?,
            Language::Typescript => typescript::build(self)?,
            Language::Go => go::build(self)?,
            Language::C => Built {
                component: c::build(self)?,
                has_native_steps: false,
            },
        };
        let mut component = fs::read(&built.component)?;
        let mut build_id = None;
        if built.has_native_steps {
            // Only now, because the build may have written the lock file.
            build_section::append(&mut component, build_id.insert(identity::build_id(self)?));
        }
        publish(&component, output)
            .with_context(|| format!("cannot write `{}`", output.display()))?;
        Ok(build_id)
    }

    /// Gets the project ready to run its native steps on this machine. It builds no component.
    pub async fn prepare_steps(&self) -> Result<(StepCommand, BuildId)> {
        let project = self.clone();
        spawn_blocking(move || project.prepare_steps_blocking()).await?
    }

    fn prepare_steps_blocking(&self) -> Result<(StepCommand, BuildId)> {
        let _alone = self.lock_and_unpack()?;
        let command = match self.language {
            Language::Rust => rust::step_command(self)?,
            Language::Python => python::step_command(self)?,
            Language::Typescript => typescript::step_command(self)?,
            Language::Go => go::step_command(self)?,
            Language::C => bail!("{}", self.language.how_to_go_native()),
        };
        Ok((command, identity::build_id(self)?))
    }

    fn lock_and_unpack(&self) -> Result<File> {
        let alone = lock(&self.home())?;
        self.unpack_sdk()?;
        fs::create_dir_all(self.scratch())?;
        Ok(alone)
    }

    fn home(&self) -> PathBuf {
        self.folder.join(HOME)
    }

    fn sdk(&self) -> PathBuf {
        self.home().join("sdk").join(self.language.name())
    }

    /// For generated code, and the steps on the way to the component.
    pub fn scratch(&self) -> PathBuf {
        self.home().join("build")
    }

    /// Where compilers are installed.
    fn tools(&self) -> Result<PathBuf> {
        match env::var_os("REPRISE_TOOLS").filter(|shared| !shared.is_empty()) {
            Some(shared) => Ok(path::absolute(shared)?),
            None => Ok(self.home().join("tools")),
        }
    }
}

/// Creates a folder, and keeps other builds out of it until the file is dropped.
fn lock(folder: &Path) -> Result<File> {
    let file = fs::create_dir_all(folder).and_then(|()| File::create(folder.join(".lock")));
    let file = file.with_context(|| format!("cannot write in `{}`", folder.display()))?;
    file.lock()?;
    Ok(file)
}

/// The files that a release ships beside its binary. A binary that Cargo has installed has none.
fn bundled() -> Result<PathBuf> {
    Ok(env::current_exe()?
        .canonicalize()?
        .with_file_name("bundled"))
}

/// Writes a file so that no reader sees half of it.
fn publish(component: &[u8], output: &Path) -> Result<()> {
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
