//! `reprise doctor`. It changes no run, and takes no partition.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use futures::future::join_all;
use reprise_core::{ErrorKind, Json};
use reprise_engine::store::Store;
use rustix::process::{Resource, getrlimit};
use serde::Serialize;
use tokio::process::Command;
use tokio::time::timeout;

use crate::client::{Client, Request};
use crate::config::{Flags, Settings};
use crate::host;
use crate::output::describe::count;
use crate::output::{self, Line, Table};

const MIN_OPEN_FILES: u64 = 8192;
const MIN_FREE_BYTES: u64 = 1 << 30;
const CHECK_TIMEOUT: Duration = Duration::from_secs(20);

/// A tool that the builds of some languages need.
struct Toolchain {
    languages: &'static str,
    version_command: &'static [&'static str],
    install_hint: &'static str,
}

const TOOLCHAINS: [Toolchain; 4] = [
    Toolchain {
        languages: "Rust",
        version_command: &["cargo", "--version"],
        install_hint: "install Rust from https://rustup.rs",
    },
    Toolchain {
        languages: "Python and C",
        version_command: &["python3", "--version"],
        install_hint: "install Python 3 with its venv module",
    },
    Toolchain {
        languages: "TypeScript",
        version_command: &["node", "--version"],
        install_hint: "install Node.js from https://nodejs.org",
    },
    Toolchain {
        languages: "Go",
        version_command: &["go", "version"],
        install_hint: "install Go from https://go.dev/dl",
    },
];

#[derive(Serialize)]
struct Report {
    checks: Vec<Check>,
}

#[derive(Serialize)]
struct Check {
    name: &'static str,
    #[serde(rename = "verdict")]
    status: CheckStatus,
    detail: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum CheckStatus {
    Ok,
    /// Reprise works, but with lower performance or not for every language.
    Warning,
    Failed,
}

impl Check {
    fn new(name: &'static str, on_error: CheckStatus, result: Result<String>) -> Self {
        match result {
            Ok(detail) => Self {
                name,
                status: CheckStatus::Ok,
                detail,
            },
            Err(error) => Self {
                name,
                status: on_error,
                detail: format!("{error:#}"),
            },
        }
    }
}

pub async fn run(flags: Flags) -> Result<()> {
    let client = Client::new(Settings::load(flags)?);
    let settings = &*client.settings;
    let mut checks = vec![match settings.server {
        Some(_) => Check::new(
            "server",
            CheckStatus::Failed,
            with_timeout(server(&client)).await,
        ),
        None => Check::new(
            "store",
            CheckStatus::Failed,
            with_timeout(store(settings)).await,
        ),
    }];
    if settings.server.is_none() && Path::new(&settings.store).is_dir() {
        checks.push(Check::new(
            "disk",
            CheckStatus::Warning,
            free_space(&settings.store),
        ));
    }
    checks.push(Check::new(
        "sandbox",
        CheckStatus::Failed,
        host::loader(settings).map(|_| "it starts".into()),
    ));
    checks.push(Check::new("cache", CheckStatus::Warning, cache(settings)));
    checks.push(Check::new("open files", CheckStatus::Warning, open_files()));
    let toolchains = TOOLCHAINS.map(async |toolchain| {
        let result = with_timeout(version(toolchain.version_command)).await;
        Check::new(
            toolchain.languages,
            CheckStatus::Warning,
            result.context(toolchain.install_hint),
        )
    });
    checks.extend(join_all(toolchains).await);

    let report = Report { checks };
    output::view(settings, &Json::of(&report), || Ok(table(&report.checks)))?;
    let failed = report
        .checks
        .iter()
        .filter(|check| check.status == CheckStatus::Failed)
        .count();
    ensure!(failed == 0, "{} failed", count(failed, "check"));
    Ok(())
}

async fn with_timeout(check: impl Future<Output = Result<String>>) -> Result<String> {
    timeout(CHECK_TIMEOUT, check)
        .await
        .with_context(|| format!("there was no reply in {CHECK_TIMEOUT:?}"))?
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
    let probe_id = format!("{:016x}", rand::random::<u64>());
    let store = match host::open_store(settings, false).await {
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|error: &reprise_core::Error| error.kind == ErrorKind::NotFound) =>
        {
            if settings.is_on_bucket() {
                Store::check_bucket(location, &probe_id).await?;
            } else {
                check_can_create(location)?;
            }
            return Ok(format!(
                "there is none at {location} yet; the first deploy or run makes it"
            ));
        }
        opened => opened?,
    };
    store.check_conditional_writes(&probe_id).await?;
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

/// Tries a write in the nearest folder that exists.
fn check_can_create(location: &str) -> Result<()> {
    let path = std::path::absolute(location)?;
    let existing = path.ancestors().find(|folder| folder.exists());
    tempfile::tempfile_in(existing.unwrap_or(&path))
        .with_context(|| format!("cannot create {location}; choose a folder that you can write"))?;
    Ok(())
}

fn free_space(folder: &str) -> Result<String> {
    let disk = rustix::fs::statvfs(folder)?;
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    ensure!(
        free >= MIN_FREE_BYTES,
        "only {} MiB are free; make room, or set a retention period",
        free >> 20
    );
    Ok(format!("{} GiB free", free >> 30))
}

fn cache(settings: &Settings) -> Result<String> {
    const HINT: &str = "every start compiles its components again; \
                        set REPRISE_CACHE to a folder that you can write";
    let folder = settings.cache.as_ref().context(HINT)?;
    std::fs::create_dir_all(folder)
        .and_then(|()| tempfile::tempfile_in(folder))
        .context(HINT)?;
    Ok(folder.display().to_string())
}

fn open_files() -> Result<String> {
    match getrlimit(Resource::Nofile).current {
        Some(limit) if limit < MIN_OPEN_FILES => {
            bail!(
                "{limit}, and each waiting client holds one; \
                 raise it with `ulimit -n`, or LimitNOFILE in systemd"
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
        status,
        detail,
    } in checks
    {
        let status = match status {
            CheckStatus::Ok => Line::new().dim("ok"),
            CheckStatus::Warning => Line::new().bold("warning"),
            CheckStatus::Failed => Line::new().red("failed"),
        };
        table.row([status, name.into(), detail.into()]);
    }
    table.into_lines()
}
