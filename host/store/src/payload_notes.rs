//! Remembers the small parts of large records, so that a read which needs only such a part does not
//! fetch the whole payload again.
//!
//! A payload's path ends in its digest, so a note never becomes wrong.

use std::collections::BTreeMap;

use parking_lot::Mutex;

/// When there are this many notes, an arbitrary one makes room for the next.
const MAX_NOTES: usize = 512;

pub(crate) struct PayloadNotes<T>(Mutex<BTreeMap<String, T>>);

impl<T: Clone> PayloadNotes<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    /// `value` is a row's value. There is never a note unless it points to a payload.
    pub fn get(&self, value: &[u8]) -> Option<T> {
        let path = crate::codec::payload_path(value)?;
        self.0.lock().get(path).cloned()
    }

    /// This does nothing unless `value` points to a payload.
    pub fn insert(&self, value: &[u8], note: T) {
        let Some(path) = crate::codec::payload_path(value) else {
            return;
        };
        let mut notes = self.0.lock();
        if notes.len() >= MAX_NOTES {
            notes.pop_first();
        }
        notes.insert(path.into(), note);
    }
}
