//! A running `reprise serve`.

use std::sync::{Mutex, MutexGuard, PoisonError};

use reqwest::Method;
use reqwest::blocking::Client;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    Cli, Files, Output, Process, Request, Run, WAIT_TIMEOUT, eventually, items, wait_until,
};

/// This follows the daemon across restarts, so threads may keep making requests while another
/// thread restarts it.
pub struct Daemon {
    serve: Cli,
    pub(crate) files: Files,
    pub(crate) client: Client,
    processes: Mutex<Processes>,
}

#[derive(Default)]
struct Processes {
    /// The latest is last. Those that have ended are kept for their logs.
    started: Vec<Process>,
    /// Only while it listens.
    url: Option<String>,
}

impl Daemon {
    /// Runs a `serve` command, and waits until it is healthy.
    #[track_caller]
    pub fn launch(serve: Cli, files: Files) -> Self {
        let daemon = Self::launch_unhealthy(serve, files);
        daemon.get("/healthz").send().expect(200);
        daemon
    }

    /// Runs a `serve` command, and waits only until it listens.
    #[track_caller]
    pub fn launch_unhealthy(serve: Cli, files: Files) -> Self {
        let client = Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .timeout(WAIT_TIMEOUT)
            .build()
            .unwrap();
        let daemon = Self {
            serve,
            files,
            client,
            processes: Mutex::default(),
        };
        daemon.spawn();
        daemon
    }

    /// With SIGKILL.
    #[track_caller]
    pub fn kill(&self) {
        self.stop(Signal::KILL);
    }

    /// With SIGTERM.
    #[track_caller]
    pub fn terminate(&self) -> Output {
        self.stop(Signal::TERM)
    }

    /// Sends SIGTERM, and does not wait.
    pub fn begin_terminating(&self) {
        let mut processes = self.processes();
        processes.started.last_mut().unwrap().signal(Signal::TERM);
    }

    /// The same, and the test sends it no more requests, as a load balancer would not.
    pub fn retire(&self) {
        self.processes().url = None;
        self.begin_terminating();
    }

    /// Whether its latest process has ended.
    pub fn has_exited(&self) -> bool {
        self.processes().started.last_mut().unwrap().has_exited()
    }

    #[track_caller]
    pub fn await_exit(&self) -> Output {
        let mut processes = self.processes();
        processes.url = None;
        processes.started.last_mut().unwrap().wait()
    }

    /// With SIGHUP.
    pub fn hang_up(&self) {
        let mut processes = self.processes();
        processes.started.last_mut().unwrap().signal(Signal::HUP);
    }

    /// With SIGSTOP.
    pub fn freeze(&self) {
        self.processes()
            .started
            .last_mut()
            .unwrap()
            .signal(Signal::STOP);
    }

    pub fn thaw(&self) {
        self.processes()
            .started
            .last_mut()
            .unwrap()
            .signal(Signal::CONT);
    }

    /// The peak memory of its latest process.
    pub fn peak_mebibytes(&self) -> u64 {
        self.processes().started.last().unwrap().peak_mebibytes()
    }

    /// Starts it again, on a new port, after [`kill`](Self::kill) or
    /// [`terminate`](Self::terminate).
    #[track_caller]
    pub fn restart(&self) {
        self.spawn();
        self.get("/healthz").send().expect(200);
    }

    /// The same, but waits only until it listens.
    #[track_caller]
    pub fn spawn(&self) {
        assert!(self.url().is_none(), "the daemon is still running");
        let mut process = self.serve.spawn();
        let url = eventually("the daemon to listen", || {
            process.assert_running();
            listening_at(&process.stderr()).ok_or("no `listening on` line")
        });
        let mut processes = self.processes();
        processes.started.push(process);
        processes.url = Some(url);
    }

    #[track_caller]
    pub fn crash_and_restart(&self) {
        self.kill();
        self.restart();
    }

