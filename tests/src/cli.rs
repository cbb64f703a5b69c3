//! Running the `reprise` binary.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::{assert_mentions, eventually, paths};

/// A command line, with an environment that holds only what the test put there.
#[derive(Clone)]
#[must_use]
pub struct Cli {
    /// `None` for the binary under test.
    program: Option<String>,
    folder: PathBuf,
    arguments: Vec<String>,
    variables: BTreeMap<String, String>,
    input: Vec<u8>,
}

impl Cli {
    pub(crate) fn new(home: &Path) -> Self {
        let cli = Self {
            program: None,
            folder: home.into(),
            arguments: Vec::new(),
            variables: BTreeMap::new(),
            input: Vec::new(),
        };
        let cli = match std::env::var("REPRISE_SDK") {
            Ok(checkout) => cli.env("REPRISE_SDK", &checkout),
            Err(_) => cli,
        };
        // Some tests stop a daemon while a step hangs.
        cli.env("HOME", &paths::text(home))
            .env("REPRISE_DRAIN_TIMEOUT", "1s")
            .env("REPRISE_CACHE", &paths::text(&paths::compile_cache()))
    }

    pub fn args(mut self, arguments: &[&str]) -> Self {
        self.arguments
            .extend(arguments.iter().map(|&argument| argument.into()));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.variables.insert(name.into(), value.into());
        self
    }

    /// Runs a script from the checkout in place of `reprise`, with an interpreter that is on the
    /// tests' own `PATH`.
    pub fn script(mut self, interpreter: &str, path: &str) -> Self {
        self.program = Some(interpreter.into());
        self.arguments
            .insert(0, paths::text(&paths::root().join(path)));
        self.env("PATH", &std::env::var("PATH").unwrap())
    }

    /// Runs another program, such as an earlier release of `reprise`.
    pub fn binary(self, path: &str) -> Self {
        Self {
            program: Some(path.into()),
            ..self
        }
    }

    /// Runs a line of shell, in which `reprise` is the binary under test.
    pub fn shell(mut self, line: &str) -> Self {
        self.program = Some("sh".into());
        self.arguments = vec![
            "-ec".into(),
            format!(r#"reprise() {{ "$REPRISE_BIN" "$@"; }}; {line}"#),
        ];
        self.env("REPRISE_BIN", &paths::text(&paths::binary()))
            .env("PATH", &std::env::var("PATH").unwrap())
    }

    /// Changes its working folder.
    pub fn within(self, folder: &Path) -> Self {
        Self {
            folder: folder.into(),
            ..self
        }
    }

    /// Gives it the tests' own environment, which compilers need, and the tools and crates that are
    /// already here.
    pub fn with_compilers(mut self) -> Self {
        self.variables
            .extend(std::env::vars().filter(|(name, _)| !name.starts_with("REPRISE_")));
        self.env("REPRISE_TOOLS", &paths::text(&paths::tools()))
            .env("CARGO_TARGET_DIR", &paths::text(&paths::project_target()))
            .env("CARGO_NET_OFFLINE", "true")
    }

    /// Has a shell run `commands`, such as `ulimit`, and then become `reprise`.
    pub fn after_shell(mut self, commands: &str) -> Self {
        self.program = Some("/bin/sh".into());
        let script = format!(r#"{commands}; exec "$0" "$@""#);
        self.arguments
            .splice(..0, ["-c".into(), script, paths::text(&paths::binary())]);
        self
    }

    pub fn stdin(self, input: impl Into<Vec<u8>>) -> Self {
        Self {
            input: input.into(),
            ..self
        }
    }

    /// Starts it in the background.
    pub fn spawn(&self) -> Process {
        // Files, because a pipe that nobody drains would block it.
        let [mut stdin, stdout, stderr] = [(); 3].map(|()| NamedTempFile::new().unwrap());
        stdin
            .write_all(&self.input)
            .and_then(|()| stdin.rewind())
            .unwrap();
        let mut command = self
            .program
            .as_ref()
            .map_or_else(|| Command::new(paths::binary()), Command::new);
        command
            .args(&self.arguments)
            .current_dir(&self.folder)
            .env_clear()
            .envs(&self.variables);
        command
            .stdin(stdin.into_file())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        Process {
            line: format!(
                "{} {}",
                self.program.as_deref().unwrap_or("reprise"),
                self.arguments.join(" ")
            ),
            child: command.spawn().unwrap(),
            stdout,
            stderr,
        }
    }

    /// It must succeed. Returns its standard output.
    #[track_caller]
    pub fn succeeds(&self) -> String {
        self.spawn().wait().success()
    }

    /// It must succeed, and print one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        self.spawn().wait().json()
    }

    /// It must fail with an error, not a crash, that holds each of the phrases.
    #[track_caller]
    pub fn fails_with(&self, phrases: &[&str]) {
        let output = self.spawn().wait();
        assert!(
            output
                .status
                .code()
                .is_some_and(|code| code != 0 && code != PANIC),
            "expected an error: {output:#?}"
        );
        assert_mentions(output.stderr, phrases);
    }
}

/// How a Rust program exits after a panic.
const PANIC: i32 = 101;

/// A command that has been started. Dropping it kills it, and shows its standard error if the test
/// is failing.
pub struct Process {
    line: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    /// What it has printed so far.
    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    pub fn has_exited(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn assert_running(&mut self) {
        let status = self.child.try_wait().unwrap();
        assert!(status.is_none(), "`{}` has ended: {status:?}", self.line);
    }

    #[track_caller]
    pub fn signal(&mut self, signal: Signal) {
        self.assert_running();
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Returns the peak resident memory, or the current memory on a system that reports no peak.
    pub fn peak_mebibytes(&self) -> u64 {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap_or_default();
        if let Some(peak) = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"))
        {
            return peak.trim().parse::<u64>().unwrap() >> 10;
        }
        let ps = Command::new("ps")
            .args(["-o", "rss=", "-p", &self.child.id().to_string()])
            .output()
            .expect("ps");
        String::from_utf8_lossy(&ps.stdout)
            .trim()
            .parse::<u64>()
            .unwrap()
            >> 10
    }

    #[track_caller]
    pub fn wait(&mut self) -> Output {
        let status = eventually(&format!("`{}` to end", self.line), || {
            self.child.try_wait().unwrap().ok_or("it runs")
        });
        Output {
            line: self.line.clone(),
            status,
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if it has already ended.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!(
                "---- standard error of `{}` ----\n{}",
                self.line,
                self.stderr()
            );
        }
    }
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into()
}

#[derive(Debug)]
pub struct Output {
    pub line: String,
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Returns the standard output, less its last line break.
    #[track_caller]
    pub fn success(&self) -> String {
        assert!(
            self.status.success(),
            "`{}` failed ({}):\n{}",
            self.line,
            self.status,
            self.stderr
        );
        self.stdout.trim_end_matches('\n').into()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        let Ok(value) = serde_json::from_str(&self.success()) else {
            panic!("expected one JSON value: {self:#?}")
        };
        value
    }
}
