//! How long an edit takes to go live under `reprise dev`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::daemon::http;
use crate::process::{Server, free_port, output, scratch};
use crate::{Options, verdict};

const EDITS: usize = 3;
const TIMEOUT: Duration = Duration::from_secs(600);

const PYTHON: &str = r#"from reprise import step, workflow


@step
def greet() -> str:
    return "STEP_WORD"


@workflow
def hello() -> str:
    return greet() + " WORKFLOW_WORD"
"#;

const TYPESCRIPT: &str = r#"import { step, workflow } from "reprise";

const greet = step("greet", () => {
  return "STEP_WORD";
});

workflow("hello", async () => (await greet()) + " WORKFLOW_WORD");
"#;

struct Language {
    name: &'static str,
    file: &'static str,
    source: &'static str,
}

const LANGUAGES: [Language; 2] = [
    Language {
        name: "python",
        file: "src/workflows.py",
        source: PYTHON,
    },
    Language {
        name: "typescript",
        file: "src/main.ts",
        source: TYPESCRIPT,
    },
];

pub fn edit_loop(options: &Options) -> Result<()> {
    for language in &LANGUAGES {
        // The baseline has its steps in WebAssembly, and compiles the whole component for each
        // edit.
        let mut baseline = Dev::start(
            options.baseline.as_ref().unwrap_or(&options.binary),
            language,
            &[],
        )?;
        let full = baseline.median(|dev| {
            fs::remove_dir_all(dev.folder.path().join("cache"))?;
            dev.workflow_word += 1;
            Ok(())
        })?;
        drop(baseline);

        let mut dev = Dev::start(&options.binary, language, &["--steps", "native"])?;
        let step = dev.median(|dev| {
            dev.step_word += 1;
            Ok(())
        })?;
        let workflow = dev.median(|dev| {
            dev.workflow_word += 1;
            Ok(())
        })?;
        let name = language.name;
        println!(
            "{name}: a full rebuild {full:.2} s, a native step {step:.2} s, workflow code \
             {workflow:.2} s"
        );
        verdict(
            &format!("{name}: an edit to a native step, over a full rebuild"),
            step / full,
            ..=0.1,
        );
        verdict(
            &format!("{name}: an edit to workflow code, over a full rebuild"),
            workflow / full,
            ..=1.0 / 3.0,
        );
    }
    Ok(())
}

struct Dev<'a> {
    _server: Server,
    folder: tempfile::TempDir,
    project: PathBuf,
    language: &'a Language,
    address: String,
    step_word: u32,
    workflow_word: u32,
}

impl<'a> Dev<'a> {
    fn start(binary: &Path, language: &'a Language, flags: &[&str]) -> Result<Self> {
        let folder = scratch()?;
        let project = folder.path().join("edits");
        output(
            Command::new(binary)
                .arg("new")
                .arg(&project)
                .args(["--lang", language.name])
                .args(flags),
        )?;
        fs::write(project.join(language.file), source(language, 0, 0))?;

        let address = format!("127.0.0.1:{}", free_port()?);
        let mut command = Command::new(binary);
        command
            .args(["dev", "--listen", &address])
            .current_dir(&project)
            .stderr(Stdio::null());
        let server = Server::start(command.env("REPRISE_CACHE", folder.path().join("cache")))?;
        let dev = Self {
            _server: server,
            folder,
            project,
            language,
            address,
            step_word: 0,
            workflow_word: 0,
        };
        dev.wait_until_live()?;
        Ok(dev)
    }

    /// The median time, in seconds, from saving an edit until a new run shows it.
    fn median(&mut self, mut edit: impl FnMut(&mut Self) -> Result<()>) -> Result<f64> {
        let mut times = Vec::new();
        for _ in 0..EDITS {
            // The work that the last edit began may go on after that edit is live.
            std::thread::sleep(Duration::from_secs(3));
            edit(self)?;
            let began = Instant::now();
            fs::write(
                self.project.join(self.language.file),
                source(self.language, self.step_word, self.workflow_word),
            )?;
            self.wait_until_live()?;
            times.push(began.elapsed().as_secs_f64());
        }
        times.sort_by(f64::total_cmp);
        Ok(times[EDITS / 2])
    }

    fn wait_until_live(&self) -> Result<()> {
        let expected = format!("step{} workflow{}", self.step_word, self.workflow_word);
        let http = http()?;
        let run = || -> Result<Value> {
            let request = http.post(format!("http://{}/v1/runs?wait=30s", self.address));
            Ok(serde_json::from_slice(
                &request
                    .body(json!({"workflow": "hello"}).to_string())
                    .send()?
                    .bytes()?,
            )?)
        };
        let began = Instant::now();
        while !run().is_ok_and(|run| run["output"] == expected) {
            ensure!(
                began.elapsed() < TIMEOUT,
                "the edit never went live in {}",
                self.project.display()
            );
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }
}

fn source(language: &Language, step_word: u32, workflow_word: u32) -> String {
    let source = language
        .source
        .replace("STEP_WORD", &format!("step{step_word}"));
    source.replace("WORKFLOW_WORD", &format!("workflow{workflow_word}"))
}
