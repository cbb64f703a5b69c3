//! One daemon's engine: what it is made of, and how it starts and stops.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use rand::distr::{Distribution, StandardUniform};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha12Rng;
use reprise_core::{Error, Limits, Result, Time};
use reprise_sandbox::Loader;
use reprise_store::{Holder, Leases, Store};
use tokio::sync::{Notify, Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::cluster::Seat;
use crate::feed::Feed;
use crate::native::{self, PostLimits};
use crate::programs::Programs;
use crate::registry::Registry;
use crate::turnstile::Turnstile;
use crate::{Clock, Transport};

#[derive(Clone, Debug)]
pub struct Config {
    pub limits: Limits,
    /// On a bucket, how long a silent daemon keeps its partitions.
    pub lease: Duration,
    /// How many instances the sandbox has.
    pub instances: u32,
    /// The most runs that one partition holds in memory. Beyond it, requests for others are refused as overload.
    pub resident_runs: usize,
    /// It serves one command: it drives only the runs that somebody waits for, and gives way to a real daemon.
    pub temporary: bool,
    /// Drops every instance at every wait, to prove that workflow code replays.
    pub replay_every_turn: bool,
    /// How long a native step waits for a worker of its own build before it goes to the current build.
    pub worker_grace: Duration,
    /// Native steps go to workers. A test's host turns this off, because its programs mock or run those steps.
    pub uses_workers: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            limits: Limits::default(),
            lease: Duration::from_secs(5),
            instances: 2048,
            resident_runs: 20_000,
            temporary: false,
            replay_every_turn: false,
            worker_grace: Duration::from_secs(10),
            uses_workers: true,
        }
    }
}

/// All that the engine gets from outside.
pub struct World {
    pub store: Store,
    pub loader: Arc<dyn Loader>,
    pub clock: Arc<dyn Clock>,
    pub transport: Arc<dyn Transport>,
    /// For ids, tickets and guests' seeds. It must differ on every start.
    pub seed: [u8; 32],
    /// Where peers reach this daemon.
    pub address: String,
}

#[derive(Clone)]
pub struct Engine(Arc<Inner>);

pub struct Inner {
    pub(crate) config: Config,
    pub(crate) store: Store,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) transport: Arc<dyn Transport>,
    pub(crate) me: Holder,
    pub(crate) leases: Leases,
    pub(crate) registry: Registry,
    pub(crate) programs: Programs,
    pub(crate) feed: Feed,
    /// Who serves each partition.
    pub(crate) seats: Vec<watch::Sender<Seat>>,
    /// The live daemons, once there has been a roll call.
    pub(crate) daemons: watch::Sender<Option<Vec<Holder>>>,
    /// Held while choosing to take or give up a partition.
    pub(crate) balancing: Mutex<()>,
    /// Shares of the sandbox's instances, so that neither waits nor steps can leave turns without one.
    pub(crate) parking: Arc<Semaphore>,
    pub(crate) step_slots: Semaphore,
    pub(crate) post_limits: PostLimits,
    pub(crate) turnstile: Turnstile,
    /// Told when a queue or gate of a local partition has changed.
    pub(crate) lines_moved: Notify,
    /// Has a token for each run that letters are on their way to.
    pub(crate) letters: TaskTracker,
    pub(crate) tasks: TaskTracker,
    /// Asks everything to wind down.
    pub(crate) stopping: CancellationToken,
    /// Why it stopped by itself.
    pub(crate) fault: OnceLock<Error>,
    /// Ends every task at once.
    pub(crate) killed: CancellationToken,
    rng: Mutex<ChaCha12Rng>,
}

impl Deref for Engine {
    type Target = Inner;
    fn deref(&self) -> &Inner {
        &self.0
    }
}

impl Engine {
    /// Checks the store and begins to look for partitions to serve. See [`Engine::ready`].
    pub async fn start(world: World, config: Config) -> Result<Self> {
        let World {
            store,
            loader,
            clock,
            transport,
            seed,
            address,
        } = world;
        let mut rng = ChaCha12Rng::from_seed(seed);
        let me = Holder {
            id: format!("{:016x}", rng.random::<u64>()),
            address,
            temporary: config.temporary,
            features: vec![native::FEATURE.into()],
        };
        store.probe(&me.id).await?;
        let engine = Self(Arc::new(Inner {
            leases: Leases::new(&store, me.clone(), config.lease),
            registry: Registry::default(),
            programs: Programs::new(loader),
            feed: Feed::new(),
            seats: (0..store.partitions())
                .map(|_| watch::Sender::new(Seat::Vacant(None)))
                .collect(),
            daemons: watch::Sender::new(None),
            balancing: Mutex::new(()),
            parking: Arc::new(Semaphore::new(config.instances as usize / 2)),
            step_slots: Semaphore::new(config.instances as usize / 4),
            post_limits: PostLimits::default(),
            turnstile: Turnstile::new(config.resident_runs),
            lines_moved: Notify::new(),
            letters: TaskTracker::new(),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
            fault: OnceLock::new(),
            killed: CancellationToken::new(),
            rng: Mutex::new(rng),
            config,
            store,
            clock,
            transport,
            me,
        }));
        engine.refresh_catalog().await?;
        engine.join_cluster();
        Ok(engine)
    }

    /// Lets running steps finish for a moment, commits what is in hand, and gives up the partitions.
    pub async fn shut_down(&self) {
        if self.config.temporary {
            // Nobody else will deliver them, and they may start a detached child.
            self.letters.close();
            tokio::time::timeout(Duration::from_secs(2), self.letters.wait())
                .await
                .ok();
        }
        self.stopping.cancel();
        self.tasks.wait().await;
    }

    /// Resolves once it has shut down or given way to another daemon, and fails if it could not go on.
    pub async fn stopped(&self) -> Result<()> {
        self.tasks.wait().await;
        self.fault.get().cloned().map_or(Ok(()), Err)
    }

    /// Stops as a crash would.
    pub fn kill(&self) {
        self.killed.cancel();
    }

    /// Brings the gauges up to date.
    pub fn measure(&self) {
        let residents = self.seats.iter().filter_map(|seat| match &*seat.borrow() {
            Seat::Local(shard) => Some(shard.resident_count()),
            _ => None,
        });
        let residents: Vec<usize> = residents.collect();
        let instances = self.config.instances as usize;
        metrics::gauge!("reprise_partitions").set(residents.len() as f64);
        metrics::gauge!("reprise_resident_runs").set(residents.iter().sum::<usize>() as f64);
        metrics::gauge!("reprise_waiting_instances")
            .set((instances / 2 - self.parking.available_permits()) as f64);
        metrics::gauge!("reprise_running_steps")
            .set((instances / 4 - self.step_slots.available_permits()) as f64);
    }

    pub fn me(&self) -> &Holder {
        &self.me
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn limits(&self) -> &Limits {
        &self.config.limits
    }

    pub fn now(&self) -> Time {
        self.clock.now()
    }

    pub fn random<T>(&self) -> T
    where
        StandardUniform: Distribution<T>,
    {
        self.rng.lock().random()
    }
}
