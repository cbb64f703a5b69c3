//! An LRU cache that is bounded in bytes, and in which each value has a lock.
//!
//! Whoever holds a value's lock fills it in, so a value is loaded once however many callers ask for
//! it at the same time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::RunKey;
use tokio::time::Instant;

/// What an entry costs in addition to its value and its run's id.
const ENTRY_BYTES: usize = 1024;

pub(super) type Cell<T> = Arc<tokio::sync::Mutex<Option<T>>>;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CacheKey {
    /// What was cached before a partition was opened again is never used.
    pub writer_id: u64,
    pub run: RunKey,
}

pub(super) struct Lru<T> {
    pub max_bytes: usize,
    state: Mutex<State<T>>,
}

struct State<T> {
    entries: BTreeMap<CacheKey, Entry<T>>,
    /// The keys, by the number of their last use.
    by_use: BTreeMap<u64, CacheKey>,
    uses: u64,
    bytes: usize,
}

struct Entry<T> {
    cell: Cell<T>,
    bytes: usize,
    last_use: u64,
    last_use_time: Instant,
}

impl<T> Lru<T> {
    pub fn new(max_bytes: usize) -> Self {
        let state = State {
            entries: BTreeMap::new(),
            by_use: BTreeMap::new(),
            uses: 0,
            bytes: 0,
        };
        Self {
            max_bytes,
            state: Mutex::new(state),
        }
    }

    /// Returns the key's cell, which is not evicted while the caller holds it.
    pub fn cell(&self, key: &CacheKey) -> Cell<T> {
        let mut state = self.state.lock();
        state.uses += 1;
        let mut entry = Entry {
            cell: Cell::default(),
            bytes: empty_entry_bytes(key),
            last_use: state.uses,
            last_use_time: Instant::now(),
        };
        if let Some(earlier) = state.remove(key) {
            entry.cell = earlier.cell;
            entry.bytes = earlier.bytes;
        }
        let cell = entry.cell.clone();
        state.bytes += entry.bytes;
        state.by_use.insert(entry.last_use, key.clone());
        state.entries.insert(key.clone(), entry);
        drop(state);
        self.make_room();
        cell
    }

    /// Call this after changing a cell's value.
    pub fn set_size(&self, key: &CacheKey, value_bytes: usize) {
        let mut state = self.state.lock();
        let bytes = empty_entry_bytes(key) + value_bytes;
        if let Some(entry) = state.entries.get_mut(key) {
            let earlier = std::mem::replace(&mut entry.bytes, bytes);
            state.bytes = state.bytes - earlier + bytes;
        }
        drop(state);
        self.make_room();
    }

    pub fn bytes(&self) -> usize {
        self.state.lock().bytes
    }

    pub fn drop_unused_for(&self, duration: Duration) {
        self.evict_while(|_, entry| entry.last_use_time.elapsed() >= duration);
    }

    fn make_room(&self) {
        self.evict_while(|bytes, _| bytes > self.max_bytes);
    }

    /// Evicts the least recently used entries that nobody holds. `condition` gets the size of the
    /// cache, and the next entry.
    fn evict_while(&self, condition: impl Fn(usize, &Entry<T>) -> bool) {
        let mut state = self.state.lock();
        let mut bytes = state.bytes;
        let mut keys = Vec::new();
        for key in state.by_use.values() {
            let entry = &state.entries[key];
            if !condition(bytes, entry) {
                break;
            }
            if Arc::strong_count(&entry.cell) == 1 {
                bytes -= entry.bytes;
                keys.push(key.clone());
            }
        }
        let evicted: Vec<_> = keys.iter().map(|key| state.remove(key)).collect();
        // Dropping a large value is slow, so the lock is released first.
        drop(state);
        drop(evicted);
    }
}

impl<T> State<T> {
    fn remove(&mut self, key: &CacheKey) -> Option<Entry<T>> {
        let entry = self.entries.remove(key)?;
        self.by_use.remove(&entry.last_use);
        self.bytes -= entry.bytes;
        Some(entry)
    }
}

fn empty_entry_bytes(key: &CacheKey) -> usize {
    ENTRY_BYTES + key.run.id.len()
}
