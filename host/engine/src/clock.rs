//! The time that runs see. Timeouts on the host's own work use tokio's time instead.

use async_trait::async_trait;
use reprise_core::{Duration, Time};

#[async_trait]
pub trait Clock: Send + Sync {
    fn now(&self) -> Time;

    /// May return early, so that callers notice when the clock is set. They look at the time again.
    async fn sleep_until(&self, time: Time) {
        tokio::time::sleep((time - self.now()).min(Duration::from_secs(10)).into()).await;
    }
}

pub struct SystemClock;

impl Clock for SystemClock {
    #[expect(
        clippy::disallowed_methods,
        reason = "this is the one place that reads the system's clock"
    )]
    fn now(&self) -> Time {
        Time::default()
            + std::time::SystemTime::now()
                .duration_since(std::time::UNIX_EPOCH)
                .unwrap_or_default()
                .into()
    }
}
