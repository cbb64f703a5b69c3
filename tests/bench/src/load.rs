//! Load from wrk.

use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::process::root;

pub struct Load<'a> {
    pub base: &'a str,
    pub method: &'a str,
    /// With `%s` for a new id.
    pub path: &'a str,
    pub body: &'a str,
    /// A Lua pattern that every reply must match.
    pub expected: &'a str,
}

pub struct Measured {
    pub requests: f64,
    pub rate: f64,
    pub median_ms: f64,
}

impl Load<'_> {
    pub fn measure(&self, clients: u64, seconds: u64) -> Result<Measured> {
        let report = self.run(clients, seconds, 0)?;
        let figure = |name: &str| report[name].as_f64().context("wrk gave no figures");
        let requests = figure("requests")?;
        Ok(Measured {
            requests,
            rate: requests / figure("seconds")?,
            median_ms: figure("median_ms")?,
        })
    }

    /// Makes this many requests, and at most one more for each client.
    pub fn repeat(&self, clients: u64, requests: u64) -> Result<()> {
        ensure!(
            self.run(clients, 3600, requests)?["requests"] == requests,
            "an hour was not enough"
        );
        Ok(())
    }

    fn run(&self, clients: u64, seconds: u64, most: u64) -> Result<Value> {
        static LOADS: AtomicU64 = AtomicU64::new(0);
        let mut wrk = Command::new("wrk");
        wrk.args([
            "-t1",
            &format!("-c{clients}"),
            &format!("-d{seconds}s"),
            "--timeout",
            "60s",
            "-s",
        ]);
        wrk.arg(root().join("tests/bench/load.lua")).args([
            self.base,
            "--",
            self.method,
            self.path,
            self.body,
            self.expected,
        ]);
        let output = wrk
            .args([most, LOADS.fetch_add(1, Ordering::Relaxed)].map(|number| number.to_string()))
            .output()?;
        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        let report: Value = serde_json::from_str(stdout.lines().last().unwrap_or_default())
            .context(stderr.to_string())?;
        ensure!(
            report["wrong"] == 0,
            "{} of {} replies were wrong or missing: {stderr}",
            report["wrong"],
            report["requests"]
        );
        Ok(report)
    }
}
