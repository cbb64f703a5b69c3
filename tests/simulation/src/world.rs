//! What outlives any daemon: time, randomness, the bucket, the network, and what steps have done.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use object_store::memory::InMemory;
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprise_core::guest::StepInfo;
use reprise_core::{Error, Json, Limits, Result};
use reprise_engine::store::DaemonInfo;
use reprise_engine::{Engine, Transport};
use tokio::runtime::Handle;

use crate::Report;

pub struct World {
    pub outside: Handle,
    pub bucket: Arc<InMemory>,
    pub partitions: u32,
    pub limits: Limits,
    /// Of a thousand storage requests and peer messages, how many go wrong.
    pub fault_rate: AtomicU64,
    /// The daemons that are up, by address.
    pub daemons: Mutex<BTreeMap<String, (Engine, Handle)>>,
    pub attempts: Mutex<Vec<SeenAttempt>>,
    pub open_scenarios: Mutex<BTreeSet<String>>,
    pub report: Mutex<Report>,
    rng: Mutex<ChaCha8Rng>,
    elapsed: Mutex<Duration>,
}

/// A step's attempt, as the world outside saw it begin.
#[derive(Clone, Debug)]
pub struct SeenAttempt {
    pub info: StepInfo,
    pub input: Json,
    /// Its daemon has been paused, and may not know that it has lost its partitions.
    pub may_be_late: bool,
}

impl World {
    pub fn new(seed: u64, outside: Handle) -> Arc<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut limits = Limits::default();
        // Half of the seeds have bounds so small that all work meets them.
        if rng.random_bool(0.5) {
            limits.loaded_runs = NonZeroUsize::MIN.saturating_add(rng.random_range(0..4));
            limits.backlog = 3;
        }
        Arc::new(Self {
            limits,
            outside,
            bucket: Arc::default(),
            partitions: rng.random_range(1..5),
            fault_rate: AtomicU64::new(0),
            daemons: Mutex::default(),
            attempts: Mutex::default(),
            open_scenarios: Mutex::default(),
            report: Mutex::default(),
            rng: Mutex::new(rng),
            elapsed: Mutex::default(),
        })
    }

    pub fn random(&self, range: Range<u64>) -> u64 {
        self.rng.lock().random_range(range)
    }

    pub fn one_in(&self, odds: u64) -> bool {
        self.random(0..odds) == 0
    }

    pub fn millis(&self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.random(range))
    }

    pub fn should_fail(&self) -> bool {
        self.random(0..1000) < self.fault_rate.load(Ordering::Relaxed)
    }

    pub fn elapsed(&self) -> Duration {
        *self.elapsed.lock()
    }

    pub fn advance(&self, time: Duration) {
        *self.elapsed.lock() += time;
    }

    pub fn count(&self, what: &'static str) {
        tracing::info!(at = ?self.elapsed(), "{what}");
        *self.report.lock().counts.entry(what).or_default() += 1;
    }

    pub fn trace(&self, what: impl Hash) {
        let mut hasher = DefaultHasher::new();
        let mut report = self.report.lock();
        (report.trace, self.elapsed(), what).hash(&mut hasher);
        report.trace = hasher.finish();
    }
}

/// Runs a request on a daemon. It fails if the daemon crashes, and passes on a panic.
pub async fn on_daemon<T: Send + 'static>(
    daemon: &Handle,
    request: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    daemon
        .spawn(request)
        .await
        .unwrap_or_else(|error| match error.try_into_panic() {
            Ok(panic) => std::panic::resume_unwind(panic),
            Err(_) => Err(Error::unavailable("the connection was lost")),
        })
}

pub struct Network(pub Arc<World>);

#[async_trait]
impl Transport for Network {
    async fn call(&self, peer: &DaemonInfo, message: Bytes) -> Result<Option<Bytes>> {
        let Some((engine, daemon)) = self.0.daemons.lock().get(&peer.address).cloned() else {
            return Ok(None);
        };
        let reply = on_daemon(
            &daemon,
            async move { engine.handle_peer_frame(&message).await },
        )
        .await?;
        if self.0.should_fail() {
            self.0.count("lost reply");
            return Err(Error::unavailable("the reply was lost"));
        }
        Ok(Some(reply))
    }
}
