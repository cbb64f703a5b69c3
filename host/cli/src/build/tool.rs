//! Runs and installs the programs that a build needs.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context as _, Result, anyhow, ensure};

use super::project::{Project, lock};
use crate::output::{self, Line, Spinner};

pub const INSTALL_PYTHON: &str =
    "install Python 3 with its venv module (python3-venv on Debian and Ubuntu)";

/// A program that runs in a project's folder.
pub struct Tool {
    command: Command,
    install_hint: &'static str,
}

impl Tool {
    /// `install_hint` says what to install if the program is missing.
    pub fn new(project: &Project, program: impl AsRef<OsStr>, install_hint: &'static str) -> Self {
        let mut command = Command::new(program);
        command.current_dir(&project.folder).stdin(Stdio::null());
        for name in &project.hidden_variables {
            command.env_remove(name);
        }
        Self {
            command,
            install_hint,
        }
    }

    pub fn arg(self, argument: impl AsRef<OsStr>) -> Self {
        self.args([argument])
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Runs the program and shows its output. `doing` describes the work, like "compiling shop".
    pub fn run(self, doing: &str) -> Result<()> {
        self.run_into(doing, None)
    }

    /// Like [`Self::run`], but redirects the standard output if `stdout` is given.
    pub fn run_into(mut self, doing: &str, stdout: Option<Stdio>) -> Result<()> {
        let _spinner = Spinner::new(doing);
        let (printed, writer) = io::pipe()?;
        self.command
            .stdout(stdout.unwrap_or(writer.try_clone()?.into()))
            .stderr(writer);
        let mut child = self
            .command
            .spawn()
            .map_err(|error| self.cannot_start(&error))?;
        // The command holds the pipe's write end, and reading ends only when that is closed.
        drop(self);
        relay(printed);
        let status = child.wait()?;
        ensure!(status.success(), "{doing} failed ({status})");
        Ok(())
    }

    /// Runs the program without showing anything, and returns its trimmed standard output.
    pub fn read(mut self) -> Result<String> {
        let output = self
            .command
            .output()
            .map_err(|error| self.cannot_start(&error))?;
        let stderr = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "`{}` failed: {}",
            self.command.get_program().display(),
            stderr.trim()
        );
        Ok(String::from_utf8_lossy(&output.stdout).trim().into())
    }

    fn cannot_start(&self, error: &io::Error) -> anyhow::Error {
        let program = self.command.get_program().display();
        match error.kind() {
            ErrorKind::NotFound => anyhow!("cannot find `{program}`; {}", self.install_hint),
            _ => anyhow!("cannot start `{program}`: {error}"),
        }
    }
}

fn relay(printed: impl Read) {
    for line in BufReader::new(printed).split(b'\n').map_while(Result::ok) {
        output::progress(Line::new().plain(console::strip_ansi_codes(
            String::from_utf8_lossy(&line).trim_end(),
        )));
    }
}

/// Calls `install` to fill an empty folder, unless that has been done before. `name` should include
/// the tool's version.
pub fn install_once(
    project: &Project,
    name: &str,
    install: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    let tools = project.tools()?;
    let _lock = lock(&tools)?;
    let folder = tools.join(name);
    // The marker contains the folder's path, because a virtual environment stops working when it is
    // moved.
    let marker = folder.join(".installed");
    let location = folder.as_os_str().as_encoded_bytes();
    if !fs::read(&marker).is_ok_and(|installed_at| installed_at == location) {
        if folder.exists() {
            fs::remove_dir_all(&folder)?;
        }
        fs::create_dir(&folder)?;
        install(&folder)?;
        fs::write(marker, location)?;
    }
    Ok(folder)
}

/// Installs a package from PyPI in its own virtual environment, and returns that environment's
/// `bin` folder.
pub fn from_pypi(project: &Project, package: &str, version: &str) -> Result<PathBuf> {
    let environment = install_once(project, &format!("{package}-{version}"), |folder| {
        let doing = format!("installing {package} {version}");
        output::progress(doing.as_str().into());
        let create = Tool::new(project, "python3", INSTALL_PYTHON)
            .args(["-m", "venv"])
            .arg(folder);
        create.run(&doing).context(INSTALL_PYTHON)?;
        Tool::new(project, folder.join("bin/python"), INSTALL_PYTHON)
            .args([
                "-m",
                "pip",
                "install",
                "--quiet",
                "--disable-pip-version-check",
                &format!("{package}=={version}"),
            ])
            .run(&doing)
    })?;
    Ok(environment.join("bin"))
}
