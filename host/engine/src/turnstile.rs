//! Has new runs give way to work that is under way.
//!
//! A start passes at once if a core is idle, and else waits in line with next to no memory. So however many clients
//! there are, no more runs are begun than the cores can keep moving. Runs that wait for a slow store or step leave the
//! cores idle, and hold up nobody. A message or call that creates its run does not pass here, as most find that it exists.

use reprise_core::{Error, Result};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

pub(crate) struct Turnstile {
    line: Semaphore,
    cores: Semaphore,
}

impl Turnstile {
    pub fn new(longest_line: usize) -> Self {
        Self {
            line: Semaphore::new(longest_line),
            cores: Semaphore::new(Handle::current().metrics().num_workers()),
        }
    }

    pub async fn pass(&self) -> Result<()> {
        let full = |_| Error::overloaded("too many runs wait to start; try again later");
        let _in_line = self.line.try_acquire().map_err(full)?;
        let _at_head = self.cores.acquire().await;
        // Tokio comes back to this when its worker has nothing else to do, or has done dozens of other things.
        tokio::task::yield_now().await;
        Ok(())
    }
}
