//! Bounds what all of a daemon's runs may use together.
//!
//! Waiting guests may use half of the sandbox's instances, and hosted steps a quarter. So neither
//! can leave turns without an instance.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use reprise_core::BuildId;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

/// A waiting guest needs one permit for each this many bytes of its memory.
const BYTES_PER_PARKING_PERMIT: usize = 4 << 20;
/// How many native tasks of one build a daemon may have posted at once. Each task takes a
/// connection if its board is on another daemon.
const MAX_POSTED_TASKS: usize = 1024;

pub(crate) struct Permits {
    parking: Arc<Semaphore>,
    max_parking: usize,
    steps: Semaphore,
    max_steps: usize,
    posted_tasks: Mutex<BTreeMap<TaskGroup, Weak<Semaphore>>>,
}

/// Each build has its own limit, so that a build with no worker blocks no other build. A build's
/// pinned runs are counted apart, or they would block the runs that can use the current build.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TaskGroup {
    build: BuildId,
    pinned: bool,
}

impl Permits {
    pub fn new(instances: u32) -> Self {
        let max_parking = instances as usize / 2;
        let max_steps = instances as usize / 4;
        Self {
            parking: Arc::new(Semaphore::new(max_parking)),
            max_parking,
            steps: Semaphore::new(max_steps),
            max_steps,
            posted_tasks: Mutex::default(),
        }
    }

    /// Returns a permit to keep a waiting guest of this size in memory, if there is room.
    ///
    /// `held` is the permit from the guest's last wait.
    pub fn try_park(
        &self,
        memory_bytes: usize,
        held: Option<OwnedSemaphorePermit>,
    ) -> Option<OwnedSemaphorePermit> {
        let needed = memory_bytes
            .div_ceil(BYTES_PER_PARKING_PERMIT)
            .clamp(1, self.max_parking);
        if let Some(held) = held
            && held.num_permits() == needed
        {
            return Some(held);
        }
        self.parking
            .clone()
            .try_acquire_many_owned(needed as u32)
            .ok()
    }

    /// Waits until another hosted step may run.
    pub async fn acquire_step(&self) -> SemaphorePermit<'_> {
        self.steps
            .acquire()
            .await
            .expect("the semaphore is never closed")
    }

    /// Returns the semaphore that bounds the posted native tasks of a build.
    pub fn posted_tasks(&self, build: &BuildId, pinned: bool) -> Arc<Semaphore> {
        let group = TaskGroup {
            build: build.clone(),
            pinned,
        };
        let mut limits = self.posted_tasks.lock();
        if let Some(limit) = limits.get(&group).and_then(Weak::upgrade) {
            return limit;
        }
        limits.retain(|_, limit| limit.strong_count() > 0);
        let limit = Arc::new(Semaphore::new(MAX_POSTED_TASKS));
        limits.insert(group, Arc::downgrade(&limit));
        limit
    }

    pub fn parking_permits_in_use(&self) -> usize {
        self.max_parking - self.parking.available_permits()
    }

    pub fn running_steps(&self) -> usize {
        self.max_steps - self.steps.available_permits()
    }
}
