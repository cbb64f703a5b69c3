//! One daemon's engine. It connects the other modules, and is the crate's entry point.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use rand::distr::{Distribution, StandardUniform};
use reprise_core::catalog::Catalog;
use reprise_core::schemas::Schemas;
use reprise_core::view::ThreadView;
use reprise_core::{Digest, Limits, Name, Namespace, Result, RunKey, Time};
use reprise_sandbox::Loader;
use reprise_store::{DaemonInfo, Leases, Store};
use tokio::sync::broadcast;
use tokio_util::task::TaskTracker;

use crate::admin::{self, Backup, DeployMode, Deployed};
use crate::client::{Client, QueueClient, ScheduleClient, WorkerClient};
use crate::cluster::{self, Cluster, Health, Membership, PartitionOwner, Unready};
use crate::protocol::Verification;
use crate::router::{Ownership, Router, Transport};
use crate::services::{Clock, Committed, Config, Peers, Random, Services, Shutdown};

/// How long a temporary engine waits for its runs' outboxes before it stops.
const OUTBOX_TIMEOUT: Duration = Duration::from_secs(2);

/// All that the engine gets from outside. The simulation replaces each of these.
pub struct Dependencies {
    pub store: Store,
    pub loader: Arc<dyn Loader>,
    pub clock: Arc<dyn Clock>,
    pub transport: Arc<dyn Transport>,
    /// The source of ids, tickets and guests' seeds. It must differ on every start.
    pub seed: [u8; 32],
    /// Where peers reach this daemon.
    pub address: String,
}

/// A handle to a running engine. It is cheap to clone.
#[derive(Clone)]
pub struct Engine {
    parts: Arc<Parts>,
}

struct Parts {
    client: Client,
    queues: QueueClient,
    schedules: ScheduleClient,
    workers: WorkerClient,
    shutdown: Arc<Shutdown>,
    health: Arc<Health>,
    /// Has one task, which ends when all partitions are given up.
    tasks: TaskTracker,
}

/// Starting and stopping.
impl Engine {
    /// Checks the store, and begins to look for partitions to serve. See [`Engine::ready`].
    pub async fn start(dependencies: Dependencies, config: Config) -> Result<Self> {
        let Dependencies {
            store,
            loader,
            clock,
            transport,
            seed,
            address,
        } = dependencies;
        let random = Random::new(seed);
        let me = DaemonInfo {
            id: format!("{:016x}", random.generate::<u64>()),
            address,
            temporary: config.temporary,
            features: Peers::features(),
        };
        store.check_conditional_writes(&me.id).await?;

        let leases = Arc::new(Leases::new(&store, me.clone(), config.lease));
        let partitions = store.partitions();
        let shutdown = Arc::new(Shutdown::default());
        let services = Services::new(config, store, loader, clock, random);
        services.catalog.refresh().await?;
        let router = Router::new(
            me,
            partitions,
            transport,
            services.catalog.clone(),
            shutdown.stopping.clone(),
        );
        let client = Client::new(Arc::new(services), Arc::new(router));
        let health = Arc::new(Health::new(client.clone(), shutdown.clone()));
        // A temporary engine compiles only what its one command needs, and has no peers.
        if !client.services().config.temporary {
            get_ready(&client, &health, &shutdown);
        }
        let tasks = join_cluster(&client, &leases, &shutdown, &health);
        let parts = Parts {
            queues: QueueClient::new(client.clone()),
            schedules: ScheduleClient::new(client.clone()),
            workers: WorkerClient::new(client.clone()),
            client,
            shutdown,
            health,
            tasks,
        };
        Ok(Self {
            parts: Arc::new(parts),
        })
    }

    /// Resolves when requests can be served, or when corrupt data means that they must fail.
    pub async fn ready(&self) {
        self.parts.health.wait_until_served().await;
    }

    /// Gives running steps `drain_timeout` to finish, commits the work in progress, and gives up the
    /// partitions.
    pub async fn shut_down(&self) {
        let services = self.services();
        if services.config.temporary {
            // No other daemon will deliver these outbox entries, and one may start a detached
            // child.
            services.outbox_deliveries.close();
            tokio::time::timeout(OUTBOX_TIMEOUT, services.outbox_deliveries.wait())
                .await
                .ok();
        }
        self.parts.shutdown.leaving.cancel();
        self.parts.tasks.wait().await;
    }

    /// Resolves when the engine has shut down, or has left its partitions to a real daemon. It
    /// fails if the engine stopped because it could not continue.
    pub async fn stopped(&self) -> Result<()> {
        self.parts.tasks.wait().await;
        match self.parts.shutdown.fault() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// Stops as a crash would.
    pub fn kill(&self) {
        self.parts.shutdown.killed.cancel();
    }
}

/// The clients and services.
impl Engine {
    pub fn client(&self) -> &Client {
        &self.parts.client
    }

    pub fn queues(&self) -> &QueueClient {
        &self.parts.queues
    }

    pub fn schedules(&self) -> &ScheduleClient {
        &self.parts.schedules
    }

    pub fn workers(&self) -> &WorkerClient {
        &self.parts.workers
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        self.client().catalog()
    }

    pub fn store(&self) -> &Store {
        &self.services().store
    }

    pub fn limits(&self) -> &Limits {
        self.services().limits()
    }

    pub fn public_url(&self) -> Option<&str> {
        self.client().services().config.public_url.as_deref()
    }

    pub fn now(&self) -> Time {
        self.services().now()
    }

    pub fn random<T>(&self) -> T
    where
        StandardUniform: Distribution<T>,
    {
        self.services().random.generate()
    }

    /// Subscribes to what this daemon's runs commit.
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Committed>> {
        self.services().feed.subscribe()
    }

