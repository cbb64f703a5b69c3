//! Instances that are kept between calls.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

/// Idle items beyond this many are dropped, so that a burst does not hold its memory for ever.
const MOST_IDLE: usize = 128;

/// Bounds the items in use and the idle ones together. An idle item gives way to any caller that needs its slot.
pub struct WarmPool<K, T> {
    free: Semaphore,
    /// The longest idle is first.
    idle: Mutex<VecDeque<(K, T)>>,
}

/// The right to have one item. Drop the item before its slot.
pub struct Slot<'a, K, T> {
    pool: &'a WarmPool<K, T>,
    key: K,
    _permit: SemaphorePermit<'a>,
}

impl<K: PartialEq, T> WarmPool<K, T> {
    pub fn new(capacity: usize) -> Self {
        Self {
            free: Semaphore::new(capacity),
            idle: Mutex::default(),
        }
    }

    /// Waits for a slot. Gives an idle item with it if one has this key.
    pub async fn take(&self, key: K) -> (Slot<'_, K, T>, Option<T>) {
        let permit = self
            .free
            .acquire()
            .await
            .expect("the semaphore is never closed");
        let mut idle = self.idle.lock();
        let found = idle
            .iter()
            .rposition(|(other, _)| *other == key)
            .and_then(|index| idle.remove(index));
        let is_full = found.is_none() && idle.len() > self.free.available_permits();
        let _evicted = is_full.then(|| idle.pop_front());
        drop(idle);
        (
            Slot {
                pool: self,
                key,
                _permit: permit,
            },
            found.map(|(_, item)| item),
        )
    }
}

impl<K, T> Slot<'_, K, T> {
    pub fn keep(self, item: T) {
        let mut idle = self.pool.idle.lock();
        let _evicted = (idle.len() == MOST_IDLE).then(|| idle.pop_front());
        idle.push_back((self.key, item));
        drop(idle);
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn idle_items_give_way_and_busy_ones_do_not() {
        let pool = WarmPool::new(2);
        let take = |key| pool.take(key).now_or_never();
        take('a').unwrap().0.keep(1);
        take('b').unwrap().0.keep(2);

        let (c, b) = (take('c').unwrap(), take('b').unwrap());
        assert_eq!((c.1, b.1), (None, Some(2)));
        assert!(take('a').is_none());
        drop(c);
        assert_eq!(take('a').unwrap().1, None);
    }
}
