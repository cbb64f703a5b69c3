//! Bounds the bytes of the runs and histories that a daemon loads at once.
//!
//! A load learns its size only as it goes, so loads that each hold a part of the budget could wait
//! for each other forever. To prevent that, one load at a time may overdraw the budget.

use tokio::sync::{Mutex, MutexGuard, Semaphore, SemaphorePermit};

const BUDGET_BYTES: usize = 128 << 20;
/// A load does not count until it is larger than this, so small runs never wait for large ones.
const FREE_BYTES: usize = 1 << 20;

pub(crate) struct LoadBudget {
    bytes: Semaphore,
    overdraft: Mutex<()>,
}

/// One load's part of the budget. Dropping it returns that part.
pub(crate) struct Loading<'a> {
    budget: &'a LoadBudget,
    bytes: usize,
    permits: Vec<SemaphorePermit<'a>>,
    overdraft: Option<MutexGuard<'a, ()>>,
}

impl LoadBudget {
    pub fn new() -> Self {
        Self {
            bytes: Semaphore::new(BUDGET_BYTES),
            overdraft: Mutex::new(()),
        }
    }

    pub fn begin(&self) -> Loading<'_> {
        Loading {
            budget: self,
            bytes: 0,
            permits: Vec::new(),
            overdraft: None,
        }
    }
}

impl Loading<'_> {
    /// Waits until the load may take this many more bytes.
    pub async fn add(&mut self, bytes: usize) {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes <= FREE_BYTES || self.overdraft.is_some() {
            return;
        }
        let fits = bytes <= BUDGET_BYTES;
        tokio::select! {
            biased;
            Ok(permit) = self.budget.bytes.acquire_many(bytes as u32), if fits => {
                self.permits.push(permit);
            }
            guard = self.budget.overdraft.lock() => self.overdraft = Some(guard),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn only_one_load_overdraws_and_small_loads_never_wait() {
        let budget = LoadBudget::new();
        let try_add = |loading: &mut Loading, bytes| loading.add(bytes).now_or_never().is_some();
        let [mut first, mut second, mut third, mut small] = [(); 4].map(|()| budget.begin());
        assert!(try_add(&mut first, BUDGET_BYTES / 2));
        assert!(try_add(&mut second, BUDGET_BYTES / 2));
        assert!(try_add(&mut first, 10 * BUDGET_BYTES));
        assert!(!try_add(&mut second, 1));
        assert!(!try_add(&mut third, FREE_BYTES + 1));
        assert!(try_add(&mut small, FREE_BYTES));
        drop(first);
        assert!(try_add(&mut second, 10 * BUDGET_BYTES));
        assert!(try_add(&mut third, FREE_BYTES + 1));
    }
}
