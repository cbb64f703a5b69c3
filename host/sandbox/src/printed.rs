//! What a guest writes to stdout and stderr.

use std::sync::Arc;

use parking_lot::Mutex;

/// At most this much output is kept for one turn or attempt.
const MAX_BYTES: usize = 256 << 10;

#[derive(Clone, Default)]
pub struct Printed(Arc<Mutex<Vec<u8>>>);

impl Printed {
    pub fn write(&self, bytes: &[u8]) {
        let mut kept = self.0.lock();
        let free_bytes = MAX_BYTES - kept.len();
        kept.extend_from_slice(&bytes[..bytes.len().min(free_bytes)]);
    }

    pub fn take(&self) -> String {
        let bytes = std::mem::take(&mut *self.0.lock());
        let suffix = if bytes.len() == MAX_BYTES {
            "\n[the rest is left out]\n"
        } else {
            ""
        };
        String::from_utf8_lossy(&bytes).into_owned() + suffix
    }
}
