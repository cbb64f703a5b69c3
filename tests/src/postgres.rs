//! A PostgreSQL server of one test's own.

use std::env;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::eventually;
use crate::server::{Server, free_ports};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

pub struct Postgres {
    programs: PathBuf,
    port: u16,
    _server: Server,
}

impl Postgres {
    /// Starts an empty server on loopback. It ends when this is dropped.
    pub fn start() -> Self {
        let programs = programs();
        let folder = Server::new_folder("postgres");
        if is_root() {
            std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let mut initdb = Command::new(programs.join("initdb"));
        initdb
            .current_dir(&folder)
            .args(["--no-sync", "--auth=trust", "--username=postgres"]);
        initdb.args(["--encoding=UTF8", "--locale=C", "data"]);
        let initialised = unprivileged(&mut initdb).output().unwrap();
        assert!(
            initialised.status.success(),
            "initdb failed: {}",
            String::from_utf8_lossy(&initialised.stderr)
        );

        let port = free_ports(1)[0];
        let server = Server::start(&folder, |command| {
            unprivileged(command).arg(programs.join("postgres")).args([
                "-D",
                "data",
                "-F",
                "-h",
                "127.0.0.1",
            ]);
            command.args([
                "-p",
                &port.to_string(),
                "-k",
                "",
                "-c",
                "dynamic_shared_memory_type=mmap",
            ]);
        });
        eventually("PostgreSQL", || {
            psql(&programs, port, "select 1").map_err(|error| (error, server.log()))
        });
        Self {
            programs,
            port,
            _server: server,
        }
    }

    pub fn url(&self) -> String {
        url(self.port)
    }

    /// Returns a line for each row, with `|` between the columns and no line break at the end.
    #[track_caller]
    pub fn query(&self, sql: &str) -> String {
        psql(&self.programs, self.port, sql).unwrap()
    }
}

fn url(port: u16) -> String {
    format!("postgresql://postgres@127.0.0.1:{port}/postgres")
}

fn psql(programs: &Path, port: u16, sql: &str) -> Result<String, String> {
    let mut psql = Command::new(programs.join("psql"));
    psql.args([
        "--no-psqlrc",
        "--no-align",
        "--tuples-only",
        "--quiet",
        "--command",
        sql,
        &url(port),
    ]);
    let output = psql.output().unwrap();
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim_end().into())
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

fn unprivileged(command: &mut Command) -> &mut Command {
    if is_root() {
        command.uid(NOBODY).gid(NOBODY)
    } else {
        command
    }
}

/// Debian keeps the server's programs off the `PATH`.
fn programs() -> PathBuf {
    let mut folders: Vec<PathBuf> =
        env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    let versions = Path::new("/usr/lib/postgresql")
        .read_dir()
        .into_iter()
        .flatten()
        .flatten();
    folders.extend(versions.map(|version| version.path().join("bin")));
    let has_all = |folder: &PathBuf| {
        ["initdb", "postgres", "psql"]
            .iter()
            .all(|name| folder.join(name).is_file())
    };
    folders
        .into_iter()
        .find(has_all)
        .expect("PostgreSQL is missing; install it (the package postgresql on Debian)")
}
