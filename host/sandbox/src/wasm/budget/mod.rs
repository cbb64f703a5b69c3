//! Bounds the memory of all instances together.
//!
//! The bound is split into four pools, so that hanging steps cannot stop turns, and instances that
//! are only kept for later cannot stop anything. A running instance that needs more than its pool
//! has waits. An instance that could be kept, but does not fit, is dropped.

mod cells;
mod machine;
mod pool;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use parking_lot::Mutex;
use reprise_core::{Error, Result};

pub use self::cells::{Cells, ExtraCells};
use self::pool::{Holding, Pool};

/// Two of the pools reserve `memory_bytes` each, and at least as much again is shared.
const MIN_MULTIPLE_OF_INSTANCE: usize = 3;

pub struct MemoryBudget {
    /// For states, handlers and inspectors while they run. None of them runs for long.
    turns: Arc<Pool>,
    steps: Arc<Pool>,
    /// For states and handlers between their turns.
    parked: Arc<Pool>,
    /// For the idle instances in the warm pools.
    warm: Arc<Pool>,
}

impl MemoryBudget {
    /// `instance_bytes` is the limit for one instance. Without `total_bytes`, the bound is half of
    /// the machine's memory.
    pub fn new(total_bytes: Option<usize>, instance_bytes: usize) -> Result<Self> {
        let min_bytes = instance_bytes.saturating_mul(MIN_MULTIPLE_OF_INSTANCE);
        let total_bytes = total_bytes.unwrap_or_else(|| min_bytes.max(machine::memory_bytes() / 2));
        if total_bytes < min_bytes {
            return Err(Error::invalid(format!(
                "`guest_memory_bytes` is {total_bytes}, which is less than \
                 {MIN_MULTIPLE_OF_INSTANCE} times the limit `memory_bytes`; raise it to \
                 {min_bytes}, or lower `memory_bytes` under [limits]"
            )));
        }
        let shared = total_bytes.saturating_sub(instance_bytes.saturating_mul(2));
        Ok(Self {
            turns: Pool::for_running(shared / 8, instance_bytes),
            steps: Pool::for_running(shared / 2, instance_bytes),
            parked: Pool::for_idle(shared / 4),
            warm: Pool::for_idle(shared / 8),
        })
    }

    pub fn account_for_workflow(&self) -> Account {
        Account::new(&self.turns, &self.parked)
    }

    pub fn account_for_inspector(&self) -> Account {
        Account::new(&self.turns, &self.warm)
    }

    pub fn account_for_step(&self) -> Account {
        Account::new(&self.steps, &self.warm)
    }
}

/// One instance's part of the budget. The part is returned when the last clone is dropped.
#[derive(Clone)]
pub struct Account(Arc<Holdings>);

struct Holdings {
    /// Only one of `running` and `idle` holds memory, except while the instance moves between them.
    running: Mutex<Holding>,
    idle: Mutex<Holding>,
    cells: Mutex<Option<Cells>>,
}

impl Account {
    fn new(running: &Arc<Pool>, idle: &Arc<Pool>) -> Self {
        Self(Arc::new(Holdings {
            running: Mutex::new(Holding::new(running)),
            idle: Mutex::new(Holding::new(idle)),
            cells: Mutex::default(),
        }))
    }

    pub fn hold(&self, cells: Cells) {
        *self.0.cells.lock() = Some(cells);
    }

    /// Returns whether the instance may run with this much memory now.
    pub fn try_run_with(&self, bytes: usize) -> bool {
        let fits = self.0.running.lock().try_grow_to(bytes);
        if fits {
            self.0.idle.lock().release();
        }
        fits
    }

    /// Waits until the instance may run with this much memory.
    pub async fn run_with(&self, bytes: usize) {
        let pool = self.0.running.lock().pool();
        pool.wait_until(|| self.try_run_with(bytes)).await;
    }

    /// Returns whether the instance may stay in memory while it does not run. If not, drop it.
    pub fn try_keep(&self) -> bool {
        if let Some(cells) = &mut *self.0.cells.lock()
            && !cells.try_keep()
        {
            return false;
        }
        let mut running = self.0.running.lock();
        let fits = self.0.idle.lock().try_grow_to(running.bytes());
        if fits {
            running.release();
        }
        fits
    }
}
