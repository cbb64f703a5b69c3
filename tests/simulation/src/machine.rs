//! A daemon's process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use reprise_core::Time;
use reprise_engine::store::{OpenOptions, Store};
use reprise_engine::{Clock, Config, Engine};
use tokio::runtime::{Builder, Handle, RngSeed, Runtime, UnhandledPanic};
use tokio::task::JoinHandle;

use crate::TICK;
use crate::storage::FaultyBucket;
use crate::workflows::Workflows;
use crate::world::{Network, World};

pub const LEASE: Duration = Duration::from_secs(2);
/// In the past, because the bucket in memory dates its objects by the real clock, and none must
/// look old.
const EPOCH: Duration = Duration::from_secs(1_600_000_000);

pub fn runtime(seed: u64, on_panic: UnhandledPanic) -> Runtime {
    let mut builder = Builder::new_current_thread();
    builder
        .enable_time()
        .start_paused(true)
        .rng_seed(RngSeed::from_bytes(&seed.to_be_bytes()));
    builder
        .unhandled_panic(on_panic)
        .build()
        .expect("a runtime with no I/O")
}

pub struct Machine {
    world: Arc<World>,
    address: String,
    runtime: Runtime,
    pub clock: Arc<SkewedClock>,
    was_paused: Arc<AtomicBool>,
    paused_until: Duration,
    /// Time that passed while it was paused.
    missed: Duration,
    stopping: Option<JoinHandle<()>>,
}

pub struct SkewedClock {
    world: Arc<World>,
    pub skew_millis: AtomicU64,
}

impl Clock for SkewedClock {
    fn now(&self) -> Time {
        let skew = Duration::from_millis(self.skew_millis.load(Ordering::Relaxed));
        Time::default() + (EPOCH + self.world.elapsed() + skew).into()
    }
}

impl Machine {
    pub fn boot(world: &Arc<World>) -> Self {
        let seed = world.random(0..u64::MAX);
        let runtime = runtime(seed, UnhandledPanic::ShutdownRuntime);
        let clock = Arc::new(SkewedClock {
            world: world.clone(),
            skew_millis: world.random(0..3000).into(),
        });
        let address = format!("daemon-{seed:x}");
        let was_paused = Arc::default();
        runtime.spawn(start(
            world.clone(),
            address.clone(),
            clock.clone(),
            Arc::clone(&was_paused),
        ));
        Self {
            world: world.clone(),
            address,
            runtime,
            clock,
            was_paused,
            paused_until: Duration::ZERO,
            missed: Duration::ZERO,
            stopping: None,
        }
    }

    pub fn step(&mut self) {
        if self.world.elapsed() < self.paused_until {
            self.missed += TICK;
            return;
        }
        let missed = std::mem::take(&mut self.missed);
        let _span =
            tracing::info_span!("daemon", address = self.address, at = ?self.world.elapsed())
                .entered();
        self.runtime.block_on(async {
            if !missed.is_zero() {
                tokio::time::advance(missed).await;
            }
            tokio::time::sleep(TICK).await;
        });
    }

    pub fn pause(&mut self, time: Duration) {
        self.was_paused.store(true, Ordering::Relaxed);
        self.paused_until = self.world.elapsed() + time;
    }

    /// As on SIGTERM.
    pub fn stop(&mut self) {
        if let Some((engine, _)) = self.world.daemons.lock().get(&self.address).cloned() {
            self.stopping
                .get_or_insert_with(|| self.runtime.spawn(async move { engine.shut_down().await }));
        }
    }

    pub fn has_stopped(&self) -> bool {
        self.stopping.as_ref().is_some_and(JoinHandle::is_finished)
    }
}

/// Dropping a machine is a crash.
impl Drop for Machine {
    fn drop(&mut self) {
        let _inside = self.runtime.enter();
        self.world.daemons.lock().remove(&self.address);
    }
}

/// Tries until it is up, as a service manager would.
async fn start(
    world: Arc<World>,
    address: String,
    clock: Arc<SkewedClock>,
    was_paused: Arc<AtomicBool>,
) {
    let config = Config {
        limits: world.limits,
        lease: LEASE,
        instances: 64,
        replay_every_turn: world.one_in(3),
        public_url: Some(format!("https://{}.example", world.random(0..1000))),
        ..Config::default()
    };
    let options = OpenOptions {
        create: true,
        partitions: Some(world.partitions),
    };
    let attempt = async || {
        let dependencies = reprise_engine::Dependencies {
            store: Store::open_on(Arc::new(FaultyBucket(world.clone())), options).await?,
            loader: Arc::new(Workflows {
                world: world.clone(),
                was_paused: was_paused.clone(),
            }),
            clock: clock.clone(),
            transport: Arc::new(Network(world.clone())),
            seed: std::array::from_fn(|_| world.random(0..256) as u8),
            address: address.clone(),
        };
        Engine::start(dependencies, config.clone()).await
    };
    loop {
        match attempt().await {
            Ok(engine) => {
                let daemon = (engine, Handle::current());
                world.daemons.lock().insert(address.clone(), daemon);
                return;
            }
            Err(error) => assert_eq!(error.kind, reprise_core::ErrorKind::Unavailable, "{error}"),
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
