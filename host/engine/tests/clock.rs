//! Runs on the real engine, under a clock that is an hour ahead and is then corrected.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::catalog::Edit;
use reprise_core::command::Command;
use reprise_core::guest::{Ending, Invocation, Request};
use reprise_core::manifest::Manifest;
use reprise_core::{Digest, Failure, Json, Namespace, Outcome, Result, RunKey, Status, Time, json};
use reprise_engine::sandbox::{Attempt, Guest, Loader, Profile, Program};
use reprise_engine::store::object_store::memory::InMemory;
use reprise_engine::store::{DaemonInfo, OpenOptions, Store};
use reprise_engine::{Clock, Config, Dependencies, DeployMode, Engine, Envelope, Transport, Until};
use tokio::time::{Instant, sleep};

struct WrongClock {
    start: Instant,
    is_ahead: AtomicBool,
}

impl Clock for WrongClock {
    fn now(&self) -> Time {
        let mut elapsed = self.start.elapsed();
        if self.is_ahead.load(Ordering::Relaxed) {
            elapsed += Duration::from_secs(3600);
        }
        "2020-01-01T00:00:00Z".parse::<Time>().unwrap() + elapsed.into()
    }
}

/// Its workflow runs a step whose first attempt fails. The input is the delay of the retry.
struct Flaky;

#[async_trait]
impl Loader for Flaky {
    async fn cached(&self, _: &Digest) -> Option<Arc<dyn Program>> {
        Some(Arc::new(Self))
    }

    async fn load(&self, _: &Digest, _: Bytes) -> Result<Arc<dyn Program>> {
        Ok(Arc::new(Self))
    }
}

#[async_trait]
impl Program for Flaky {
    async fn describe(&self) -> Result<Manifest> {
        json::decode(
            r#"{"name": "app", "steps": [{"name": "work"}], "workflows": [
                {"name": "job", "start": "job", "states": [{"name": "job"}]}
            ]}"#,
        )
    }

    async fn check_input(&self, _: &str, _: &str, _: &Json) -> Result<(), String> {
        Ok(())
    }

    fn begin(&self, invocation: Invocation, _: Option<Profile>) -> Guest {
        let step = Request::Step {
            name: "work".into(),
            input: "null".into(),
            options: format!(r#"{{"retry_delay": {}}}"#, invocation.input),
        };
        Guest::new(|yielder| async move {
            yielder.send(step).await;
            yielder.send(Request::Next).await;
            Ending::Complete("null".into())
        })
    }

    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome {
        if attempt.info.attempt == 1 {
            return Err(Failure::new("Down", "for now").retryable());
        }
        Ok(Json::null())
    }
}

#[async_trait]
impl Transport for Flaky {
    async fn call(&self, _: &DaemonInfo, _: Bytes) -> Result<Option<Bytes>> {
        Ok(None)
    }
}

async fn start_engine(store: Store, clock: Arc<WrongClock>, seed: u8) -> Engine {
    let dependencies = Dependencies {
        store,
        loader: Arc::new(Flaky),
        clock,
        transport: Arc::new(Flaky),
        seed: [seed; 32],
        address: "here".into(),
    };
    let engine = Engine::start(dependencies, Config::default()).await;
    let engine = engine.unwrap();
    engine.ready().await;
    engine
}

struct Rig {
    clock: Arc<WrongClock>,
    engine: Engine,
}

fn key(id: &str) -> RunKey {
    RunKey {
        namespace: Namespace::default(),
        id: id.parse().unwrap(),
    }
}

impl Rig {
    /// The clock jumps ahead after the engine has started.
    async fn ahead() -> Self {
        let clock = Arc::new(WrongClock {
            start: Instant::now(),
            is_ahead: false.into(),
        });
        let options = OpenOptions {
            create: true,
            partitions: Some(1),
        };
        let store = Store::open_on(Arc::new(InMemory::new()), options).await;
        let engine = start_engine(store.unwrap(), clock.clone(), 0).await;
        let mode = DeployMode::Deploy { replace: false };
        let namespace = Namespace::default();
        let deploy = engine.deploy(&namespace, "app".into(), mode, None);
        deploy.await.unwrap();
        clock.is_ahead.store(true, Ordering::Relaxed);
        Self { clock, engine }
    }

    fn correct_clock(&self) {
        self.clock.is_ahead.store(false, Ordering::Relaxed);
    }

    async fn start(&self, id: &str, retry_delay: u64) {
        let options = format!(r#"{{"workflow": "job", "input": {retry_delay}}}"#);
        let start = Command::Start(json::decode(&options).unwrap());
        let envelope = Envelope::new(key(id), start);
        self.engine.client().submit(envelope).await.unwrap();
    }

    /// This does not load the run. Tokio's time is paused, so the sleep is no race.
    async fn status_after(&self, seconds: u64, id: &str) -> Status {
        sleep(Duration::from_secs(seconds)).await;
        let key = key(id);
        let no_wait = reprise_core::Duration::ZERO;
        let run = self.engine.client().show(&key, Until::Durable, no_wait);
        run.await.unwrap().status
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_keeps_its_delay_whether_or_not_its_run_is_in_memory() {
    let rig = Rig::ahead().await;
    rig.start("evicted", 60).await;
    assert_eq!(rig.status_after(10, "evicted").await, Status::Running);
    rig.start("loaded", 3).await;
    assert_eq!(rig.status_after(1, "loaded").await, Status::Running);
    rig.correct_clock();
    assert_eq!(rig.status_after(5, "loaded").await, Status::Successful);
    assert_eq!(rig.status_after(40, "evicted").await, Status::Running);
    assert_eq!(rig.status_after(20, "evicted").await, Status::Successful);
    assert!(rig.engine.verify().await.unwrap().faults.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_correction_while_the_daemon_is_down_is_noticed() {
    let mut rig = Rig::ahead().await;
    rig.start("run", 60).await;
    assert_eq!(rig.status_after(10, "run").await, Status::Running);
    rig.engine.kill();
    rig.correct_clock();
    rig.engine = start_engine(rig.engine.store().clone(), rig.clock.clone(), 1).await;
    assert_eq!(rig.status_after(75, "run").await, Status::Successful);
}

#[tokio::test(start_paused = true)]
async fn a_run_that_waits_for_a_slot_still_gets_one() {
    let rig = Rig::ahead().await;
    let limit = Edit::SetLimits {
        workflow: "job".parse().unwrap(),
        limits: json::decode(r#"{"max_running": 1}"#).unwrap(),
    };
    let namespace = Namespace::default();
    let edit = rig.engine.client().edit_catalog(&namespace, limit, None);
    edit.await.unwrap();
    rig.start("first", 20).await;
    rig.start("second", 1).await;
    assert_eq!(rig.status_after(10, "second").await, Status::Pending);
    rig.correct_clock();
    assert_eq!(rig.status_after(30, "second").await, Status::Successful);
}
