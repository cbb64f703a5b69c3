//! When a step that has failed is tried again. docs/retries.md gives the rules.

use crate::options::{Retries, StepOptions};
use crate::{Duration, Json, Time};

/// What decides the time of a step's next attempt, apart from its options.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FailedAttempt {
    /// How many attempts have failed, including this one.
    pub failures: u32,
    /// When the step was started.
    pub scheduled: Time,
    pub now: Time,
    /// The delay that the step has named in place of its backoff.
    pub named_delay: Option<Duration>,
    /// A number from 0 to 1, for jitter.
    pub random: f64,
}

/// Why a step gets no further attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoRetry {
    NoRetriesLeft,
    PastRetryFor,
}

impl StepOptions {
    pub(crate) fn next_attempt(&self, attempt: FailedAttempt) -> Result<Time, NoRetry> {
        let default_retries = if self.retry_for.is_some() {
            Retries::Unlimited
        } else {
            Retries::Count(3)
        };
        if let Retries::Count(max) = self.retries.unwrap_or(default_retries)
            && attempt.failures > max
        {
            return Err(NoRetry::NoRetriesLeft);
        }

        let jitter = self.retry_jitter.unwrap_or(0.0) * attempt.random;
        let (delay, jittered) = match attempt.named_delay {
            // A retry that is earlier than a server has asked for would be refused again.
            Some(named) => (self.cap(named), self.cap(named.times(1.0 + jitter))),
            // Shortening still spreads the retries that have reached the longest delay.
            None => {
                let backoff = self.backoff(attempt.failures);
                (backoff, backoff.times(1.0 - jitter))
            }
        };

        // Chance moves a retry, but never decides whether there is one.
        let latest = match self.retry_for {
            Some(retry_for) => attempt.scheduled + retry_for,
            None => Time::MAX,
        };
        if attempt.now + delay > latest {
            return Err(NoRetry::PastRetryFor);
        }
        Ok((attempt.now + jittered).min(latest))
    }

    fn backoff(&self, failures: u32) -> Duration {
        let first_delay = self.retry_delay.unwrap_or(Duration::from_secs(1));
        let default_max_delay = first_delay.max(Duration::from_secs(100));
        let max_delay = self.retry_max_delay.unwrap_or(default_max_delay);
        let factor = self.retry_factor.unwrap_or(2.0);
        let growth = factor.powf(f64::from(failures.saturating_sub(1)));
        first_delay.times(growth).min(max_delay)
    }

    /// Only a maximum that the step has set applies to a named delay.
    fn cap(&self, named: Duration) -> Duration {
        self.retry_max_delay.map_or(named, |max| named.min(max))
    }
}

/// Reads a failure's `retry_after`, which is a duration, a time, or the text of an HTTP header.
/// A time that has passed gives zero.
pub(crate) fn parse_retry_after(value: &Json, now: Time) -> Option<Duration> {
    let Ok(text) = value.decode::<String>() else {
        return value.decode().ok();
    };
    let text = text.trim();
    if let Ok(date) = httpdate::parse_http_date(text) {
        let timestamp = jiff::Timestamp::try_from(date).ok()?;
        return Some(Time::from(timestamp) - now);
    }
    if let Ok(time) = text.parse::<Time>() {
        return Some(time - now);
    }
    // The parser of durations also takes `inf`, and a clock's time such as `12:30:00`.
    if !text.starts_with(|first: char| first.is_ascii_digit()) || text.contains(':') {
        return None;
    }
    text.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(text: &str) -> StepOptions {
        crate::json::decode(text).unwrap()
    }

    fn delays(text: &str, random: f64) -> Vec<String> {
        let mut attempt = FailedAttempt {
            random,
            ..FailedAttempt::default()
        };
        let mut delays = Vec::new();
        for failures in 1..10 {
            attempt.failures = failures;
            let Ok(next) = options(text).next_attempt(attempt) else {
                break;
            };
            delays.push((next - attempt.now).to_string());
            attempt.now = next;
        }
        delays
    }

    /// Returns the delay after a first attempt that names ten minutes.
    fn after_named_delay(text: &str) -> Result<String, NoRetry> {
        let attempt = FailedAttempt {
            failures: 1,
            named_delay: Some(Duration::from_secs(600)),
            random: 0.5,
            ..FailedAttempt::default()
        };
        let next = options(text).next_attempt(attempt)?;
        Ok((next - attempt.now).to_string())
    }

    #[test]
    fn backoff_doubles_up_to_its_cap() {
        let delays = |text| delays(text, 0.5);
        assert_eq!(delays("{}"), ["1s", "2s", "4s"]);
        assert_eq!(
            delays(r#"{"retries": "unlimited"}"#)[6..],
            ["1m4s", "1m40s", "1m40s"]
        );
        assert_eq!(delays(r#"{"retry_for": "20s"}"#), ["1s", "2s", "4s", "8s"]);
        assert_eq!(delays(r#"{"retry_delay": "1h"}"#), ["1h"; 3]);
        assert!(delays(r#"{"retries": 0}"#).is_empty());
    }

    #[test]
    fn jitter_shortens_a_backoff_even_at_its_cap() {
        let text = r#"{"retry_delay": 8, "retry_max_delay": 16, "retry_jitter": 0.5}"#;
        assert_eq!(delays(text, 0.0), ["8s", "16s", "16s"]);
        assert_eq!(delays(text, 0.5), ["6s", "12s", "12s"]);
        assert_eq!(delays(text, 1.0), ["4s", "8s", "8s"]);
    }

    #[test]
    fn a_named_delay_stays_within_the_options_that_are_set() {
        for (text, expected) in [
            ("{}", Ok("10m")),
            (r#"{"retry_delay": "1h"}"#, Ok("10m")),
            (r#"{"retry_max_delay": "2m"}"#, Ok("2m")),
            (r#"{"retry_jitter": 1}"#, Ok("15m")),
            (r#"{"retry_jitter": 1, "retry_max_delay": 660}"#, Ok("11m")),
            (r#"{"retry_jitter": 1, "retry_for": "12m"}"#, Ok("12m")),
            (r#"{"retry_for": "9m"}"#, Err(NoRetry::PastRetryFor)),
            (r#"{"retries": 0}"#, Err(NoRetry::NoRetriesLeft)),
        ] {
            assert_eq!(after_named_delay(text), expected.map(Into::into), "{text}");
        }
    }

    #[test]
    fn retry_after_takes_durations_times_and_every_form_of_the_header() {
        let now = "2030-01-31T09:00:00Z".parse().unwrap();
        let parse = |text| parse_retry_after(&Json::parse(text).unwrap(), now);
        for text in [
            "120",
            r#"" 120 ""#,
            r#""2m""#,
            r#""2030-01-31T10:02:00+01:00""#,
            r#""Thu, 31 Jan 2030 09:02:00 GMT""#,
            r#""Thursday, 31-Jan-30 09:02:00 GMT""#,
            r#""Thu Jan 31 09:02:00 2030""#,
        ] {
            assert_eq!(parse(text), Some(Duration::from_secs(120)), "{text}");
        }
        let past = r#""Sun, 06 Nov 1994 08:49:37 GMT""#;
        assert_eq!(parse(past), Some(Duration::ZERO));
        for text in [
            "-1",
            "{}",
            r#""""#,
            r#""-5""#,
            r#""inf""#,
            r#""soon""#,
            r#""12:30:00""#,
            r#""Thu, 32 Jan 2030 09:02:00 GMT""#,
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
