//! Schedules on the real engine, under a clock that the test sets.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::command::Command;
use reprise_core::guest::{Ending, Invocation};
use reprise_core::manifest::Manifest;
use reprise_core::{Digest, Duration, Json, Namespace, Outcome, Result, RunKey, Time, json};
use reprise_engine::ResourceKey;
use reprise_engine::sandbox::{Attempt, Guest, Loader, Profile, Program};
use reprise_engine::store::object_store::memory::InMemory;
use reprise_engine::store::{DaemonInfo, OpenOptions, Store};
use reprise_engine::{
    Clock, Config, Dependencies, DeployMode, Engine, Envelope, Filter, Transport,
};
use tokio::sync::watch;

struct SetClock(watch::Sender<Time>);

#[async_trait]
impl Clock for SetClock {
    fn now(&self) -> Time {
        *self.0.borrow()
    }

    async fn sleep_until(&self, time: Time) {
        self.0
            .subscribe()
            .wait_for(|now| *now >= time)
            .await
            .unwrap();
    }
}

/// A component whose one workflow completes at once, in a cluster of one.
struct Trivial;

#[async_trait]
impl Loader for Trivial {
    async fn cached(&self, _: &Digest) -> Option<Arc<dyn Program>> {
        Some(Arc::new(Self))
    }

    async fn load(&self, _: &Digest, _: Bytes) -> Result<Arc<dyn Program>> {
        Ok(Arc::new(Self))
    }
}

#[async_trait]
impl Program for Trivial {
    async fn describe(&self) -> Result<Manifest> {
        json::decode(
            r#"{"name": "app", "workflows": [
                {"name": "job", "start": "job", "states": [{"name": "job"}]}
            ]}"#,
        )
    }

    async fn check_input(&self, _: &str, _: &str, _: &Json) -> Result<(), String> {
        Ok(())
    }

    fn begin(&self, _: Invocation, _: Option<Profile>) -> Guest {
        Guest::new(|_| async { Ending::Complete("null".into()) })
    }

    async fn run_step(&self, _: Arc<Attempt>) -> Outcome {
        unreachable!("it has no steps")
    }
}

#[async_trait]
impl Transport for Trivial {
    async fn call(&self, _: &DaemonInfo, _: Bytes) -> Result<Option<Bytes>> {
        Ok(None)
    }
}

struct Rig {
    clock: Arc<SetClock>,
    engine: Engine,
}

fn time(text: &str) -> Time {
    format!("{text}Z").parse().unwrap()
}

async fn start_engine(store: Store, clock: Arc<SetClock>, seed: [u8; 32]) -> Engine {
    let loader = Arc::new(Trivial);
    let transport = Arc::new(Trivial);
    let world = Dependencies {
        store,
        loader,
        clock,
        transport,
        seed,
        address: "here".into(),
    };
    let engine = Engine::start(world, Config::default()).await.unwrap();
    engine.ready().await;
    engine
}

impl Rig {
    async fn new(now: &str, spec: &str) -> Self {
        let clock = Arc::new(SetClock(watch::Sender::new(time(now))));
        let store = Store::open_on(
            Arc::new(InMemory::new()),
            OpenOptions {
                create: true,
                partitions: Some(2),
            },
        );
        let engine = start_engine(store.await.unwrap(), clock.clone(), [0; 32]).await;
        let namespace = Namespace::default();
        let mode = DeployMode::Deploy { replace: false };
        engine
            .deploy(&namespace, "app".into(), mode, None)
            .await
            .unwrap();
        let schedule = ResourceKey {
            namespace,
            name: "s".parse().unwrap(),
        };
        engine
            .schedules()
            .set(&schedule, json::decode(spec).unwrap(), None)
            .await
            .unwrap();
        Self { clock, engine }
    }

    /// Sets the clock, and lets the engine do all that follows. Tokio's own time is paused, so this
    /// is no race.
    async fn jump_to(&self, now: Time) {
        self.clock.0.send_replace(now);
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    }

