//! Acquires and renews this daemon's lease on one partition.

use std::sync::Arc;
use std::time::Duration;

use reprise_core::{Error, Result};
use reprise_store::Leases;
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use crate::services::LeaseDeadline;

/// Returns how often a daemon renews its leases and reads those of its peers.
pub(super) fn check_interval(leases: &Leases, lease_duration: Duration) -> Duration {
    if leases.can_expire() {
        lease_duration / 4
    } else {
        // On a folder a lease is a file lock, which is cheap to check.
        Duration::from_millis(100)
    }
}

pub(super) struct PartitionLease<'a> {
    leases: &'a Leases,
    partition: u32,
    duration: Duration,
    deadline: Arc<LeaseDeadline>,
}

impl<'a> PartitionLease<'a> {
    pub fn new(leases: &'a Leases, partition: u32, duration: Duration) -> Self {
        Self {
            leases,
            partition,
            duration,
            deadline: Arc::default(),
        }
    }

    pub fn deadline(&self) -> Arc<LeaseDeadline> {
        self.deadline.clone()
    }

    /// Returns false if another daemon has the lease.
    pub async fn acquire(&self) -> Result<bool> {
        self.renew(Instant::now() + self.duration).await
    }

    /// Renews the lease until that fails, and returns why it was lost.
    pub async fn keep_renewing(&self) -> Error {
        let interval = check_interval(self.leases, self.duration);
        loop {
            let Some(deadline) = self.deadline.get() else {
                return std::future::pending().await;
            };
            let last_renewal = deadline - self.safe_duration();
            sleep_until(last_renewal + interval).await;
            match self.renew_with_second_request(deadline).await {
                Ok(true) => {}
                Ok(false) => return Error::unavailable("another daemon has taken the lease"),
                Err(error) if self.deadline.has_passed() => return error,
                Err(_) => sleep(interval / 4).await,
            }
        }
    }

    pub async fn release(&self) {
        timeout(self.duration, self.leases.release(self.partition))
            .await
            .ok();
    }

    /// One request may stall. So after half of the remaining time, a second request races it.
    async fn renew_with_second_request(&self, deadline: Instant) -> Result<bool> {
        let halfway = Instant::now() + deadline.saturating_duration_since(Instant::now()) / 2;
        let second = async {
            sleep_until(halfway).await;
            self.renew(deadline).await
        };
        tokio::select! {
            biased;
            first = self.renew(deadline) => first,
            Ok(true) = second => Ok(true),
        }
    }

    async fn renew(&self, give_up_at: Instant) -> Result<bool> {
        let sent = Instant::now();
        let Ok(result) = timeout_at(give_up_at, self.leases.acquire_or_renew(self.partition)).await
        else {
            return Err(Error::unavailable(
                "the store did not renew the lease in time",
            ));
        };
        let is_held = result?;
        if is_held && self.leases.can_expire() {
            self.deadline.set(sent + self.safe_duration());
        }
        Ok(is_held)
    }

    /// This daemon trusts its lease for a little less time than its peers wait, because no two
    /// clocks run at exactly the same rate.
    fn safe_duration(&self) -> Duration {
        self.duration * 9 / 10
    }
}
