//! Turns a project's folder into a component. Each language has a module with one function, `build`.
//!
//! All of it blocks, so async code calls [`Project::build`], which has a thread for it.

mod c;
pub mod embedded;
mod go;
mod language;
mod python;
mod rust;
pub mod sources;
mod tool;
mod typescript;
mod watch;
mod wrap;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::{env, path};

use anyhow::{Context as _, Result};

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
}

impl Project {
    pub fn open(folder: &Path) -> Result<Self> {
        Ok(Self { language: Language::of(folder)?, folder: folder.canonicalize()?, arguments: Vec::new() })
    }

    /// The name of its folder.
    pub fn name(&self) -> String {
        self.folder.file_name().map_or("component".into(), |name| name.to_string_lossy().into_owned())
    }

    /// Where its component goes, from its folder.
    pub fn dist(&self) -> PathBuf {
        format!("dist/{}.wasm", self.name()).into()
    }

    /// Puts this binary's WIT and SDK where the compiler and the editor look for them.
    pub fn unpack_sdk(&self) -> Result<()> {
        embedded::unpack("wit", &self.home())?;
        embedded::unpack(&format!("sdk/{}", self.language.name()), &self.home())?;
        embedded::write(&self.home().join(".gitignore"), b"*\n")
    }

    /// Builds the component. A build that fails leaves the last one in place.
    pub async fn build(&self, output: &Path) -> Result<()> {
        let (project, output) = (self.clone(), output.to_owned());
        tokio::task::spawn_blocking(move || project.build_blocking(&output)).await?
    }

    fn build_blocking(&self, output: &Path) -> Result<()> {
        let _alone = lock(&self.home())?;
        self.unpack_sdk()?;
        fs::create_dir_all(self.scratch())?;
        let component = match self.language {
            Language::Rust => rust::build(self)?,
            Language::Python => python::build(self)?,
            Language::Typescript => typescript::build(self)?,
            Language::Go => go::build(self)?,
            Language::C => c::build(self)?,
        };
        publish(&component, output).with_context(|| format!("cannot write `{}`", output.display()))
    }

    fn home(&self) -> PathBuf {
        self.folder.join(HOME)
    }

    fn sdk(&self) -> PathBuf {
        self.home().join("sdk").join(self.language.name())
    }

    /// For generated code, and the steps on the way to the component.
    fn scratch(&self) -> PathBuf {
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

/// Copies a file so that no reader sees half of it.
fn publish(component: &Path, output: &Path) -> Result<()> {
    let output = path::absolute(output)?;
    let folder = output.parent().context("it is not a file's name")?;
    fs::create_dir_all(folder)?;
    let unfinished = tempfile::NamedTempFile::new_in(folder)?;
    fs::copy(component, &unfinished)?;
    unfinished.persist(&output)?;
    Ok(())
}
