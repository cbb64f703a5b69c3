//! Limits the rate of requests that have no token.
//!
//! Each real URL has an allowance of its own, and all junk shares one. Allowances do not go by the
//! sender's address, because behind a proxy real senders and junk have the same.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::{Digest, Error, Result};
use tokio::time::Instant;

/// An allowance that has not been used holds the requests of this long a time.
const BURST: Duration = Duration::from_secs(10);
/// Only URLs whose allowance is not full are remembered.
const MAX_URLS: usize = 10_000;

pub(crate) struct RateLimiter {
    rate: NonZeroU32,
    urls: Mutex<HashMap<Digest, Allowance>>,
    junk: Mutex<Allowance>,
}

struct Allowance {
    /// Each request moves this time later.
    full_at: Instant,
}

impl Allowance {
    fn take(&mut self, rate: NonZeroU32, now: Instant) -> Result<()> {
        let full_at = self.full_at.max(now) + Duration::from_secs(1) / rate.get();
        if full_at > now + BURST {
            return Err(Error::overloaded(format!(
                "requests are over the limit `inbound_rate` of {rate} a second; try again later"
            )));
        }
        self.full_at = full_at;
        Ok(())
    }
}

impl RateLimiter {
    pub fn new(rate: NonZeroU32) -> Self {
        Self {
            rate,
            urls: Mutex::default(),
            junk: Mutex::new(Allowance {
                full_at: Instant::now(),
            }),
        }
    }

    /// `url` is the digest of a token that is known to be real.
    pub fn admit(&self, url: Digest) -> Result<()> {
        let now = Instant::now();
        let mut urls = self.urls.lock();
        if urls.len() >= MAX_URLS && !urls.contains_key(&url) {
            urls.retain(|_, allowance| allowance.full_at > now);
            if urls.len() >= MAX_URLS {
                return Err(Error::overloaded("too many URLs are busy; try again later"));
            }
        }
        let allowance = urls.entry(url).or_insert(Allowance { full_at: now });
        allowance.take(self.rate, now)
    }

    pub fn admit_junk(&self) -> Result<()> {
        self.junk.lock().take(self.rate, Instant::now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(number: usize) -> Digest {
        Digest::of(&number.to_be_bytes())
    }

    #[tokio::test(start_paused = true)]
    async fn junk_and_each_url_use_up_only_their_own_allowance() {
        let limiter = RateLimiter::new(NonZeroU32::new(2).unwrap());
        let admitted = |admit: &dyn Fn() -> Result<()>| (0..99).filter(|_| admit().is_ok()).count();
        assert_eq!(admitted(&|| limiter.admit_junk()), 20);
        assert_eq!(admitted(&|| limiter.admit(url(1))), 20);
        assert_eq!(admitted(&|| limiter.admit(url(2))), 20);
        tokio::time::advance(Duration::from_secs(3)).await;
        assert_eq!(admitted(&|| limiter.admit(url(1))), 6);
    }

    #[tokio::test(start_paused = true)]
    async fn idle_urls_are_forgotten() {
        let limiter = RateLimiter::new(NonZeroU32::new(1000).unwrap());
        for number in 0..2 * MAX_URLS {
            limiter.admit(url(number)).unwrap();
            if number % 1000 == 0 {
                tokio::time::advance(Duration::from_secs(1)).await;
            }
            assert!(limiter.urls.lock().len() <= MAX_URLS);
        }
    }
}
