//! `reprise doctor`. It changes no run, and takes no partition.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use futures::future::join_all;
use reprise_core::{ErrorKind, Json};
use rustix::process::{Resource, getrlimit};
use serde::Serialize;
use tokio::process::Command;
use tokio::time::timeout;

use crate::client::{Client, Request};
use crate::config::{Flags, Settings};
use crate::host;
use crate::output::describe::count;
use crate::output::{self, Line, Table};

const LEAST_OPEN_FILES: u64 = 8192;
const LEAST_FREE_BYTES: u64 = 1 << 30;
const PATIENCE: Duration = Duration::from_secs(20);

/// What each language's build needs, how to ask for its version, and how to get it.
const TOOLCHAINS: [(&str, &[&str], &str); 4] = [
    (
        "Rust",
        &["cargo", "--version"],
        "install Rust from https://rustup.rs",
    ),
    (
        "Python and C",
        &["python3", "--version"],
        "install Python 3 with its venv module",
    ),
    (
        "TypeScript",
        &["node", "--version"],
        "install Node.js from https://nodejs.org",
    ),
    (
        "Go",
        &["go", "version"],
        "install Go from https://go.dev/dl",
    ),
];

#[derive(Serialize)]
struct Report {
    checks: Vec<Check>,
}

#[derive(Serialize)]
struct Check {
    name: &'static str,
    verdict: Verdict,
    detail: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    /// Reprise works, but not at its best or not for every language.
    Warning,
    Failed,
}

impl Check {
    fn new(name: &'static str, if_not: Verdict, outcome: Result<String>) -> Self {
        let (verdict, detail) = outcome.map_or_else(
            |error| (if_not, format!("{error:#}")),
            |ok| (Verdict::Ok, ok),
        );
        Self {
            name,
            verdict,
            detail,
        }
    }
}

pub async fn run(flags: Flags) -> Result<()> {
    let client = Client::new(Settings::load(flags)?);
    let settings = &*client.settings;
    let mut checks = vec![match settings.server {
        Some(_) => Check::new("server", Verdict::Failed, in_time(server(&client)).await),
        None => Check::new("store", Verdict::Failed, in_time(store(settings)).await),
    }];
    if settings.server.is_none() && Path::new(&settings.store).is_dir() {
        checks.push(Check::new(
            "disk",
            Verdict::Warning,
            free_space(&settings.store),
        ));
    }
    checks.push(Check::new(
        "sandbox",
        Verdict::Failed,
        host::loader(settings).map(|_| "it starts".into()),
    ));
    checks.push(Check::new("cache", Verdict::Warning, cache(settings)));
    checks.push(Check::new("open files", Verdict::Warning, open_files()));
    let toolchains = TOOLCHAINS.map(async |(name, command, remedy)| {
        Check::new(
            name,
            Verdict::Warning,
            in_time(version(command)).await.context(remedy),
        )
    });
    checks.extend(join_all(toolchains).await);

    let report = Report { checks };
    output::view(settings, &Json::of(&report), || Ok(table(&report.checks)))?;
    let failed = report
        .checks
        .iter()
        .filter(|check| check.verdict == Verdict::Failed)
        .count();
    ensure!(failed == 0, "{} failed", count(failed, "check"));
    Ok(())
}

async fn in_time(check: impl Future<Output = Result<String>>) -> Result<String> {
    timeout(PATIENCE, check)
        .await
        .with_context(|| format!("there was no answer in {PATIENCE:?}"))?
}

async fn server(client: &Client) -> Result<String> {
    let identity: serde_json::Value = client.decode(Request::get(&["whoami"])).await?;
    Ok(format!(
        "it knows you as {}, with the role {}",
        identity["name"], identity["role"]
    ))
}

async fn store(settings: &Settings) -> Result<String> {
    let location = &settings.store;
    let store = match host::open_store(settings, false).await {
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|error: &reprise_core::Error| error.kind == ErrorKind::NotFound) =>
        {
            return Ok(format!(
                "there is none at {location} yet; the first deploy or run makes it"
            ));
        }
        opened => opened?,
    };
    store
        .check_conditional_writes(&format!("{:016x}", rand::random::<u64>()))
        .await?;
    if Path::new(location).is_dir() {
        tempfile::tempfile_in(location).with_context(|| format!("cannot write in {location}"))?;
    }
    store.revisions(0).await?;
    let daemon = store
        .find_daemon()
        .await?
        .map_or("no daemon".into(), |daemon| daemon.address);
    Ok(format!(
        "{location}, with {}, served by {daemon}",
        count(store.partitions() as usize, "partition")
    ))
}

fn free_space(folder: &str) -> Result<String> {
    let disk = rustix::fs::statvfs(folder)?;
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    ensure!(
        free >= LEAST_FREE_BYTES,
        "only {} MiB are free; make room, or set a retention period",
        free >> 20
    );
    Ok(format!("{} GiB free", free >> 30))
}

fn cache(settings: &Settings) -> Result<String> {
    const REMEDY: &str = "every start compiles its components again; set REPRISE_CACHE to a folder that you can write";
    let folder = settings.cache.as_ref().context(REMEDY)?;
    std::fs::create_dir_all(folder)
        .and_then(|()| tempfile::tempfile_in(folder))
        .context(REMEDY)?;
    Ok(folder.display().to_string())
}

fn open_files() -> Result<String> {
    match getrlimit(Resource::Nofile).current {
        Some(limit) if limit < LEAST_OPEN_FILES => {
            bail!(
                "{limit}, and each waiting client holds one; raise it with `ulimit -n`, or LimitNOFILE in systemd"
            )
        }
        limit => Ok(limit.map_or("no limit".into(), |limit| limit.to_string())),
    }
}

async fn version(command: &[&str]) -> Result<String> {
    let output = Command::new(command[0])
        .args(&command[1..])
        .stdin(Stdio::null())
        .kill_on_drop(true)
        .output()
        .await;
    let output = output.with_context(|| format!("cannot start `{}`", command[0]))?;
    ensure!(output.status.success(), "`{}` failed", command.join(" "));
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

fn table(checks: &[Check]) -> Vec<Line> {
    let mut table = Table::default();
    for Check {
        name,
        verdict,
        detail,
    } in checks
    {
        let verdict = match verdict {
            Verdict::Ok => Line::new().dim("ok"),
            Verdict::Warning => Line::new().bold("warning"),
            Verdict::Failed => Line::new().red("failed"),
        };
        table.row([verdict, name.into(), detail.into()]);
    }
    table.into_lines()
}
