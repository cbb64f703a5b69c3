//! Collects the writes of one commit.

use bytes::Bytes;
use reprise_core::{RunKey, Time};
use serde::Serialize;

use crate::codec;
use crate::index::Entry;
use crate::keys::{Family, Key};
use crate::records::ReceiptKey;

/// Writes that are stored together or not at all.
#[derive(Default)]
pub struct Commit {
    pub(crate) writes: Vec<Write>,
    pub(crate) count_changes: Vec<CountChange>,
    /// The total size of the keys and values that the commit puts.
    pub(crate) bytes: usize,
    /// The time of the commit's last event.
    pub(crate) event_time: Time,
    pub(crate) has_stream_entries: bool,
}

pub(crate) enum Write {
    Put {
        key: Bytes,
        value: Bytes,
    },
    /// Puts a receipt for an idempotency key. The receipt expires.
    PutExpiring {
        key: Bytes,
        value: Bytes,
    },
    Delete {
        key: Bytes,
    },
}

/// A change to the number of entries in a key group.
pub(crate) struct CountChange {
    pub group: Bytes,
    pub delta: i64,
}

impl Commit {
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    /// Returns whether a task enters or leaves a queue, or a run enters or leaves a gate.
    pub fn affects_queue_or_gate(&self) -> bool {
        self.count_changes.iter().any(|change| {
            let family = change.group[0];
            [Family::Queue, Family::Gate, Family::Lines]
                .into_iter()
                .any(|known| known as u8 == family)
        })
    }

    pub fn has_stream_entries(&self) -> bool {
        self.has_stream_entries
    }

    pub fn add_receipt(&mut self, run: &RunKey, key: &ReceiptKey, receipt: &impl Serialize) {
        match key {
            ReceiptKey::Client(_)
            | ReceiptKey::Cancel { .. }
            | ReceiptKey::Restarts { .. }
            | ReceiptKey::LastTask(_)
            | ReceiptKey::Burst(_)
            | ReceiptKey::BurstOfClient(_) => {
                self.put_expiring(key.to_key(run), codec::encode(receipt));
            }
            ReceiptKey::Outbox { .. } | ReceiptKey::Delivery { .. } => {
                self.put(key.to_key(run), codec::encode(receipt));
            }
        }
    }

    pub(crate) fn put(&mut self, key: impl Into<Bytes>, value: Bytes) {
        let key = key.into();
        self.bytes += key.len() + value.len();
        self.writes.push(Write::Put { key, value });
    }

    pub(crate) fn put_expiring(&mut self, key: Key, value: Bytes) {
        let key = Bytes::from(key);
        self.bytes += key.len() + value.len();
        self.writes.push(Write::PutExpiring { key, value });
    }

    pub(crate) fn delete(&mut self, key: impl Into<Bytes>) {
        self.writes.push(Write::Delete { key: key.into() });
    }

    /// This does nothing if there is no group.
    pub(crate) fn change_count(&mut self, group: Option<Bytes>, delta: i64) {
        if let Some(group) = group {
            self.count_changes.push(CountChange { group, delta });
        }
    }

    pub(crate) fn change_counts<'a>(
        &mut self,
        groups: impl IntoIterator<Item = &'a Bytes>,
        delta: i64,
    ) {
        for group in groups {
            self.change_count(Some(group.clone()), delta);
        }
    }

    /// Counts something in the groups `new` in place of `old`.
    pub(crate) fn recount(&mut self, old: &[Bytes], new: &[Bytes]) {
        if old != new {
            self.change_counts(old, -1);
            self.change_counts(new, 1);
        }
    }

    /// Adds the writes that replace the index entries `old` with `new`.
    pub(crate) fn reindex(&mut self, old: &[Entry], new: &[Entry]) {
        let has_key = |entries: &[Entry], key: &Bytes| entries.iter().any(|entry| entry.key == key);
        for entry in old {
            if !has_key(new, &entry.key) {
                self.delete(entry.key.clone());
                self.change_count(entry.group.clone(), -1);
            }
        }
        for entry in new {
            if old.contains(entry) {
                continue;
            }
            self.put(entry.key.clone(), entry.value.clone());
            if !has_key(old, &entry.key) {
                self.change_count(entry.group.clone(), 1);
            }
        }
    }
}