    #[track_caller]
    fn stop(&self, signal: Signal) -> Output {
        let mut processes = self.processes();
        processes.url = None;
        let process = processes.started.last_mut().unwrap();
        process.signal(signal);
        process.wait()
    }

    /// Such as `http://127.0.0.1:7420`, unless the test has stopped it. Panics if it has ended by
    /// itself.
    #[track_caller]
    pub fn url(&self) -> Option<String> {
        let mut processes = self.processes();
        let url = processes.url.clone()?;
        processes.started.last_mut()?.assert_running();
        Some(url)
    }

    /// The standard error of all its processes.
    pub fn log(&self) -> String {
        self.processes()
            .started
            .iter()
            .map(Process::stderr)
            .collect()
    }

    fn processes(&self) -> MutexGuard<'_, Processes> {
        self.processes
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub fn request(&self, method: Method, path: &str) -> Request<'_> {
        Request::new(self, method, path)
    }

    pub fn get(&self, path: &str) -> Request<'_> {
        self.request(Method::GET, path)
    }

    pub fn post(&self, path: &str) -> Request<'_> {
        self.request(Method::POST, path)
    }

    #[track_caller]
    pub fn deploy(&self, component: &str) -> Value {
        self.post("/v1/components")
            .body(std::fs::read(component).unwrap())
            .ok()
    }

    /// Refers to a run, which need not exist.
    pub fn run(&self, id: &str) -> Run<'_> {
        Run::new(self, id)
    }

    #[track_caller]
    pub fn start(&self, id: &str, workflow: &str, input: impl Into<Value>) -> Run<'_> {
        self.start_with(id, json!({"workflow": workflow, "input": input.into()}))
    }

    /// Takes the whole body of `PUT /v1/runs/{id}`.
    #[track_caller]
    pub fn start_with(&self, id: &str, options: Value) -> Run<'_> {
        let run = self.run(id);
        run.put(options).ok();
        run
    }

    /// The runs with these statuses, such as `FAILED,CANCELED`, from all pages. With `""`, all
    /// runs.
    #[track_caller]
    pub fn list(&self, statuses: &str) -> Vec<Value> {
        let request = self.get("/v1/runs");
        let request = if statuses.is_empty() {
            request
        } else {
            request.query("status", statuses)
        };
        request
            .pages()
            .iter()
            .flat_map(|page| items(&page["runs"]).to_vec())
            .collect()
    }

    /// Waits until it sees the live daemons serve this many partitions each, fewest first.
    #[track_caller]
    pub fn await_shares(&self, wanted: &[usize]) {
        let shares = || {
            let cluster = self.get("/v1/cluster").ok();
            let leases = items(&cluster["partitions"]);
            let served = |by: &Value| {
                leases
                    .iter()
                    .filter(|lease| lease["daemon"] == by["id"])
                    .count()
            };
            let mut shares: Vec<usize> = items(&cluster["daemons"]).iter().map(served).collect();
            shares.sort_unstable();
            shares
        };
        wait_until("the partitions to be shared", shares, |shares| {
            shares == wanted
        });
    }

    /// The sum of a metric over its labels. It must be there.
    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let metrics = self.get("/metrics").send().expect(200).text;
        let samples = metrics
            .lines()
            .filter(|line| line.split(['{', ' ']).next() == Some(name));
        let values: Vec<f64> = samples
            .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
            .collect();
        assert!(
            !values.is_empty(),
            "there is no metric {name} in:\n{metrics}"
        );
        values.iter().sum()
    }
}

/// A panic in one of the host's tasks might go unseen otherwise.
impl Drop for Daemon {
    fn drop(&mut self) {
        let panicked = self
            .log()
            .lines()
            .any(|line| line.starts_with("thread '") && line.contains(" panicked at "));
        assert!(!panicked || std::thread::panicking(), "the host panicked");
    }
}

fn listening_at(log: &str) -> Option<String> {
    let (_, rest) = log.split_once("listening on ")?;
    Some(rest.split_once(char::is_whitespace)?.0.into())
}
