//! Lets a burst of starts become one run, which has the input of the last.
//!
//! The first start creates a pending run. Until that run begins, each further start replaces its
//! options and moves its start time.

use std::sync::Arc;

use super::{Change, Run, StartAction};
use crate::event::{Event, Start};
use crate::options::{OnParentCancel, OnParentClose, StartOptions};
use crate::{Duration, Error, Name, Result, RunId, reason};

/// The store remembers the run of a burst for a little over this long.
const MAX_WAIT: Duration = Duration::from_secs(86_400);
const DEFAULT_MAX_WAIT_FACTOR: f64 = 10.0;

impl StartOptions {
    /// Returns how long a burst may delay its run, if the start has `debounce`.
    pub(crate) fn longest_debounce(&self) -> Option<Duration> {
        let default = self.debounce?.times(DEFAULT_MAX_WAIT_FACTOR).min(MAX_WAIT);
        Some(self.debounce_max_wait.unwrap_or(default))
    }

    pub(crate) fn check_debounce(&self) -> Result<()> {
        let Some(debounce) = self.debounce else {
            if self.debounce_max_wait.is_some() {
                return Err(Error::invalid("`debounce_max_wait` needs `debounce`"));
            }
            return Ok(());
        };
        if self.delay.is_some() || self.start_at.is_some() {
            return Err(Error::invalid(
                "`debounce` decides when the run begins, so leave out `delay` and `start_at`",
            ));
        }
        if debounce == Duration::ZERO || debounce > MAX_WAIT {
            return Err(Error::invalid("`debounce` is above 0 and at most 1d"));
        }
        if let Some(max_wait) = self.debounce_max_wait
            && (max_wait < debounce || max_wait > MAX_WAIT)
        {
            return Err(Error::invalid(
                "`debounce_max_wait` is at least `debounce` and at most 1d",
            ));
        }
        Ok(())
    }

    /// Prepares the start of a child with `debounce`. All parents must find the same run, and none
    /// may cancel it for the others.
    pub(super) fn share_between_parents(&mut self, workflow: &Name) -> Result<()> {
        if self.on_parent_close == OnParentClose::ForceCancel
            || self.on_parent_cancel != OnParentCancel::Leave
        {
            return Err(Error::invalid(
                "a child with `debounce` may have other parents, so leave out `on_parent_close` \
                 and `on_parent_cancel`",
            ));
        }
        self.on_parent_close = OnParentClose::Leave;
        if self.id.is_none() {
            // No idempotency key has a zero byte, so no client's start derives this id.
            let source = format!("debounce\0{}", self.key.as_deref().unwrap_or_default());
            self.id = Some(RunId::derived(workflow, &source));
        }
        Ok(())
    }
}

impl Run {
    /// Returns whether a start with `debounce` can still replace this run's input.
    pub fn is_debouncing(&self) -> bool {
        let has_begun = self.start_time.is_some() || self.start.retry.is_some();
        self.start.debounce_until.is_some() && !has_begun && !self.is_closed()
    }

    /// Decides about a start with `debounce` that comes too late for this run. Returning this run
    /// would drop that start, even if its input is the same.
    pub(super) fn begin_next_burst(&self) -> Result<StartAction> {
        if self.is_closed() {
            return Ok(StartAction::Replace);
        }
        Err(Error::conflict(format!(
            "run `{}` exists and is {}, so this input was not accepted; send it again when the run \
             has closed, or group the starts by `key` and give no id",
            self.key.id,
            self.status()
        ))
        .because(reason::RUN_EXISTS))
    }

    /// Messages and updates that the run has accepted stay.
    pub(super) fn apply_debounced(&mut self, start: &Arc<Start>) {
        for name in self.start.attributes.keys() {
            self.attributes.remove(name);
        }
        self.attributes.extend(start.attributes.clone());
        self.version = start.version.clone();
        self.features = start.features.clone();
        self.start = start.clone();
    }
}

impl Change<'_> {
    /// Puts `start` in the place of the burst's last start. The first one has set the maximum wait.
    pub fn join_burst(&mut self, start: Start) {
        let debounce_until = self.start.debounce_until;
        self.emit(Event::Debounced(Arc::new(Start {
            incarnation: self.start.incarnation,
            start_at: start.start_at.min(debounce_until),
            debounce_until,
            // A hook that joins a burst must not keep the others' run from having a hook.
            in_failure_hook: self.start.in_failure_hook && start.in_failure_hook,
            ..start
        })));
        self.begin_if_due();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::test_run::TestRun;
    use crate::run::test_run::request::complete;
    use crate::{Json, Limits, Status, Time, json};

    const OPTIONS: &str = r#"{"workflow": "plain", "debounce": 4, "debounce_max_wait": 10}"#;

    fn action(test: &TestRun) -> Result<StartAction> {
        test.run.start_action(&json::decode(OPTIONS).unwrap())
    }

    fn join(test: &mut TestRun, input: u32) {
        assert_eq!(action(test), Ok(StartAction::JoinBurst));
        let start = Start {
            input: Json::of(&input),
            start_at: Some(test.now + Duration::from_secs(4)),
            ..test.run.start().clone()
        };
        test.change().join_burst(start);
    }

    #[test]
    fn each_start_delays_the_run_until_the_maximum_wait() {
        let mut test = TestRun::with_options(OPTIONS);
        test.send(7).unwrap();
        for input in 1..=3 {
            test.advance(3);
            join(&mut test, input);
        }
        assert_eq!(test.run.status(), Status::Pending);
        test.advance(1);
        assert_eq!(test.run.status(), Status::Running);
        assert_eq!(test.run.start().input, Json::of(&3));
        assert_eq!(test.unread(), ["7"]);
    }

    #[test]
    fn a_late_start_is_refused_while_the_run_is_open_and_then_begins_a_new_burst() {
        let mut test = TestRun::with_options(OPTIONS);
        test.advance(4);
        assert!(action(&test).unwrap_err().message.contains("not accepted"));
        test.turn([complete()]);
        assert_eq!(action(&test), Ok(StartAction::Replace));
    }

    #[test]
    fn a_burst_does_not_replace_a_run_of_another_workflow() {
        let mut test = TestRun::new("gated");
        test.force_cancel();
        assert!(
            action(&test)
                .unwrap_err()
                .message
                .contains("another workflow")
        );
    }

    #[test]
    fn options_that_contradict_each_other_are_refused() {
        for fields in [
            r#""debounce_max_wait": 1"#,
            r#""debounce": 0"#,
            r#""debounce": "25h""#,
            r#""debounce": 2, "debounce_max_wait": 1"#,
            r#""debounce": 2, "debounce_max_wait": "2d""#,
            r#""debounce": 2, "delay": 1"#,
        ] {
            let text = format!(r#"{{"workflow": "plain", {fields}}}"#);
            let options: StartOptions = json::decode(&text).unwrap();
            let refusal = options.check(&Limits::default(), Time::default());
            assert!(
                refusal.unwrap_err().message.contains("debounce"),
                "{fields}"
            );
        }
    }
}
