//! Shares out the extra cells of the instance pool, which composed components need.
//!
//! Room for the largest component in every slot would take more address space than a machine has.
//! So the pool has a few extra cells. An instance takes all that it needs before it starts, and so
//! never holds some while it waits for more.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::wasm::shape::MAX_EXTRA_CELLS;

/// As with memory, hanging steps and idle instances cannot use up the share for turns.
pub struct ExtraCells {
    pub total: u32,
    turns: Arc<Semaphore>,
    steps: Arc<Semaphore>,
    idle: Arc<Semaphore>,
}

impl ExtraCells {
    pub fn new(instances: u32) -> Self {
        let turns = MAX_EXTRA_CELLS.max(instances / 16);
        let steps = MAX_EXTRA_CELLS.max(instances / 4);
        let idle = MAX_EXTRA_CELLS.max(instances / 4);
        let share = |cells: u32| Arc::new(Semaphore::new(cells as usize));
        Self {
            total: turns + steps + idle,
            turns: share(turns),
            steps: share(steps),
            idle: share(idle),
        }
    }

    pub async fn take_for_turn(&self, count: u32) -> Cells {
        self.take(&self.turns, count).await
    }

    pub async fn take_for_step(&self, count: u32) -> Cells {
        self.take(&self.steps, count).await
    }

    async fn take(&self, share: &Arc<Semaphore>, count: u32) -> Cells {
        let permit = share.clone().acquire_many_owned(count).await;
        Cells {
            permit: permit.expect("the semaphore is never closed"),
            count,
            idle: self.idle.clone(),
        }
    }
}

/// One instance's extra cells.
pub struct Cells {
    permit: OwnedSemaphorePermit,
    count: u32,
    idle: Arc<Semaphore>,
}

impl Cells {
    /// Moves to the share for idle instances, and returns whether there was room. The instance
    /// stays in that share when it runs again.
    pub fn try_keep(&mut self) -> bool {
        if Arc::ptr_eq(self.permit.semaphore(), &self.idle) {
            return true;
        }
        let Ok(permit) = self.idle.clone().try_acquire_many_owned(self.count) else {
            return false;
        };
        self.permit = permit;
        true
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn steps_and_idle_instances_leave_room_for_a_turn() {
        let cells = ExtraCells::new(8);
        let step = || cells.take_for_step(MAX_EXTRA_CELLS).now_or_never();
        let turn = || cells.take_for_turn(MAX_EXTRA_CELLS).now_or_never();
        let _hanging = step().unwrap();
        assert!(step().is_none());

        let mut parked = turn().unwrap();
        assert!(turn().is_none());
        assert!(parked.try_keep());
        assert!(parked.try_keep());

        let mut running = turn().unwrap();
        assert!(!running.try_keep());
        drop(parked);
        assert!(running.try_keep());
    }
}