    async fn run_until(&self, end: &str) {
        while self.clock.now() < time(end) {
            self.jump_to(self.clock.now() + Duration::from_secs(15 * 60))
                .await;
        }
    }

    async fn crash_and_restart_at(&mut self, now: &str) {
        self.engine.kill();
        self.clock.0.send_replace(time(now));
        self.engine = start_engine(
            self.engine.store().clone(),
            self.clock.clone(),
            self.engine.random(),
        )
        .await;
        // The new engine takes over once the old one's leases have run out.
        tokio::time::sleep(4 * Config::default().lease).await;
    }

    /// The ids of all runs, sorted.
    async fn runs(&self) -> Vec<String> {
        let page = self
            .engine
            .client()
            .list(&Namespace::default(), &Filter::default(), None, 100)
            .await
            .unwrap();
        let mut ids: Vec<_> = page.runs.iter().map(|run| run.id.to_string()).collect();
        ids.sort();
        ids
    }
}

/// Each run may overlap and none is dropped, so that a tick too many would show.
const NIGHTLY: &str = r#"{"workflow": "job", "cron": "30 2 * * *", "timezone": "Europe/Berlin",
    "overlap": "allow", "missed": "all"}"#;

#[tokio::test(start_paused = true)]
async fn half_past_two_comes_once_on_the_night_that_skips_it() {
    let rig = Rig::new("2030-03-30T23:00", NIGHTLY).await;
    rig.run_until("2030-03-31T00:45").await;
    assert!(rig.runs().await.is_empty());
    rig.run_until("2030-04-01T03:00").await;
    assert_eq!(
        rig.runs().await,
        ["s-2030-03-31T01:00:00Z", "s-2030-04-01T00:30:00Z"]
    );
}

#[tokio::test(start_paused = true)]
async fn half_past_two_comes_once_on_the_night_that_repeats_it() {
    let mut rig = Rig::new("2030-10-26T23:00", NIGHTLY).await;
    rig.run_until("2030-10-27T00:45").await;
    rig.crash_and_restart_at("2030-10-27T01:15").await;
    rig.run_until("2030-10-28T03:00").await;
    assert_eq!(
        rig.runs().await,
        ["s-2030-10-27T00:30:00Z", "s-2030-10-28T01:30:00Z"]
    );
}

#[tokio::test(start_paused = true)]
async fn no_tick_comes_again_when_the_clock_is_set_back() {
    let mut rig = Rig::new(
        "2030-01-01T00:30",
        r#"{"workflow": "job", "every": "1h", "missed": "all"}"#,
    )
    .await;
    rig.run_until("2030-01-01T02:30").await;
    // With its run gone, only the schedule's cursor prevents a second start.
    let key = RunKey {
        namespace: Namespace::default(),
        id: "s-2030-01-01T01:00:00Z".parse().unwrap(),
    };
    rig.engine
        .client()
        .submit(Envelope::new(key, Command::Delete))
        .await
        .unwrap();

    rig.crash_and_restart_at("2030-01-01T00:45").await;
    rig.run_until("2030-01-01T03:00").await;
    assert_eq!(
        rig.runs().await,
        ["s-2030-01-01T02:00:00Z", "s-2030-01-01T03:00:00Z"]
    );
}

#[tokio::test(start_paused = true)]
async fn the_rule_for_missed_ticks_decides_what_follows_an_outage() {
    for (missed, hours) in [
        ("skip", &[1, 5][..]),
        ("latest", &[1, 4, 5]),
        ("all", &[1, 2, 3, 4, 5]),
    ] {
        let spec = format!(r#"{{"workflow": "job", "every": "1h", "missed": "{missed}"}}"#);
        let mut rig = Rig::new("2030-01-01T00:30", &spec).await;
        rig.run_until("2030-01-01T01:30").await;
        rig.crash_and_restart_at("2030-01-01T04:30").await;
        rig.run_until("2030-01-01T05:30").await;
        let expected: Vec<_> = hours
            .iter()
            .map(|hour| format!("s-2030-01-01T0{hour}:00:00Z"))
            .collect();
        assert_eq!(rig.runs().await, expected, "{missed}");
    }
}
