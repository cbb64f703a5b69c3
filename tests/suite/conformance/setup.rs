//! A daemon with one language's examples, which the checks that run at the same time share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use axum::http::Response;
use reprise_tests::{
    Daemon, Mock, Process, Received, Rig, Run, Value, checkout, eventually, guest,
};

pub const SECRET: &str = "hunter2-0xC0FFEE";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    /// The daemon keeps its instances.
    Live,
    /// The daemon replays at every turn.
    Replayed,
    /// The daemon replays at every turn, and every step runs on a worker.
    Native,
}

pub struct Setup {
    pub language: &'static str,
    pub mode: Mode,
    _worker: Option<Process>,
    pub daemon: Daemon,
    pub rig: Rig,
    /// Two copies of the same site. Steps may reach only the first.
    pub granted: Mock,
    pub forbidden: Mock,
}

impl Setup {
    pub fn shared(language: &'static str, mode: Mode) -> Arc<Self> {
        // Weak, because a static is never dropped, and its daemon would outlive the tests.
        static SETUPS: Mutex<BTreeMap<(&str, Mode), Weak<Setup>>> = Mutex::new(BTreeMap::new());
        let mut setups = SETUPS.lock().unwrap_or_else(PoisonError::into_inner);
        let slot = setups.entry((language, mode)).or_default();
        let setup = slot
            .upgrade()
            .unwrap_or_else(|| Arc::new(Self::new(language, mode)));
        *slot = Arc::downgrade(&setup);
        setup
    }

    fn new(language: &'static str, mode: Mode) -> Self {
        let rig = Rig::folder();
        let granted = Mock::start(site);
        let forbidden = Mock::start(site);
        let secret = format!("API_KEY={SECRET}");
        let variables = ["--env", "REGION=eu", "--secret", &secret];
        let mut flags = vec!["--allow-http", &granted.address];
        if mode != Mode::Live {
            flags.push("--replay-every-turn");
        }
        if mode == Mode::Native {
            let daemon = rig.serve_with(&guest::example(&format!("{language}-native")), &flags);
            let worker = Some(start_worker(&rig, language, &variables));
            return Self {
                language,
                mode,
                _worker: worker,
                daemon,
                rig,
                granted,
                forbidden,
            };
        }
        flags.extend(variables);
        let daemon = rig.serve_with(&guest::example(language), &flags);
        Self {
            language,
            mode,
            _worker: None,
            daemon,
            rig,
            granted,
            forbidden,
        }
    }

    /// Names a run that no other check uses.
    pub fn new_run(&self) -> Run<'_> {
        static RUNS: AtomicU64 = AtomicU64::new(0);
        self.daemon
            .run(&format!("run-{}", RUNS.fetch_add(1, Ordering::Relaxed)))
    }

    #[track_caller]
    pub fn start(&self, workflow: &str, input: impl Into<Value>) -> Run<'_> {
        self.daemon.start(&self.new_run().id, workflow, input)
    }
}

/// The build arguments are those with which `cargo xtask guests` builds the component.
fn start_worker(rig: &Rig, language: &str, flags: &[&str]) -> Process {
    let (folder, arguments) = match language {
        "rust" => ("rust", ["--features", "native"]),
        "go" => ("go", ["-tags", "native"]),
        "js" => ("typescript", ["--steps", "native"]),
        other => (other, ["--steps", "native"]),
    };
    let folder = checkout().join("guest-examples").join(folder);
    let worker = rig
        .cli(&["worker", folder.to_str().unwrap(), "--name", "conformance"])
        .with_compilers();
    let mut worker = worker.args(flags).args(&["--"]).args(&arguments).spawn();
    eventually("the worker to serve", || {
        worker.assert_running();
        worker
            .stderr()
            .find("is serving")
            .ok_or("it is still loading")
    });
    worker
}

/// `/flaky` fails twice, `/moved?URL` redirects, and any other page says its path.
fn site(request: &Received, earlier: &[Received]) -> Response<String> {
    let path = request.uri.path();
    let response = Response::builder();
    let response = match path {
        "/flaky"
            if earlier
                .iter()
                .filter(|other| other.uri == request.uri)
                .count()
                < 2 =>
        {
            response.status(503)
        }
        "/moved" => response
            .status(302)
            .header("location", request.uri.query().unwrap_or_default()),
        _ => response,
    };
    response.body(format!("this is {path}")).unwrap()
}
