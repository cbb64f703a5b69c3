//! A daemon with one language's examples, which the checks that run at the same time share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use axum::http::Response;
use reprise_tests::{Daemon, Mock, Received, Rig, Run, Value, guest};

pub const SECRET: &str = "hunter2-0xC0FFEE";

pub struct Stage {
    pub language: &'static str,
    pub replays: bool,
    pub daemon: Daemon,
    pub rig: Rig,
    /// Two copies of the same site. Steps may reach only the first.
    pub granted: Mock,
    pub forbidden: Mock,
}

impl Stage {
    pub fn shared(language: &'static str, replays: bool) -> Arc<Self> {
        // Weak, because a static is never dropped, and its daemon would outlive the tests.
        static STAGES: Mutex<BTreeMap<(&str, bool), Weak<Stage>>> = Mutex::new(BTreeMap::new());
        let mut stages = STAGES.lock().unwrap_or_else(PoisonError::into_inner);
        let slot = stages.entry((language, replays)).or_default();
        let stage = slot.upgrade().unwrap_or_else(|| Arc::new(Self::new(language, replays)));
        *slot = Arc::downgrade(&stage);
        stage
    }

    fn new(language: &'static str, replays: bool) -> Self {
        let (rig, granted, forbidden) = (Rig::folder(), Mock::start(site), Mock::start(site));
        let secret = format!("API_KEY={SECRET}");
        let mut flags = vec!["--allow-http", &granted.address, "--env", "REGION=eu", "--secret", &secret];
        flags.extend(replays.then_some("--replay-every-turn"));
        Self { language, replays, daemon: rig.serve_with(&guest::example(language), &flags), rig, granted, forbidden }
    }

    /// Names a run that no other check uses.
    pub fn new_run(&self) -> Run<'_> {
        static RUNS: AtomicU64 = AtomicU64::new(0);
        self.daemon.run(&format!("run-{}", RUNS.fetch_add(1, Ordering::Relaxed)))
    }

    #[track_caller]
    pub fn start(&self, workflow: &str, input: impl Into<Value>) -> Run<'_> {
        self.daemon.start(&self.new_run().id, workflow, input)
    }
}

/// `/flaky` fails twice, `/moved?URL` redirects, and any other page says its path.
fn site(request: &Received, earlier: &[Received]) -> Response<String> {
    let (path, response) = (request.uri.path(), Response::builder());
    let response = match path {
        "/flaky" if earlier.iter().filter(|other| other.uri == request.uri).count() < 2 => response.status(503),
        "/moved" => response.status(302).header("location", request.uri.query().unwrap_or_default()),
        _ => response,
    };
    response.body(format!("this is {path}")).unwrap()
}
