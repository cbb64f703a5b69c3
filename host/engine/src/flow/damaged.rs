//! Remembers the candidates whose runs cannot be read. Each would stay at the head of its line.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

const MAX_REMEMBERED: usize = 1024;
/// After this long a candidate is tried again, because its run may have been repaired.
const RETRY_AFTER: Duration = Duration::from_secs(60);

/// The oldest is first.
pub(super) struct Damaged<T>(VecDeque<(Instant, T)>);

impl<T> Default for Damaged<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T: Clone + Ord> Damaged<T> {
    pub fn add(&mut self, candidate: T) {
        if self.0.len() >= MAX_REMEMBERED {
            self.0.pop_front();
        }
        self.0.push_back((Instant::now(), candidate));
    }

    pub fn current(&mut self) -> BTreeSet<T> {
        self.0.retain(|(added, _)| added.elapsed() < RETRY_AFTER);
        self.0
            .iter()
            .map(|(_, candidate)| candidate.clone())
            .collect()
    }
}
