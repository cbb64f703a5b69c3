//! The daemon under test, with default settings.

use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::{Value, json};

use crate::Options;
use crate::load::Load;
use crate::process::{Server, free_port, scratch, until_ok};

pub struct Daemon {
    pub server: Server,
    pub base: String,
    command: Command,
    http: reqwest::blocking::Client,
    pub folder: tempfile::TempDir,
}

pub fn http() -> Result<reqwest::blocking::Client> {
    Ok(reqwest::blocking::Client::builder()
        .no_proxy()
        .timeout(Duration::from_secs(400))
        .build()?)
}

impl Daemon {
    /// On a new folder.
    pub fn serve(options: &Options, component: &str) -> Result<Self> {
        Self::serve_on(options, component, "store", &[])
    }

    pub fn serve_on(
        options: &Options,
        component: &str,
        store: &str,
        variables: &[(String, String)],
    ) -> Result<Self> {
        let folder = scratch()?;
        let address = format!("127.0.0.1:{}", free_port()?);
        let mut command = Command::new(&options.binary);
        command
            .args(["serve", "--store", store, "--listen", &address])
            .current_dir(&folder)
            .stderr(Stdio::null());
        command
            .env_clear()
            .env("REPRISE_CACHE", options.peers.join("compiled"))
            .envs(variables.iter().cloned());
        let server = Server::start(&mut command)?;
        let mut daemon = Self {
            server,
            base: format!("http://{address}"),
            command,
            http: http()?,
            folder,
        };
        daemon.wait_until_healthy()?;
        daemon.request(Method::POST, "/v1/components", std::fs::read(component)?)?;
        // So that the compiler's memory is not counted, whether or not the component was in the
        // cache.
        if variables.is_empty() {
            daemon.crash_and_restart()?;
        }
        Ok(daemon)
    }

    pub fn crash_and_restart(&mut self) -> Result<()> {
        self.server.kill();
        self.server = Server::start(&mut self.command)?;
        self.wait_until_healthy()
    }

    fn wait_until_healthy(&self) -> Result<()> {
        until_ok(|| {
            Ok(self
                .http
                .get(format!("{}/healthz", self.base))
                .send()?
                .error_for_status()
                .map(drop)?)
        })
    }

    pub fn request(
        &self,
        method: Method,
        path: &str,
        body: impl Into<reqwest::blocking::Body>,
    ) -> Result<Value> {
        let reply = self
            .http
            .request(method, format!("{}{path}", self.base))
            .body(body)
            .send()?;
        ensure!(reply.status().is_success(), "{path}: {}", reply.text()?);
        Ok(serde_json::from_slice(&reply.bytes()?)?)
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        self.request(Method::GET, path, "")
    }

    pub fn start(&self, id: &str, workflow: &str, input: Value) -> Result<()> {
        let body = json!({"workflow": workflow, "input": input}).to_string();
        self.request(Method::PUT, &format!("/v1/runs/{id}"), body)
            .map(drop)
    }

    /// Runs a workflow, and checks its output.
    pub fn run(&self, workflow: &str, input: &Value, expected: &Value) -> Result<()> {
        let run = self.request(
            Method::POST,
            "/v1/runs?wait=5m",
            json!({"workflow": workflow, "input": input}).to_string(),
        )?;
        ensure!(
            run["output"] == *expected,
            "`{workflow}` is {} with another output: {}",
            run["status"],
            run["failure"]
        );
        Ok(())
    }

    /// The workload: `chain` with n = 3, a new id for each run, and a client that waits for the
    /// result.
    pub fn chain(&self) -> Load<'_> {
        let body = r#"{"workflow":"chain","input":3}"#;
        let expected = r#""output":3,"#;
        Load {
            base: &self.base,
            method: "PUT",
            path: "/v1/runs/%s?wait=60s",
            body,
            expected,
        }
    }
}