    /// Returns the JSON Schemas of a workflow, or of the step `step:NAME`.
    pub async fn schemas(&self, digest: &Digest, name: &str) -> Result<Option<Schemas>> {
        let program = self.services().programs.get(digest).await?;
        Ok(program.schemas().await?.of(name).cloned())
    }

    fn services(&self) -> &Services {
        self.client().services()
    }

    fn router(&self) -> &Router {
        self.client().router()
    }
}

/// The cluster.
impl Engine {
    pub fn me(&self) -> &DaemonInfo {
        self.router().me()
    }

    pub fn cluster(&self) -> Cluster {
        cluster::cluster_view(self.router())
    }

    /// Checks that every partition is served, by this daemon or by a peer.
    pub async fn health(&self) -> Result<()> {
        self.parts.health.check_partitions().await
    }

    /// Checks that every partition has an owner, and not whether that owner responds.
    pub fn check_owners(&self) -> Result<()> {
        self.parts.health.check_owners()
    }

    /// Checks that this daemon should get requests, whatever has happened to its peers.
    pub fn readiness(&self) -> Result<(), Unready> {
        self.parts.health.check_daemon()
    }

    /// Returns whether the engine is still compiling the components that it found at its start.
    pub fn is_compiling(&self) -> bool {
        self.router().is_compiling()
    }

    /// Returns whether no daemon of the first release is alive.
    pub fn peers_are_upgraded(&self) -> bool {
        self.services().peers.are_upgraded()
    }

    /// The live daemons other than this one.
    pub fn peers(&self) -> Vec<DaemonInfo> {
        self.router().peers()
    }

    /// Handles what a peer has sent through its [`Transport`].
    pub async fn handle_peer_frame(&self, frame: &[u8]) -> Result<Bytes> {
        self.router().handle_peer_frame(frame).await
    }

    /// Call this before the metrics are read.
    pub fn update_gauges(&self) {
        let mut partitions = 0;
        let mut loaded_runs = 0;
        for partition in self.router().partitions() {
            if let Ownership::Local(local) = self.router().ownership(partition) {
                partitions += 1;
                loaded_runs += local.handler.loaded_runs();
            }
        }
        let permits = &self.services().permits;
        let read_cache_bytes = self.services().read_cache.bytes();
        metrics::gauge!("reprise_read_cache_bytes").set(read_cache_bytes as f64);
        metrics::gauge!("reprise_partitions").set(partitions);
        metrics::gauge!("reprise_resident_runs").set(loaded_runs as f64);
        metrics::gauge!("reprise_waiting_instances").set(permits.parking_permits_in_use() as f64);
        metrics::gauge!("reprise_running_steps").set(permits.running_steps() as f64);
        metrics::gauge!("reprise_runs_waiting_for_step_slots")
            .set(permits.runs_waiting_for_slots() as f64);
    }
}

/// Administration.
impl Engine {
    pub async fn deploy(
        &self,
        namespace: &Namespace,
        file: Bytes,
        mode: DeployMode,
        by: Option<String>,
    ) -> Result<Deployed> {
        admin::deploy(self.client(), namespace, file, mode, by).await
    }

    pub async fn backup(&self) -> Result<Backup> {
        Backup::take(self.client().clone()).await
    }

    pub async fn verify(&self) -> Result<Verification> {
        admin::verify(self.client()).await
    }

    /// Adds to a run's waits the file and line of the code that waits, where that can be found.
    pub async fn locate_waits(&self, key: &RunKey, threads: &mut [ThreadView]) {
        admin::locate_waits(self.client(), key, threads).await;
    }

    pub async fn profile_step(
        &self,
        namespace: &Namespace,
        step: &Name,
        wait: reprise_core::Duration,
    ) -> Result<Bytes> {
        admin::profile_step(self.client(), namespace, step, wait).await
    }

    pub async fn profile_replay(&self, key: &RunKey, name: Option<&Name>) -> Result<Bytes> {
        admin::profile_replay(self.client(), key, name).await
    }
}

/// Spawns the task that compiles components ahead, and makes the first contact with the peers.
fn get_ready(client: &Client, health: &Arc<Health>, shutdown: &Shutdown) {
    client.router().set_compiling(true);
    let client = client.clone();
    let health = health.clone();
    let work = async move { tokio::join!(biased; cluster::precompile(&client), health.join()) };
    let work = shutdown.leaving.clone().run_until_cancelled_owned(work);
    tokio::spawn(shutdown.killed.clone().run_until_cancelled_owned(work));
}

/// Spawns the task that sends this daemon's heartbeats, and one task to watch each partition.
fn join_cluster(
    client: &Client,
    leases: &Arc<Leases>,
    shutdown: &Arc<Shutdown>,
    health: &Arc<Health>,
) -> TaskTracker {
    let owner = Arc::new(PartitionOwner::new(
        client.clone(),
        leases.clone(),
        shutdown.clone(),
    ));
    let mut watchers = Vec::new();
    for partition in client.router().partitions() {
        let owner = owner.clone();
        let watch = async move { owner.watch(partition).await };
        watchers.push(tokio::spawn(
            shutdown.killed.clone().run_until_cancelled_owned(watch),
        ));
    }
    let membership = Membership::new(
        client.clone(),
        leases.clone(),
        shutdown.clone(),
        health.clone(),
    );
    let drain_timeout = client.services().config.drain_timeout;
    let shutdown = shutdown.clone();
    let tasks = TaskTracker::new();
    tasks.spawn(
        shutdown
            .killed
            .clone()
            .run_until_cancelled_owned(async move {
                tokio::join!(biased; shutdown.stop_after_steps(drain_timeout), membership.run());
                join_all(watchers).await;
            }),
    );
    tasks.close();
    tasks
}
