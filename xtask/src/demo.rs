//! `cargo xtask demo`: a run survives `kill -9`.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::process::Run;
use crate::{guests, paths, tools};

const STEPS: usize = 10;
const KILL_AFTER: usize = 4;
const START_TIMEOUT: Duration = Duration::from_secs(120);

pub fn run() -> Result<()> {
    println!("Building the host and the Rust example. The first time takes some minutes.\n");
    guests::build(&["rust"])?;
    let demo = Demo::prepare()?;

    println!("\n1. Start the host on an empty folder, and deploy guest-examples/rust.");
    let host = demo.serve()?;
    demo.reprise(&["deploy"])
        .arg(paths::root().join("guest-examples/dist/rust.wasm"))
        .read()?;

    println!(
        "\n2. Start the workflow `demo`. Each of its {STEPS} slow steps appends a line to a file."
    );
    let input = format!(r#"{{"log": "/files/log", "steps": {STEPS}}}"#);
    demo.reprise(&["start", "demo", "--id", "demo", "--input", &input])
        .read()?;
    (1..=KILL_AFTER).try_for_each(|step| demo.await_step(step))?;

    println!("\n3. Kill the host with SIGKILL, in the middle of the run.");
    drop(host);
    println!(
        "   The file has {} of {STEPS} lines.",
        demo.log()?.lines().count()
    );

    println!("\n4. Start the host again. It takes up the run by itself.");
    let _host = demo.serve()?;
    (KILL_AFTER + 1..=STEPS).try_for_each(|step| demo.await_step(step))?;
    println!(
        "   The run succeeded, with the output {}.",
        demo.reprise(&["output", "demo"]).read()?
    );

    println!("\n5. Count the lines in the file.");
    demo.count_lines()?;
    println!("\nNo recorded step ran twice. To see what was recorded:\n");
    println!(
        "   {} history demo --store {}",
        demo.binary.display(),
        demo.folder.join("store").display()
    );
    Ok(())
}

struct Demo {
    binary: PathBuf,
    folder: PathBuf,
}

/// A daemon, which gets SIGKILL when this is dropped.
struct Host(Child);

impl Drop for Host {
    fn drop(&mut self) {
        // Either fails only if it has already ended.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Demo {
    fn prepare() -> Result<Self> {
        let demo = Self {
            binary: tools::host()?,
            folder: paths::target().join("demo"),
        };
        if demo.folder.exists() {
            fs::remove_dir_all(&demo.folder)?;
        }
        fs::create_dir_all(demo.folder.join("files"))?;
        Ok(demo)
    }

    fn reprise(&self, arguments: &[&str]) -> Command {
        let mut reprise = Command::new(&self.binary);
        // The user's own settings could point it at a real store or server.
        reprise
            .env_clear()
            .env("REPRISE_STORE", "store")
            .env("REPRISE_CACHE", self.folder.join("cache"));
        reprise.current_dir(&self.folder).args(arguments);
        reprise
    }

    fn serve(&self) -> Result<Host> {
        let log = self.folder.join("host.log");
        let mut serve = self.reprise(&[
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--mount",
            "files:/files",
        ]);
        let mut host = Host(
            serve
                .stderr(File::create(&log)?)
                .spawn()
                .context("cannot start the host")?,
        );
        let began = Instant::now();
        while !fs::read_to_string(&log)?.contains("listening on") {
            if host.0.try_wait()?.is_some() || began.elapsed() > START_TIMEOUT {
                bail!("the host did not start:\n{}", fs::read_to_string(&log)?);
            }
            sleep(Duration::from_millis(20));
        }
        println!("   The host is process {}.", host.0.id());
        Ok(host)
    }

    fn await_step(&self, step: usize) -> Result<()> {
        let name = if step == 1 {
            "work".into()
        } else {
            format!("work_{}", step - 1)
        };
        self.reprise(&["output", "demo", "--step", &name]).read()?;
        println!("   Step {step} is recorded.");
        Ok(())
    }

    fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(self.folder.join("files/log"))?)
    }

    fn count_lines(&self) -> Result<()> {
        let log = self.log()?;
        let mut repeats = 0;
        for step in 1..=STEPS {
            match log
                .lines()
                .filter(|line| *line == format!("step {step}"))
                .count()
            {
                1 => println!("   Step {step} ran once."),
                2 if step > KILL_AFTER => {
                    repeats += 1;
                    println!(
                        "   Step {step} ran twice: the host died after its work, and before its \
                         record."
                    );
                }
                times => bail!("step {step} ran {times} times"),
            }
        }
        ensure!(
            repeats <= 1,
            "{repeats} steps ran twice, but only one can have been under way"
        );
        Ok(())
    }
}
