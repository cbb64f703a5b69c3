//! A token bucket that spaces tasks evenly.

use std::time::Duration;

use tokio::time::Instant;

/// How many seconds' worth of tokens it saves, which makes up for timers that fire late.
const SLACK: f64 = 0.01;

pub(super) struct TokenBucket {
    tokens: f64,
    filled: Instant,
}

impl Default for TokenBucket {
    fn default() -> Self {
        Self {
            tokens: 1.0,
            filled: Instant::now(),
        }
    }
}

impl TokenBucket {
    /// Takes a token, or says how long it is until there is one. `rate` is in tokens a second.
    pub fn take(&mut self, rate: f64) -> Result<(), Duration> {
        let now = Instant::now();
        let elapsed = now - std::mem::replace(&mut self.filled, now);
        self.tokens = (self.tokens + elapsed.as_secs_f64() * rate).min(1.0 + SLACK * rate);
        if self.tokens < 1.0 {
            return Err(
                Duration::try_from_secs_f64((1.0 - self.tokens) / rate).unwrap_or(Duration::MAX)
            );
        }
        self.tokens -= 1.0;
        Ok(())
    }

    pub fn give_back(&mut self) {
        self.tokens += 1.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn an_idle_spell_earns_no_burst() {
        let mut bucket = TokenBucket::default();
        tokio::time::advance(Duration::from_secs(3600)).await;
        assert_eq!(bucket.take(4.0), Ok(()));
        let wait = bucket.take(4.0).unwrap_err();
        assert!((239..=250).contains(&wait.as_millis()), "{wait:?}");
        tokio::time::advance(Duration::from_millis(250)).await;
        assert_eq!(bucket.take(4.0), Ok(()));
    }
}
