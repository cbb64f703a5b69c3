//! Keeps instances between calls, so that they can be reused.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

/// Idle items beyond this many are dropped, so that a burst does not hold its memory permanently.
const MAX_IDLE: usize = 128;

/// Limits the total number of busy and idle items. An idle item is evicted when a caller needs its
/// slot.
pub struct WarmPool<K, T> {
    /// Only busy items hold permits.
    free: Semaphore,
    /// The item that has been idle longest is first.
    idle: Mutex<VecDeque<IdleItem<K, T>>>,
}

struct IdleItem<K, T> {
    key: K,
    item: T,
}

/// The right to use one item. Drop the item before its slot.
pub struct Slot<'a, K, T> {
    pool: &'a WarmPool<K, T>,
    key: K,
    idle_item: Option<T>,
    _permit: SemaphorePermit<'a>,
}

impl<K: PartialEq, T> WarmPool<K, T> {
    pub fn new(capacity: usize) -> Self {
        Self {
            free: Semaphore::new(capacity),
            idle: Mutex::default(),
        }
    }

    /// Waits for a free slot. If an idle item has this key, the slot comes with that item.
    pub async fn acquire(&self, key: K) -> Slot<'_, K, T> {
        let permit = self
            .free
            .acquire()
            .await
            .expect("the semaphore is never closed");
        let mut idle = self.idle.lock();
        let mut idle_item = None;
        let mut evicted = None;
        if let Some(index) = idle.iter().rposition(|other| other.key == key) {
            idle_item = idle.remove(index).map(|found| found.item);
        } else if idle.len() > self.free.available_permits() {
            evicted = idle.pop_front();
        }
        // Dropping an item may be slow, so the lock is released first.
        drop(idle);
        drop(evicted);
        Slot {
            pool: self,
            key,
            idle_item,
            _permit: permit,
        }
    }
}

impl<K, T> Slot<'_, K, T> {
    pub fn take_idle(&mut self) -> Option<T> {
        self.idle_item.take()
    }

    /// Frees the slot, and keeps the item for a later call with the same key.
    pub fn keep(self, item: T) {
        let mut idle = self.pool.idle.lock();
        let mut evicted = None;
        if idle.len() == MAX_IDLE {
            evicted = idle.pop_front();
        }
        idle.push_back(IdleItem {
            key: self.key,
            item,
        });
        drop(idle);
        drop(evicted);
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn only_idle_items_are_evicted() {
        let pool = WarmPool::new(2);
        let acquire = |key| pool.acquire(key).now_or_never();
        acquire('a').unwrap().keep(1);
        acquire('b').unwrap().keep(2);

        let mut c = acquire('c').unwrap();
        let mut b = acquire('b').unwrap();
        assert_eq!(c.take_idle(), None);
        assert_eq!(b.take_idle(), Some(2));
        assert!(acquire('a').is_none());
        drop(c);
        assert_eq!(acquire('a').unwrap().take_idle(), None);
    }
}
