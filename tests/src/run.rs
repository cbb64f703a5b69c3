//! One run, as seen through the HTTP API.

use reqwest::Method;
use serde_json::Value;

use crate::{Daemon, Request, encode, items, wait_until};

#[derive(Clone)]
pub struct Run<'a> {
    daemon: &'a Daemon,
    pub id: String,
}

impl<'a> Run<'a> {
    pub(crate) fn new(daemon: &'a Daemon, id: &str) -> Self {
        Self {
            daemon,
            id: id.into(),
        }
    }

    /// `route` follows the run's own path, as in `/steps/add`.
    fn request(&self, method: Method, route: &str) -> Request<'a> {
        self.daemon
            .request(method, &format!("/v1/runs/{}{route}", encode(&self.id)))
    }

    pub fn get(&self, route: &str) -> Request<'a> {
        self.request(Method::GET, route)
    }

    pub fn post(&self, route: &str) -> Request<'a> {
        self.request(Method::POST, route)
    }

    pub fn put(&self, options: Value) -> Request<'a> {
        self.request(Method::PUT, "").json(options)
    }

    pub fn delete(&self) -> Request<'a> {
        self.request(Method::DELETE, "")
    }

    /// The run as it is now.
    #[track_caller]
    pub fn show(&self) -> Value {
        self.get("").ok()
    }

    /// Waits until it has closed, or is `HALTED` or `RESUMABLE`. It must then have this status.
    #[track_caller]
    pub fn stops_as(&self, status: &str) -> Value {
        let run = self.get("").waiting().ok();
        assert!(run["status"] == status, "expected {status}: {run:#}");
        run
    }

    /// Waits for it to succeed.
    #[track_caller]
    pub fn output(&self) -> Value {
        self.stops_as("SUCCESSFUL")["output"].take()
    }

    /// Waits for it to fail.
    #[track_caller]
    pub fn failure(&self) -> Value {
        self.stops_as("FAILED")["failure"].take()
    }

    /// Waits until it exists and is as wanted.
    #[track_caller]
    pub fn wait_until(&self, what: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        wait_until(
            &format!("run `{}` {what}", self.id),
            || self.get("").send().json(),
            wanted,
        )
    }

    /// Waits until it has an open operation of this kind, such as `timer` or `receive`, and returns
    /// that.
    #[track_caller]
    pub fn waits_for(&self, kind: &str) -> Value {
        let find = |run: &Value| {
            let mut waits = run["threads"]
                .as_array()?
                .iter()
                .flat_map(|thread| items(&thread["waits"]));
            waits.find(|wait| wait["kind"] == kind).cloned()
        };
        find(&self.wait_until(&format!("to wait for a {kind}"), |run| find(run).is_some())).unwrap()
    }

    /// Waits until its step has failed and waits to be tried again, and returns that wait.
    #[track_caller]
    pub fn backs_off(&self) -> Value {
        wait_until(
            "a step to back off",
            || self.waits_for("step"),
            |step| step["failure"].is_object(),
        )
    }

    #[track_caller]
    pub fn send(&self, channel: &str, message: impl Into<Value>) {
        self.post(&format!("/channels/{}", encode(channel)))
            .json(message)
            .ok();
    }

    /// Calls a handler, and waits for its reply.
    #[track_caller]
    pub fn call(&self, handler: &str, input: impl Into<Value>) -> Value {
        self.post(&format!("/handlers/{}", encode(handler)))
            .json(input)
            .waiting()
            .ok()
    }

    /// Waits for a step to end, and returns its span.
    #[track_caller]
    pub fn step(&self, name: &str) -> Value {
        self.get(&format!("/steps/{}", encode(name))).waiting().ok()
    }

    /// All its spans of one kind, such as `step` or `state`.
    #[track_caller]
    pub fn spans(&self, kind: &str) -> Vec<Value> {
        let pages = self.get("/spans").query("kind", kind).pages();
        pages
            .iter()
            .flat_map(|page| items(&page["spans"]).to_vec())
            .collect()
    }

    /// All that it has printed.
    #[track_caller]
    pub fn log(&self) -> String {
        crate::texts(items(&self.get("/logs").ok()["logs"]), "text").concat()
    }

    /// What the steps of `tests/guest` have noted for it.
    pub fn notes(&self) -> Vec<String> {
        self.daemon.files.notes(&self.id)
    }

    /// Waits until a step has noted this line.
    #[track_caller]
    pub fn reaches(&self, line: &str) {
        let what = format!("run `{}` to note `{line}`", self.id);
        wait_until(
            &what,
            || self.notes(),
            |notes| notes.iter().any(|note| note == line),
        );
    }
}
