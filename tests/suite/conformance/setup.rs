//! A daemon with one language's examples, which the checks that run at the same time share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use axum::http::Response;
use reprise_tests::{
    Daemon, Mock, Process, Received, Rig, Run, Value, checkout, eventually, guest,
};
use tokio::net::TcpSocket;

use super::http::IMPOSSIBLE_NAME;
use super::wire::WireServer;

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
    /// Steps may reach these too, and the first also as `localhost`.
    pub wire: WireServer,
    pub other_wire: WireServer,
    /// This holds a port on which nothing listens.
    pub closed_port: TcpSocket,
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
        let wire = WireServer::start();
        let other_wire = WireServer::start();
        let closed_port = TcpSocket::new_v4().unwrap();
        closed_port.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let hosts = [
            granted.address.clone(),
            wire.address(),
            format!("localhost:{}", wire.port),
            other_wire.address(),
            closed_port.local_addr().unwrap().to_string(),
            IMPOSSIBLE_NAME.into(),
        ];
        let mut flags = Vec::new();
        for host in &hosts {
            flags.extend(["--allow-http", host]);
        }
        if mode != Mode::Live {
            flags.push("--replay-every-turn");
        }
        let mut worker = None;
        let daemon;
        if mode == Mode::Native {
            daemon = rig.serve_with(&guest::example(&format!("{language}-native")), &flags);
            worker = Some(start_worker(&rig, language, &variables));
        } else {
            flags.extend(variables);
            daemon = rig.serve_with(&guest::example(language), &flags);
        }
        Self {
            language,
            mode,
            _worker: worker,
            daemon,
            rig,
            granted,
            forbidden,
            wire,
            other_wire,
            closed_port,
        }
    }

    /// Whether steps run in Node.js.
    pub fn is_node(&self) -> bool {
        self.language == "js" && self.mode == Mode::Native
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

/// `/flaky` fails twice, `/busy` asks for an hour's pause, `/moved?URL` redirects, and any other
/// page says its path.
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
        "/busy" => response.status(429).header("retry-after", "3600"),
        "/moved" => response
            .status(302)
            .header("location", request.uri.query().unwrap_or_default()),
        _ => response,
    };
    response.body(format!("this is {path}")).unwrap()
}
