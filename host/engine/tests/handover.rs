//! Real engines stop and share partitions while steps run. Time is simulated.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::catalog::Edit;
use reprise_core::command::Command;
use reprise_core::guest::{Ending, Invocation, Request};
use reprise_core::manifest::Manifest;
use reprise_core::{Digest, Json, Namespace, Outcome, Result, RunKey, Status, Time, json};
use reprise_engine::sandbox::{Attempt, Guest, Loader, Profile, Program};
use reprise_engine::store::object_store::memory::InMemory;
use reprise_engine::store::{DaemonInfo, OpenOptions, Store};
use reprise_engine::{
    Clock, Config, Dependencies, DeployMode, Engine, Envelope, Transport, Unready, Until,
};
use tokio::time::{Instant, sleep};

const COMPILE_TIME: Duration = Duration::from_secs(16);
const STEP_TIME: Duration = Duration::from_secs(20);
const SECOND: Duration = Duration::from_secs(1);

/// The workflow `job` runs one slow step, with the input as its options. `quick` runs none.
#[derive(Clone, Default)]
struct App {
    attempts: Arc<AtomicUsize>,
    compiles: Arc<AtomicUsize>,
}

#[async_trait]
impl Loader for App {
    async fn cached(&self, _: &Digest) -> Option<Arc<dyn Program>> {
        None
    }

    async fn load(&self, _: &Digest, _: Bytes) -> Result<Arc<dyn Program>> {
        sleep(COMPILE_TIME).await;
        self.compiles.fetch_add(1, Ordering::Relaxed);
        Ok(Arc::new(self.clone()))
    }
}

#[async_trait]
impl Program for App {
    async fn describe(&self) -> Result<Manifest> {
        json::decode(
            r#"{"name": "app", "steps": [{"name": "work"}], "workflows": [
                {"name": "job", "start": "job", "states": [{"name": "job"}]},
                {"name": "quick", "start": "quick", "states": [{"name": "quick"}]}
            ]}"#,
        )
    }

    async fn check_input(&self, _: &str, _: &str, _: &Json) -> Result<(), String> {
        Ok(())
    }

    fn begin(&self, invocation: Invocation, _: Option<Profile>) -> Guest {
        Guest::new(|yielder| async move {
            if invocation.info.workflow.as_str() == "job" {
                let step = Request::Step {
                    name: "work".into(),
                    input: "null".into(),
                    options: invocation.input.to_string(),
                };
                yielder.send(step).await;
                yielder.send(Request::Next).await;
            }
            Ending::Complete("null".into())
        })
    }

    async fn run_step(&self, _: Arc<Attempt>) -> Outcome {
        self.attempts.fetch_add(1, Ordering::Relaxed);
        sleep(STEP_TIME).await;
        Ok(Json::null())
    }
}

struct World {
    store: Store,
    app: App,
    began: Instant,
    engines: Mutex<BTreeMap<String, Engine>>,
}

impl Clock for World {
    fn now(&self) -> Time {
        "2020-01-01T00:00:00Z".parse::<Time>().unwrap() + self.began.elapsed().into()
    }
}

#[async_trait]
impl Transport for World {
    async fn call(&self, peer: &DaemonInfo, frame: Bytes) -> Result<Option<Bytes>> {
        let Some(engine) = self.engines.lock().get(&peer.address).cloned() else {
            return Ok(None);
        };
        engine.handle_peer_frame(&frame).await.map(Some)
    }
}

impl World {
    /// Returns the world and its first engine, which serves both partitions.
    async fn new(config: Config) -> (Arc<Self>, Engine) {
        let options = OpenOptions {
            create: true,
            partitions: Some(2),
        };
        let store = Store::open_on(Arc::new(InMemory::new()), options).await;
        let world = Arc::new(Self {
            store: store.unwrap(),
            app: App::default(),
            began: Instant::now(),
            engines: Mutex::default(),
        });
        let engine = world.start_engine(config).await;
        engine.ready().await;
        deploy(&engine, "first").await;
        (world, engine)
    }

    async fn start_engine(self: &Arc<Self>, config: Config) -> Engine {
        let number = self.engines.lock().len();
        let dependencies = Dependencies {
            store: self.store.clone(),
            loader: Arc::new(self.app.clone()),
            clock: self.clone(),
            transport: self.clone(),
            seed: [number as u8; 32],
            address: number.to_string(),
        };
        let engine = Engine::start(dependencies, config).await.unwrap();
        self.engines
            .lock()
            .insert(number.to_string(), engine.clone());
        engine
    }

    fn attempts(&self) -> usize {
        self.app.attempts.load(Ordering::Relaxed)
    }
}

async fn deploy(engine: &Engine, file: &'static str) {
    let mode = DeployMode::Deploy { replace: false };
    let namespace = Namespace::default();
    let deployed = engine.deploy(&namespace, file.into(), mode, None).await;
    deployed.unwrap();
}

