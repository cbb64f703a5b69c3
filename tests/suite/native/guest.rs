//! The project in `tests/native-guest`, built twice. The two builds differ in what the step
//! `version` returns.

use std::fs;
use std::sync::LazyLock;

use reprise_tests::{
    Cli, Daemon, Process, Rig, Run, Value, checkout, json, kept_folder, wait_until,
};

pub static FIRST: LazyLock<Guest> = LazyLock::new(|| Guest::build("first"));
pub static SECOND: LazyLock<Guest> = LazyLock::new(|| Guest::build("second"));

pub struct Guest {
    pub folder: String,
    pub component: String,
    pub build: String,
}

impl Guest {
    fn build(version: &str) -> Self {
        let folder = kept_folder(&format!("native-guest-{version}"));
        copy_sources(&folder, version);
        let built = Rig::folder()
            .bare_cli(&["build", &folder, "--json"])
            .with_compilers()
            .json();
        let text = |key: &str| built[key].as_str().unwrap().to_owned();
        Self {
            component: text("file"),
            build: text("build"),
            folder,
        }
    }

    /// Starts a worker, and waits until its step process is ready.
    pub fn worker(&self, rig: &Rig, flags: &[&str]) -> Process {
        let worker = for_steps(rig, &["worker", &self.folder])
            .args(flags)
            .spawn();
        says(&worker, "is serving");
        worker
    }
}

pub fn copy_sources(folder: &str, version: &str) {
    fs::create_dir_all(format!("{folder}/src")).unwrap();
    for file in ["pyproject.toml", "src/workflows.py"] {
        let text = fs::read_to_string(checkout().join("tests/native-guest").join(file)).unwrap();
        fs::write(
            format!("{folder}/{file}"),
            text.replace(r#""first""#, &format!("{version:?}")),
        )
        .unwrap();
    }
}

/// A command that can start the guest's step process.
pub fn for_steps(rig: &Rig, arguments: &[&str]) -> Cli {
    rig.cli(arguments)
        .with_compilers()
        .env("FILES", &rig.files.path(""))
}

#[track_caller]
pub fn says(process: &Process, phrase: &str) {
    wait_until(
        &format!("`{phrase}`"),
        || process.stderr(),
        |printed| printed.contains(phrase),
    );
}

/// Starts a run of one step.
#[track_caller]
pub fn start_step<'a>(
    daemon: &'a Daemon,
    id: &str,
    step: &str,
    input: impl Into<Value>,
) -> Run<'a> {
    daemon.start(id, "run_step", json!({"step": step, "input": input.into()}))
}

/// Waits until the run's step is as wanted, and returns that wait.
#[track_caller]
pub fn step_is(run: &Run, what: &str, wanted: impl Fn(&Value) -> bool) -> Value {
    wait_until(
        &format!("the step {what}"),
        || run.waits_for("step"),
        wanted,
    )
}
