//! Asks for a CPU profile of guest code.

use std::sync::Arc;

use parking_lot::Mutex;

/// Holds a profile in the Firefox Profiler's JSON, once the guest or attempt that was given it has ended or been
/// dropped.
#[derive(Clone, Default)]
pub struct Profile(Arc<Mutex<Option<Vec<u8>>>>);

impl Profile {
    pub(crate) fn fill(&self, json: Vec<u8>) {
        *self.0.lock() = Some(json);
    }

    pub fn take(&self) -> Option<Vec<u8>> {
        self.0.lock().take()
    }
}
