//! Decides whether a step's failed attempt is followed by another, and when.

use sha2::{Digest as _, Sha256};

use super::{Change, Run};
use crate::backoff::{FailedAttempt, NoRetry, parse_retry_after};
use crate::event::OperationKey;
use crate::{Duration, Failure, Json, Name, Time};

const MIN_NAMED_DELAY: Duration = Duration::from_secs(1);

pub(super) struct Retry {
    pub time: Time,
    /// The delay that the step asked for, if every daemon can read that in the history.
    pub recorded_delay: Option<Duration>,
}

impl Run {
    /// Returns a number from 0 to 1 that differs for each attempt. It follows from the incarnation,
    /// which the engine drew at random, so the core needs no randomness of its own.
    fn random_for_attempt(&self, key: OperationKey, attempt: u32) -> f64 {
        let hash = Sha256::digest(format!("{}/{key}/{attempt}", self.incarnation));
        let number = u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]]);
        f64::from(number) / f64::from(u32::MAX)
    }
}

impl Change<'_> {
    /// Returns `None` if the step has failed for good. Explains in the run's log if a delay that
    /// the step has named cannot be used.
    pub(super) fn plan_retry(
        &mut self,
        key: OperationKey,
        failure: &Failure,
        retry_after: Option<&Json>,
    ) -> Option<Retry> {
        if !failure.retryable {
            return None;
        }
        let open = self.open_operation(key)?;
        let failures = open.attempt();
        let scheduled = open.since;
        let operation = open.operation.clone();
        let step = operation.step()?;

        let asked = retry_after.and_then(|value| self.read_delay(&step.name, value));
        // A server must not be able to cause a tight loop.
        let min_delay = MIN_NAMED_DELAY.min(step.options.retry_delay.unwrap_or(MIN_NAMED_DELAY));
        let attempt = FailedAttempt {
            failures,
            scheduled,
            now: self.now,
            named_delay: asked.map(|delay| delay.max(min_delay).min(self.max_delay)),
            random: self.random_for_attempt(key, failures),
        };
        match (step.options.next_attempt(attempt), asked) {
            (Ok(time), Some(_)) => Some(Retry {
                // Jitter must not take the delay over the limit either.
                time: time.min(self.now + self.max_delay),
                recorded_delay: if self.has_old_readers { None } else { asked },
            }),
            (Ok(time), None) => Some(Retry {
                time,
                recorded_delay: None,
            }),
            (Err(NoRetry::PastRetryFor), Some(asked)) => {
                let note = format!(
                    "the step is not retried, because it asked for a delay of {asked}, which ends \
                     after its `retry_for`\n"
                );
                self.print(&step.name, note);
                None
            }
            (Err(_), _) => None,
        }
    }

    /// Returns `None` if the usual backoff applies.
    fn read_delay(&mut self, step: &Name, value: &Json) -> Option<Duration> {
        let Some(delay) = parse_retry_after(value, self.now) else {
            let note = format!(
                "the delay {} is ignored, because it is not a duration, a time or an HTTP date\n",
                value.excerpt()
            );
            self.print(step, note);
            return None;
        };
        if delay == Duration::ZERO {
            return None;
        }
        Some(delay)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::Limits;
    use crate::event::Event;
    use crate::run::test_run::request::step_with;
    use crate::run::test_run::{TestRun, key};

    fn busy(retry_after: &str) -> Failure {
        Failure {
            retry_after: Some(Box::new(Json::of(&retry_after))),
            ..Failure::new("Busy", "try later").retryable()
        }
    }

    fn run_with_step(options: &str) -> TestRun {
        let mut test = TestRun::new("plain");
        test.turn([step_with("a", options)]);
        test
    }

    /// Ends the step's attempt under a timer limit of a day, and returns the new events.
    fn fail(test: &mut TestRun, failure: Failure) -> Vec<Event> {
        let limits = Limits {
            timer: Duration::from_secs(86_400),
            ..Limits::default()
        };
        let earlier = test.run.uncommitted().len();
        test.change()
            .within(&limits)
            .end_attempt(key(0, 0), None, Err(failure), None);
        let added = &test.run.uncommitted()[earlier..];
        added.iter().map(|added| added.event.clone()).collect()
    }

    fn wait(test: &TestRun) -> String {
        (test.run.next_deadline().unwrap() - test.run.time).to_string()
    }

    #[test]
    fn a_named_delay_holds_for_one_retry_and_is_recorded_beside_the_failure() {
        let mut test = run_with_step("{}");
        let events = fail(&mut test, busy("300"));
        assert!(matches!(
            &events[..],
            [Event::AttemptFailed { failure, retry_after: Some(_), .. }]
                if failure.retry_after.is_none()
        ));
        assert_eq!(wait(&test), "5m");
        test.advance(300);
        fail(&mut test, busy("0"));
        assert_eq!(wait(&test), "2s");
    }

    #[test]
    fn a_tiny_named_delay_is_raised_to_a_second_or_the_steps_own_first_delay() {
        for (options, expected) in [("{}", "1s"), (r#"{"retry_delay": 0.1}"#, "100ms")] {
            let mut test = run_with_step(options);
            fail(&mut test, busy("0.001"));
            assert_eq!(wait(&test), expected);
        }
    }

    #[test]
    fn the_timer_limit_shortens_a_named_delay_and_its_jitter() {
        let mut test = run_with_step(r#"{"retry_jitter": 1}"#);
        fail(&mut test, busy("1e99"));
        assert_eq!(wait(&test), "1d");
    }

    #[test]
    fn the_log_explains_a_delay_that_is_not_used() {
        let mut test = run_with_step(r#"{"retry_for": "1m"}"#);
        let events = fail(&mut test, busy("soon"));
        assert!(matches!(&events[0], Event::Printed { text, .. } if text.contains("\"soon\"")));
        assert_eq!(wait(&test), "1s");
        test.advance(1);
        let events = fail(&mut test, busy("1h"));
        assert!(matches!(
            &events[..],
            [Event::Printed { text, .. }, Event::Finished { outcome: Err(failure), .. }]
                if text.contains("`retry_for`") && failure.retry_after.is_none()
        ));
    }

    #[test]
    fn a_final_failure_is_not_retried_whatever_delay_it_names() {
        let failure = Failure {
            retryable: false,
            ..busy("5")
        };
        let events = fail(&mut run_with_step("{}"), failure);
        assert!(matches!(
            &events[..],
            [Event::Finished { outcome: Err(failure), .. }] if failure.retry_after.is_none()
        ));
    }

    #[test]
    fn an_old_daemon_can_read_a_retry_with_a_named_delay() {
        let mut test = run_with_step("{}");
        test.run.set_old_readers(true);
        let events = fail(&mut test, busy("300"));
        assert!(!Json::of(&events).as_str().contains("retry_after"));
        assert_eq!(wait(&test), "5m");
    }

    #[test]
    fn jitter_differs_between_steps_and_repeats_for_the_same_incarnation() {
        let retry_times = || {
            let mut test = TestRun::new("plain");
            let step = step_with("a", r#"{"retry_jitter": 0.5}"#);
            test.turn([step.clone(), step.clone(), step]);
            let failure = Failure::new("Busy", "try later").retryable();
            let mut times = BTreeSet::new();
            for operation in 0..3 {
                let retry = test.change().plan_retry(key(0, operation), &failure, None);
                times.insert((retry.unwrap().time - test.run.time).micros());
            }
            times
        };
        let times = retry_times();
        assert_eq!(times.len(), 3);
        assert!(times.iter().all(|at| (500_000..=1_000_000).contains(at)));
        assert_eq!(times, retry_times());
    }
}
