//! The time that runs see. Timeouts on the host's own work use tokio's time instead.

use async_trait::async_trait;
use reprise_core::{Duration, Time};

const MAX_SLEEP: Duration = Duration::from_secs(10);

#[async_trait]
pub trait Clock: Send + Sync {
    fn now(&self) -> Time;

    /// This may return early, so that callers notice when the system's clock is set. A caller must
    /// check the time again.
    async fn sleep_until(&self, time: Time) {
        let remaining = time - self.now();
        tokio::time::sleep(remaining.min(MAX_SLEEP).into()).await;
    }
}

pub struct SystemClock;

impl Clock for SystemClock {
    #[expect(
        clippy::disallowed_methods,
        reason = "this is the one place that reads the system's clock"
    )]
    fn now(&self) -> Time {
        let since_epoch = std::time::SystemTime::now()
            .duration_since(std::time::UNIX_EPOCH)
            .unwrap_or_default();
        Time::default() + since_epoch.into()
    }
}
