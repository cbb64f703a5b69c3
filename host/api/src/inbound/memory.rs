//! Bounds the memory for the bodies of requests that have no token, and each URL's share of it.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use reprise_core::{Digest, Error, Result};

/// This much of each body is not counted, so that large ones cannot keep out the usual ones.
pub(super) const SMALL_BODY_BYTES: usize = 64 << 10;
/// This many bodies of the largest size fit in memory at once.
pub(super) const LARGEST_BODIES: usize = 32;
/// One URL may have this many of them, so that its senders cannot keep out those of other URLs.
pub(super) const LARGEST_BODIES_PER_URL: usize = 4;

pub(super) struct BodyMemory {
    max_body_bytes: usize,
    used: Arc<Mutex<Used>>,
}

#[derive(Default)]
struct Used {
    total: usize,
    /// Only URLs that use some memory are here.
    by_url: HashMap<Digest, usize>,
}

/// The memory of one body. A drop gives it back.
pub(super) struct Reservation {
    used: Arc<Mutex<Used>>,
    url: Digest,
    bytes: usize,
}

impl BodyMemory {
    pub fn new(max_body_bytes: usize) -> Self {
        Self {
            max_body_bytes,
            used: Arc::default(),
        }
    }

    pub fn empty_reservation(&self, url: Digest) -> Reservation {
        Reservation {
            used: self.used.clone(),
            url,
            bytes: 0,
        }
    }

    /// Makes a reservation large enough for a body of this size.
    pub fn grow(&self, reservation: &mut Reservation, size: usize) -> Result<()> {
        let missing = size.saturating_sub(SMALL_BODY_BYTES + reservation.bytes);
        if missing == 0 {
            return Ok(());
        }
        let mut used = self.used.lock();
        let total = used.total + missing;
        let of_url = used.by_url.get(&reservation.url).unwrap_or(&0) + missing;
        if total > self.max_body_bytes.saturating_mul(LARGEST_BODIES)
            || of_url > self.max_body_bytes.saturating_mul(LARGEST_BODIES_PER_URL)
        {
            return Err(Error::overloaded(
                "too many large requests are in progress; try again",
            ));
        }
        used.total = total;
        used.by_url.insert(reservation.url.clone(), of_url);
        reservation.bytes += missing;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut used = self.used.lock();
        used.total -= self.bytes;
        if let Some(of_url) = used.by_url.get_mut(&self.url) {
            *of_url -= self.bytes;
            if *of_url == 0 {
                used.by_url.remove(&self.url);
            }
        }
    }
}
