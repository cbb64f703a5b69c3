//! Receives a CPU profile of guest code.

use std::sync::Arc;

use parking_lot::Mutex;

/// Pass this to a guest or an attempt. When that has ended or been dropped, this holds its profile,
/// in the JSON format of the Firefox Profiler.
#[derive(Clone, Default)]
pub struct Profile(Arc<Mutex<Option<Vec<u8>>>>);

impl Profile {
    pub(crate) fn set(&self, json: Vec<u8>) {
        *self.0.lock() = Some(json);
    }

    pub fn take(&self) -> Option<Vec<u8>> {
        self.0.lock().take()
    }
}
