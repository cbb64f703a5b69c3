//! Delays new starts while the cores are busy with running work.
//!
//! A start passes at once if a core is idle. Otherwise it waits, and uses almost no memory. So
//! however many clients there are, the daemon begins no more runs than its cores can serve. Runs
//! that wait for a slow store or step leave the cores idle, and so delay nobody.
//!
//! A message or call that may create its run is not throttled, because the run usually exists.
//! Nor is a child's start, because its parent would stay in memory for as long as it waited.

use reprise_core::{Error, Result};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

const MAX_WAITING_STARTS: usize = 20_000;

pub(crate) struct StartThrottle {
    /// Bounds the number of starts that wait.
    waiting: Semaphore,
    /// Lets one start for each core wait for that core to be idle.
    cores: Semaphore,
}

impl StartThrottle {
    pub fn new() -> Self {
        let cores = Handle::current().metrics().num_workers();
        Self {
            waiting: Semaphore::new(MAX_WAITING_STARTS),
            cores: Semaphore::new(cores),
        }
    }

    pub async fn wait_for_idle_core(&self) -> Result<()> {
        let Ok(_waiting) = self.waiting.try_acquire() else {
            return Err(Error::overloaded(
                "too many runs wait to start; try again later",
            ));
        };
        let _core = self.cores.acquire().await;
        // Tokio resumes this task when its thread has nothing else to do, or has polled dozens of
        // other tasks.
        tokio::task::yield_now().await;
        Ok(())
    }
}
