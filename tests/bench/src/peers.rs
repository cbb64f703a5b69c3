//! The peers, each durable on local disk, with telemetry off. They use their default ports on
//! loopback.

use std::process::{Command, Stdio};

use anyhow::Result;

use crate::Options;
use crate::daemon::http;
use crate::load::Load;
use crate::process::{Server, output, root, scratch, until_ok};

pub struct Restate {
    pub server: Server,
    _service: Server,
    _folder: tempfile::TempDir,
}

pub const RESTATE_CHAIN: Load<'static> = Load {
    base: "http://127.0.0.1:8080",
    method: "POST",
    path: "/Chain/%s/run",
    body: "3",
    expected: "^3$",
};

impl Restate {
    pub fn start(options: &Options) -> Result<Self> {
        let folder = scratch()?;
        let mut server = Command::new(
            options
                .peers
                .join("node_modules/@restatedev/restate-server-linux-x64/bin/restate-server"),
        );
        server
            .env("RESTATE_DISABLE_TELEMETRY", "true")
            .env("RESTATE_LISTEN_MODE", "tcp");
        server
            .env("RESTATE_BIND_IP", "127.0.0.1")
            .env("RESTATE_ADVERTISED_HOST", "127.0.0.1");
        // On a small machine, one partition is faster than its default of 24.
        server.arg("--base-dir").arg(folder.path()).args([
            "--log-filter",
            "error",
            "--default-num-partitions",
            "1",
        ]);
        let server = Server::start(server.stderr(Stdio::null()))?;
        let service = Server::start(&mut Command::new(
            options.peers.join("restate/release/restate-service"),
        ))?;
        let http = http()?;
        let post = |url: &str, body: &'static str| {
            let request = || {
                http.post(url)
                    .header("content-type", "application/json")
                    .body(body)
            };
            until_ok(|| Ok(request().send()?.error_for_status()?))
        };
        post(
            "http://127.0.0.1:9070/deployments",
            r#"{"uri": "http://127.0.0.1:9080"}"#,
        )?;
        post("http://127.0.0.1:8080/Chain/first/run", "3")?;
        Ok(Self {
            server,
            _service: service,
            _folder: folder,
        })
    }
}

pub fn temporal_and_dbos(options: &Options) -> Result<()> {
    let folder = scratch()?;
    let programs = options.peers.join("bin");
    let seconds = options.seconds.to_string();
    let script = |name: &str| {
        let mut python = Command::new(programs.join("python"));
        python.arg(root().join("tests/bench/peers").join(name));
        python
    };
    for clients in ["1", "8"] {
        print!(
            "{}",
            output(
                script("chain_dbos.py")
                    .arg(folder.path())
                    .args([clients, &seconds])
            )?
        );
    }
    let temporal = programs.join("temporal");
    let mut server = Command::new(&temporal);
    server.args([
        "server",
        "start-dev",
        "--ip",
        "127.0.0.1",
        "--headless",
        "--sqlite-pragma",
        "journal_mode=WAL",
    ]);
    let _server = Server::start(
        server
            .arg("--db-filename")
            .arg(folder.path().join("temporal.db"))
            .stderr(Stdio::null()),
    )?;
    until_ok(|| {
        output(Command::new(&temporal).args(["workflow", "count", "--address", "127.0.0.1:7233"]))
    })?;
    for clients in ["1", "64"] {
        print!(
            "{}",
            output(script("chain_temporal.py").args([clients, &seconds]))?
        );
    }
    Ok(())
}
