//! One pool of memory, and the rule that keeps its holders from deadlocking.
//!
//! An instance grows a little at a time, and holds what it has while it waits for more. So the
//! largest instance does not count against the pool's shared bytes: it has a reserve in which it
//! can always grow to its limit. When it ends, the next largest takes its place.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

pub struct Pool {
    shared_bytes: usize,
    /// What the largest holder may have in addition. This is zero in a pool for idle instances.
    reserve_bytes: usize,
    state: Mutex<State>,
    /// Notified when a request that was refused may succeed.
    released: Notify,
}

#[derive(Default)]
struct State {
    /// The size and id of each holding that is not empty.
    holdings: BTreeSet<(usize, u64)>,
    used_bytes: usize,
    next_id: u64,
}

impl Pool {
    /// `instance_bytes` is the most that one instance will ask for.
    pub fn for_running(shared_bytes: usize, instance_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            shared_bytes,
            reserve_bytes: instance_bytes,
            state: Mutex::default(),
            released: Notify::new(),
        })
    }

    pub fn for_idle(bytes: usize) -> Arc<Self> {
        Self::for_running(bytes, 0)
    }

    /// Calls `try_take` after each release, until it returns true.
    pub async fn wait_until(&self, try_take: impl Fn() -> bool) {
        let _waiting = Waiting::begin();
        loop {
            let released = self.released.notified();
            if try_take() {
                return;
            }
            released.await;
        }
    }

    fn may_grow(&self, state: &State, holding: &Holding, bytes: usize) -> bool {
        let used_after = state.used_bytes - holding.bytes + bytes;
        if self.reserve_bytes == 0 {
            return used_after <= self.shared_bytes;
        }
        let largest = state.holdings.last().map_or(0, |&(largest, _)| largest);
        if holding.bytes == largest {
            return true;
        }
        used_after - largest.max(bytes) <= self.shared_bytes - self.left_to_smaller(bytes)
    }

    /// Returns how much of the pool an instance of this size must leave to smaller ones. That grows
    /// with each doubling of its size, up to a quarter. So instances that are on their way to being
    /// large wait while they are still small, and short steps get past them.
    fn left_to_smaller(&self, bytes: usize) -> usize {
        const SIZE_CLASSES: usize = 8;
        let halvings_of_limit = (self.reserve_bytes / bytes).max(1).ilog2() as usize;
        let size_class = SIZE_CLASSES.saturating_sub(halvings_of_limit);
        self.shared_bytes / 4 / SIZE_CLASSES * size_class
    }
}

/// What one instance has of a pool.
pub struct Holding {
    pool: Arc<Pool>,
    id: u64,
    bytes: usize,
}

impl Holding {
    pub fn new(pool: &Arc<Pool>) -> Self {
        let mut state = pool.state.lock();
        state.next_id += 1;
        Self {
            pool: pool.clone(),
            id: state.next_id,
            bytes: 0,
        }
    }

    pub fn pool(&self) -> Arc<Pool> {
        self.pool.clone()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Returns whether the holding now has at least this size.
    pub fn try_grow_to(&mut self, bytes: usize) -> bool {
        if bytes <= self.bytes {
            return true;
        }
        let mut state = self.pool.state.lock();
        if !self.pool.may_grow(&state, self, bytes) {
            return false;
        }
        state.holdings.remove(&(self.bytes, self.id));
        state.holdings.insert((bytes, self.id));
        state.used_bytes += bytes - self.bytes;
        self.bytes = bytes;
        true
    }

    pub fn release(&mut self) {
        if self.bytes == 0 {
            return;
        }
        let mut state = self.pool.state.lock();
        state.holdings.remove(&(self.bytes, self.id));
        state.used_bytes -= self.bytes;
        self.bytes = 0;
        drop(state);
        self.pool.released.notify_waiters();
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.release();
    }
}

/// Counts in a metric for as long as it exists.
struct Waiting(metrics::Gauge);

impl Waiting {
    fn begin() -> Self {
        let gauge = metrics::gauge!("reprise_instances_waiting_for_memory");
        gauge.increment(1);
        Self(gauge)
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.decrement(1);
    }
}
