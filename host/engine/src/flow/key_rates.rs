//! Spaces the tasks of each key, for a queue's `rate_per_key`.
//!
//! At a fast rate, a key has a rate limiter in memory until a second after its last task. At a slow
//! rate, those would pile up, and a new owner would miss them. So then the store has the time of
//! each key's last task.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::run::CLOCK_TOLERANCE;
use reprise_core::{Name, Result, RunKey, Time};
use reprise_store::{Commit, Partition, ReceiptKey};

use super::rate_limiter::RateLimiter;

/// A rate of up to this many tasks a second is slow.
const MAX_SLOW_RATE: f64 = 1.0;

pub(super) struct KeyRates {
    rate: f64,
    limiters: BTreeMap<Option<Name>, RateLimiter>,
    last_tasks: LastTasks,
    /// The shortest wait of the keys that have been refused since the last call of `take_delay`.
    delay: Duration,
}

/// The stored time of each key's last task in one queue.
#[derive(Clone)]
pub(super) struct LastTasks {
    pub partition: Arc<Partition>,
    pub owner: RunKey,
}

impl LastTasks {
    async fn get(&self, key: &Option<Name>) -> Result<Option<Time>> {
        let key = ReceiptKey::LastTask(key.clone());
        self.partition.reader().receipt(&self.owner, &key).await
    }

    pub async fn set(&self, key: &Option<Name>, time: Time) -> Result<()> {
        let mut commit = Commit::default();
        commit.add_receipt(&self.owner, &ReceiptKey::LastTask(key.clone()), &time);
        self.partition.commit(commit).await
    }
}

impl KeyRates {
    pub fn new(rate: f64, last_tasks: LastTasks) -> Self {
        Self {
            rate,
            limiters: BTreeMap::new(),
            last_tasks,
            delay: Duration::MAX,
        }
    }

    /// Returns how many tasks a key may have now. `is_claiming` says that one of its tasks is being
    /// claimed, whose time may not be stored yet.
    pub async fn allowance(
        &mut self,
        key: &Option<Name>,
        is_claiming: bool,
        now: Time,
    ) -> Result<u64> {
        let available = if self.rate > MAX_SLOW_RATE {
            match self.limiters.get_mut(key) {
                Some(limiter) => limiter.available(self.rate),
                None => RateLimiter::full(self.rate).available(self.rate),
            }
        } else if is_claiming {
            Ok(0)
        } else {
            self.available_after(self.last_tasks.get(key).await?, now)
        };
        Ok(available.unwrap_or_else(|delay| {
            self.delay = self.delay.min(delay);
            0
        }))
    }

    fn available_after(&self, last_task: Option<Time>, now: Time) -> Result<u64, Duration> {
        let Some(last_task) = last_task else {
            return Ok(1);
        };
        let next = last_task + reprise_core::Duration::from_secs(1).times(1.0 / self.rate);
        // A clock that has been set back must not hold a key until it has caught up.
        if next <= now || last_task > now + CLOCK_TOLERANCE {
            return Ok(1);
        }
        Err((next - now).into())
    }

    /// Counts a task that is handed out. At a slow rate, the caller must store its time with the
    /// result, before it claims the task.
    pub fn take(&mut self, key: &Option<Name>) -> Option<LastTasks> {
        if self.rate <= MAX_SLOW_RATE {
            return Some(self.last_tasks.clone());
        }
        let limiter = self.limiters.entry(key.clone());
        let limiter = limiter.or_insert_with(|| RateLimiter::full(self.rate));
        limiter.take(self.rate).ok();
        None
    }

    pub fn forget_idle_keys(&mut self) {
        self.limiters
            .retain(|_, limiter| !limiter.is_full(self.rate));
    }

    pub fn take_delay(&mut self) -> Duration {
        std::mem::replace(&mut self.delay, Duration::MAX)
    }
}