async fn host_queue(engine: &Engine, name: &str) {
    let hosted = Edit::SetQueue {
        queue: name.parse().unwrap(),
        settings: json::decode(r#"{"hosted": true}"#).unwrap(),
    };
    let namespace = Namespace::default();
    let edit = engine.client().edit_catalog(&namespace, hosted, None);
    edit.await.unwrap();
}

fn key(id: &str) -> RunKey {
    RunKey {
        namespace: Namespace::default(),
        id: id.parse().unwrap(),
    }
}

async fn start(engine: &Engine, id: &str, workflow: &str, input: &str) {
    let options = format!(r#"{{"workflow": "{workflow}", "input": {input}}}"#);
    let envelope = Envelope::new(key(id), Command::Start(json::decode(&options).unwrap()));
    engine.client().submit(envelope).await.unwrap();
}

async fn assert_succeeds(engine: &Engine, id: &str) {
    let key = key(id);
    let wait = reprise_core::Duration::from_secs(120);
    let run = engine.client().show(&key, Until::Closed, wait).await;
    assert_eq!(run.unwrap().status, Status::Successful, "{id}");
}

fn partitions_of(engine: &Engine) -> usize {
    let leases = engine.cluster().partitions.into_iter();
    leases
        .filter(|lease| lease.daemon.as_ref() == Some(&engine.me().id))
        .count()
}

#[tokio::test(start_paused = true)]
async fn a_stop_finishes_steps_and_serves_requests_but_begins_no_steps() {
    let (world, engine) = World::new(Config::default()).await;
    host_queue(&engine, "q").await;
    start(&engine, "plain", "job", "{}").await;
    sleep(SECOND).await;
    start(&engine, "queued", "job", r#"{"queue": "q"}"#).await;
    sleep(SECOND).await;

    let meanwhile = async {
        sleep(10 * SECOND).await;
        assert_eq!(engine.readiness(), Err(Unready::Stopping));
        for id in ["a", "b", "c", "d"] {
            start(&engine, id, "quick", "null").await;
            assert_succeeds(&engine, id).await;
        }
        start(&engine, "late", "job", "{}").await;
    };
    tokio::join!(engine.shut_down(), meanwhile);
    assert_eq!(world.attempts(), 2);

    let next = world.start_engine(Config::default()).await;
    for id in ["plain", "queued", "late"] {
        assert_succeeds(&next, id).await;
    }
    assert_eq!(world.attempts(), 3);

    let began = Instant::now();
    next.shut_down().await;
    assert!(began.elapsed() < SECOND, "an idle engine stops at once");
}

#[tokio::test(start_paused = true)]
async fn a_claimed_task_that_waits_for_a_slot_does_not_begin_during_a_drain() {
    let one_slot = Config {
        instances: 4,
        ..Config::default()
    };
    let (world, engine) = World::new(one_slot).await;
    host_queue(&engine, "q").await;
    start(&engine, "plain", "job", "{}").await;
    sleep(SECOND).await;
    start(&engine, "queued", "job", r#"{"queue": "q"}"#).await;
    sleep(SECOND).await;
    engine.shut_down().await;
    assert_eq!(world.attempts(), 1);

    assert_succeeds(&world.start_engine(Config::default()).await, "queued").await;
    assert_eq!(world.attempts(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_step_that_outlasts_the_drain_runs_again() {
    let config = Config {
        drain_timeout: 5 * SECOND,
        ..Config::default()
    };
    let (world, engine) = World::new(config).await;
    start(&engine, "run", "job", "{}").await;
    sleep(SECOND).await;
    let began = Instant::now();
    engine.shut_down().await;
    assert_eq!(began.elapsed().as_secs(), 5);
    assert_succeeds(&world.start_engine(Config::default()).await, "run").await;
    assert_eq!(world.attempts(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_partition_moves_when_its_steps_have_ended_and_its_new_owner_has_compiled() {
    let (world, first) = World::new(Config::default()).await;
    let second = world.start_engine(Config::default()).await;
    sleep(COMPILE_TIME - SECOND).await;
    assert_eq!(second.readiness(), Err(Unready::Compiling));
    assert_eq!(partitions_of(&first), 2);

    let ids = ["a", "b", "c", "d", "e", "f"];
    for id in ids {
        start(&first, id, "job", "{}").await;
    }
    sleep(STEP_TIME / 2).await;
    assert_eq!(second.readiness(), Ok(()));
    assert_eq!(second.health().await, Ok(()));
    sleep(STEP_TIME).await;
    assert_eq!(partitions_of(&second), 1);
    for id in ids {
        assert_succeeds(&second, id).await;
    }
    assert_eq!(world.attempts(), ids.len());
}

#[tokio::test(start_paused = true)]
async fn every_engine_compiles_a_deploy_before_any_run_needs_it() {
    let (world, first) = World::new(Config::default()).await;
    world.start_engine(Config::default()).await;
    deploy(&first, "second").await;
    sleep(3 * COMPILE_TIME).await;
    assert_eq!(world.app.compiles.load(Ordering::Relaxed), 4);
}
