//! The parts of WebAssembly that other languages need: GC, exceptions, tables and composition.
//! Each test puts a little WebAssembly text into `component.wat`, which explains its workflows.

mod composed;
mod exceptions;
mod gc;
mod growth;

use std::sync::atomic::{AtomicU64, Ordering};

use reprise_tests::{Daemon, Rig, Run, Value, assert_mentions, json};

/// Returns a component that has this code, and is composed with this many libraries.
fn component(code: &str, libraries: usize) -> Vec<u8> {
    let mut instances = String::new();
    for next in 0..libraries {
        instances += &format!(
            r#"(instance $library{} (instantiate $library
                   (with "next" (func $library{next} "call"))))"#,
            next + 1
        );
    }
    let text = include_str!("component.wat")
        .replace(";; LIBRARIES", &instances)
        .replace("LAST_LIBRARY", &format!("library{libraries}"))
        .replace(";; CODE", code);
    wat::parse_str(text).unwrap()
}

struct Setup {
    daemon: Daemon,
    rig: Rig,
}

impl Setup {
    /// Starts a daemon that replays at every turn, and gives an instance 16 MiB.
    fn new() -> Self {
        Self::with("memory_bytes = 16777216", &["--replay-every-turn"])
    }

    fn with(limits: &str, flags: &[&str]) -> Self {
        let rig = Rig::folder();
        let config = rig
            .files
            .write("limits.toml", format!("[limits]\n{limits}"));
        let daemon = rig.daemon(&[&["--config", &config], flags].concat());
        Self { daemon, rig }
    }

    fn deploy(&self, code: &str) {
        self.deploy_file(component(code, 0));
    }

    fn deploy_file(&self, file: Vec<u8>) {
        self.daemon.post("/v1/components").body(file).ok();
    }

    #[track_caller]
    fn assert_refused(&self, file: Vec<u8>, phrases: &[&str]) {
        let path = self.rig.files.write("refused.wasm", file);
        self.rig.cli(&["deploy", &path]).fails_with(phrases);
    }

    fn start(&self, workflow: &str) -> Run<'_> {
        self.start_with(workflow, json!({"retries": 0}))
    }

    fn start_with(&self, workflow: &str, step_options: Value) -> Run<'_> {
        static RUNS: AtomicU64 = AtomicU64::new(0);
        let id = format!("run-{}", RUNS.fetch_add(1, Ordering::Relaxed));
        self.daemon.start(&id, workflow, step_options)
    }

    /// Asserts that the deployed code stops a state's run, and fails a step.
    #[track_caller]
    fn assert_over_limit(&self, phrases: &[&str]) {
        let in_state = self.start("state").stops_as("RESUMABLE")["failure"].take();
        for failure in [in_state, self.start("step").failure()] {
            assert_eq!(failure["kind"], "limit", "{failure:#}");
            assert_mentions(&failure["message"], phrases);
        }
    }
}
