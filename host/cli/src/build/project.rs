//! A project's folder, and where a build keeps its files there.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::{env, path};

use anyhow::{Context as _, Result};
use serde::Deserialize;

use super::embedded;
use super::language::Language;

/// The folder in a project that holds the SDK, the tools and the intermediate files.
const HOME: &str = ".reprise-sdk";

#[derive(Clone)]
pub struct Project {
    /// An absolute path.
    pub folder: PathBuf,
    pub language: Language,
    /// Extra arguments for the language's compiler.
    pub arguments: Vec<String>,
    /// Variables that the project's tools and steps must not inherit.
    pub hidden_variables: Vec<String>,
}

/// The result of a language's `build` function.
pub(super) struct Built {
    pub component: PathBuf,
    pub has_native_steps: bool,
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

    /// Returns the nearest project that contains this file or folder.
    pub fn enclosing(path: &Path) -> Option<Self> {
        path.canonicalize()
            .ok()?
            .ancestors()
            .find_map(|folder| Self::open(folder).ok())
    }

    /// Returns the name of the project's folder.
    pub fn name(&self) -> String {
        match self.folder.file_name() {
            Some(name) => name.to_string_lossy().into_owned(),
            None => "component".into(),
        }
    }

    /// Returns the default path of the component, relative to the project's folder.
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

    /// Prepares the project for a build. Other builds wait until the returned file is dropped.
    pub(super) fn lock_and_unpack(&self) -> Result<File> {
        let lock = lock(&self.home())?;
        self.unpack_sdk()?;
        fs::create_dir_all(self.scratch())?;
        Ok(lock)
    }

    pub(super) fn home(&self) -> PathBuf {
        self.folder.join(HOME)
    }

    pub(super) fn sdk(&self) -> PathBuf {
        self.home().join("sdk").join(self.language.name())
    }

    /// Returns the folder for generated code and intermediate files.
    pub fn scratch(&self) -> PathBuf {
        self.home().join("build")
    }

    /// Returns the folder where compilers are installed.
    pub(super) fn tools(&self) -> Result<PathBuf> {
        match env::var_os("REPRISE_TOOLS").filter(|shared| !shared.is_empty()) {
            Some(shared) => Ok(path::absolute(shared)?),
            None => Ok(self.home().join("tools")),
        }
    }
}

/// Creates a folder, and keeps other builds out of it until the returned file is dropped.
pub(super) fn lock(folder: &Path) -> Result<File> {
    let file = fs::create_dir_all(folder).and_then(|()| File::create(folder.join(".lock")));
    let file = file.with_context(|| format!("cannot write in `{}`", folder.display()))?;
    file.lock()?;
    Ok(file)
}

/// Returns the folder that a release ships beside its binary. It does not exist if Cargo installed
/// the binary.
pub(super) fn bundled() -> Result<PathBuf> {
    Ok(env::current_exe()?
        .canonicalize()?
        .with_file_name("bundled"))
}
