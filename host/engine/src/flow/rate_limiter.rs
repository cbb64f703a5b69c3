//! Spaces a queue's tasks evenly. Each task takes a token, and tokens are added at a steady rate.

use std::time::Duration;

use tokio::time::Instant;

/// How many seconds of tokens can be saved up. This makes up for timers that fire late.
const BURST_SECONDS: f64 = 0.01;

pub(super) struct RateLimiter {
    tokens: f64,
    last_refill: Instant,
}

impl Default for RateLimiter {
    fn default() -> Self {
        Self {
            tokens: 1.0,
            last_refill: Instant::now(),
        }
    }
}

impl RateLimiter {
    /// Returns a limiter that has been idle for a long time.
    pub fn full(rate: f64) -> Self {
        Self {
            tokens: capacity(rate),
            ..Self::default()
        }
    }

    pub fn is_full(&mut self, rate: f64) -> bool {
        self.available(rate).is_ok() && self.tokens >= capacity(rate)
    }

    /// Takes a token, or returns the time until there is one. `rate` is in tokens per second.
    pub fn take(&mut self, rate: f64) -> Result<(), Duration> {
        self.available(rate)?;
        self.tokens -= 1.0;
        Ok(())
    }

    /// Returns how many tokens there are, or the time until there is one.
    pub fn available(&mut self, rate: f64) -> Result<u64, Duration> {
        let now = Instant::now();
        let elapsed = now - self.last_refill;
        self.last_refill = now;
        self.tokens = (self.tokens + elapsed.as_secs_f64() * rate).min(capacity(rate));
        if self.tokens < 1.0 {
            let seconds = (1.0 - self.tokens) / rate;
            return Err(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
        }
        Ok(self.tokens as u64)
    }

    /// Returns a token that was not used.
    pub fn give_back(&mut self) {
        self.tokens += 1.0;
    }
}

fn capacity(rate: f64) -> f64 {
    1.0 + BURST_SECONDS * rate
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_long_idle_time_allows_no_burst() {
        let mut limiter = RateLimiter::default();
        tokio::time::advance(Duration::from_secs(3600)).await;
        assert_eq!(limiter.take(4.0), Ok(()));
        let wait = limiter.take(4.0).unwrap_err();
        assert!((239..=250).contains(&wait.as_millis()), "{wait:?}");
        tokio::time::advance(Duration::from_millis(250)).await;
        assert_eq!(limiter.take(4.0), Ok(()));
    }
}
