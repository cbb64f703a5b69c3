//! Bounds what all of a daemon's runs may use together.
//!
//! Waiting guests may use half of the sandbox's instances, and hosted steps a quarter. So neither
//! can leave turns without an instance.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use reprise_core::BuildId;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::config::Config;
use super::fair_share::SlotLimits;
use super::slots::SlotPool;

/// A waiting guest needs one permit for each this many bytes of its memory.
const BYTES_PER_PARKING_PERMIT: usize = 4 << 20;
/// How many native tasks of one build a daemon may have posted at once. Each task takes a
/// connection if its board is on another daemon.
const MAX_POSTED_TASKS: usize = 1024;
const MAX_POSTED_TASKS_PER_RUN: usize = 256;
const MAX_LOCATING_RUNS: usize = 2;

pub(crate) struct Permits {
    parking: Arc<Semaphore>,
    max_parking: usize,
    pub hosted_slots: Arc<SlotPool>,
    native_slots: Mutex<BTreeMap<TaskGroup, Weak<SlotPool>>>,
    native_limits: SlotLimits,
    /// For replays that only find where code waits, which anybody who may read can ask for.
    pub locating: Semaphore,
}

/// Each build has its own limit, so that a build with no worker blocks no other build. A build's
/// pinned runs are counted apart, or they would block the runs that can use the current build.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TaskGroup {
    build: BuildId,
    pinned: bool,
}

impl Permits {
    pub fn new(config: &Config) -> Self {
        let max_parking = config.instances as usize / 2;
        let line_length = config.limits.loaded_runs.get();
        Self {
            parking: Arc::new(Semaphore::new(max_parking)),
            max_parking,
            hosted_slots: SlotPool::new(SlotLimits {
                total: (config.instances as usize / 4).max(1),
                per_run: config.max_steps_per_run(),
                line_length,
            }),
            locating: Semaphore::new(MAX_LOCATING_RUNS),
            native_slots: Mutex::default(),
            native_limits: SlotLimits {
                total: MAX_POSTED_TASKS,
                per_run: MAX_POSTED_TASKS_PER_RUN,
                line_length,
            },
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

    /// Returns the slots for the native steps of a build.
    pub fn native_slots(&self, build: &BuildId, pinned: bool) -> Arc<SlotPool> {
        let group = TaskGroup {
            build: build.clone(),
            pinned,
        };
        let mut pools = self.native_slots.lock();
        if let Some(pool) = pools.get(&group).and_then(Weak::upgrade) {
            return pool;
        }
        // A pool lives while any of its slots is held, and nobody waits when none is.
        pools.retain(|_, pool| pool.strong_count() > 0);
        let pool = SlotPool::new(self.native_limits);
        pools.insert(group, Arc::downgrade(&pool));
        pool
    }

    pub fn runs_waiting_for_slots(&self) -> usize {
        let pools = self.native_slots.lock();
        let native = pools.values().filter_map(Weak::upgrade);
        self.hosted_slots.waiting() + native.map(|pool| pool.waiting()).sum::<usize>()
    }

    pub fn parking_permits_in_use(&self) -> usize {
        self.max_parking - self.parking.available_permits()
    }

    pub fn running_steps(&self) -> usize {
        self.hosted_slots.in_use()
    }
}
