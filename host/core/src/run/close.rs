//! How a run ends: it succeeds, fails, is retried as a whole or is canceled. A closed run may
//! be deleted.

use std::sync::Arc;

use super::{Change, Phase, Run};
use crate::backoff::FailedAttempt;
use crate::event::{End, Event, RunRetry, Start};
use crate::options::{Retries, StepOptions};
use crate::{Error, Failure, Result, Status, ThreadId, Time, kind, reason};

impl Run {
    pub fn check_deletable(&self) -> Result<()> {
        let id = &self.key.id;
        if !self.is_closed() {
            return Err(Error::conflict(format!(
                "run `{id}` is {}; cancel it before you delete it",
                self.status()
            ))
            .because(reason::RUN_OPEN));
        }
        self.check_no_failure_hook_waits()?;
        if !self.outbox.is_empty() {
            return Err(Error::conflict(format!(
                "run `{id}` has messages to deliver; try again once a daemon has run"
            )));
        }
        Ok(())
    }

    /// Checks that the run closed at or before `cutoff`, and that it may be deleted.
    pub fn check_expired(&self, cutoff: Time) -> Result<()> {
        if self.close_time.is_none_or(|closed| closed > cutoff) {
            return Err(Error::conflict(format!(
                "run `{}` has been open since {cutoff}",
                self.key.id
            )));
        }
        // Retention skips a run that refuses, but would stop at an error that says to retry.
        self.check_deletable()
            .map_err(|error| Error::conflict(error.message))
    }
}

/// Builds the failure for something that was done to a run. `verb` completes "the run was".
pub(super) fn failure_with_reason(kind: &str, verb: &str, reason: Option<String>) -> Failure {
    let message = match reason {
        Some(reason) => format!("the run was {verb}: {reason}"),
        None => format!("the run was {verb}"),
    };
    Failure::new(kind, message).bounded()
}

impl Change<'_> {
    /// Fails the run at an operator's request.
    pub fn fail(&mut self, reason: Option<String>) -> Result<()> {
        self.require_open("fail it")?;
        let failure = failure_with_reason(kind::FAILED, "failed", reason);
        self.close(Status::Failed, Some(failure));
        Ok(())
    }

    pub(super) fn close_for_replacement(&mut self) {
        if !self.is_closed() {
            let failure = failure_with_reason(kind::CANCELED, "replaced", None);
            self.close(Status::Canceled, Some(failure));
        }
    }

    /// Closes the run if none of its threads can continue.
    pub(super) fn close_if_done(&mut self) {
        if self.phase != Phase::Running
            || self.threads.values().any(|thread| thread.stopped.is_none())
            || !self.stopping_children.is_empty()
        {
            return;
        }
        let has_output = !self.completions.is_empty();
        if let Some(cancel) = &self.cancel {
            // Threads that were stopped before any code acted on the cancel can still be resumed.
            let is_resumable = !cancel.acted_on && !self.threads.is_empty();
            if !has_output || is_resumable {
                // A thread's own failure tells more than the cancel does.
                let stopped = self
                    .threads
                    .values()
                    .filter_map(|thread| thread.stopped.as_ref());
                let failure = stopped
                    .min_by_key(|failure| failure.is_cancel())
                    .unwrap_or(&cancel.failure);
                self.close(Status::Canceled, Some(failure.clone()));
                return;
            }
        }
        // A run that has update handlers stays open at a dead end, to serve them.
        if has_output || !self.features.has_updates {
            self.succeed();
        }
    }

    pub(super) fn succeed(&mut self) {
        self.abandon_states();
        self.close(Status::Successful, None);
    }

    /// Ends every thread that is not a handler call.
    pub(super) fn abandon_states(&mut self) {
        let states: Vec<ThreadId> = self
            .threads
            .iter()
            .filter(|(_, thread)| thread.call.is_none())
            .map(|(&id, _)| id)
            .collect();
        for thread in states {
            self.end_thread(thread, End::Abandoned);
        }
    }

    /// Fails the run, or starts a new incarnation if the run has retries left.
    pub(super) fn fail_or_retry(&mut self, failure: Failure) {
        let failures = self.start.attempt();
        // A run has the same backoff as a step with default options.
        let backoff = StepOptions {
            retries: Some(Retries::Count(self.start.retries)),
            ..StepOptions::default()
        };
        let attempt = FailedAttempt {
            failures,
            now: self.now,
            ..FailedAttempt::default()
        };
        if self.cancel.is_none()
            && let Ok(start_at) = backoff.next_attempt(attempt)
        {
            let retry = RunRetry {
                failures,
                last_failure: failure,
            };
            self.retry_run(retry, start_at);
        } else {
            self.close(Status::Failed, Some(failure));
        }
    }

    fn retry_run(&mut self, retry: RunRetry, start_at: Time) {
        self.fail_all_calls("started over");
        let start = Start {
            incarnation: self.incarnation.wrapping_add(1),
            start_at: Some(start_at),
            retry: Some(retry),
            ..Start::clone(&self.start)
        };
        let unread = self.channels.clone();
        self.emit(Event::Started(Arc::new(start)));
        for (channel, messages) in unread {
            for message in messages.values().cloned() {
                self.emit(Event::Message {
                    channel: channel.clone(),
                    message,
                    own: false,
                });
            }
        }
    }

    pub(super) fn close(&mut self, status: Status, failure: Option<Failure>) {
        self.fail_all_calls("closed");
        if status == Status::Failed
            && let Some(failure) = &failure
        {
            self.note_failure(status, failure);
        }
        self.emit(Event::Closed { status, failure });
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::Response;
    use crate::run::StepAction;
    use crate::run::test_run::request::{dead_end, fail, receive, step};
    use crate::run::test_run::{TestRun, key, woken_by};
    use crate::{Json, Status};

    #[test]
    fn a_result_that_came_before_a_cancel_is_seen_before_it() {
        let mut test = TestRun::new("plain");
        test.turn([step("pay"), step("ship")]);
        test.succeed_step(key(0, 0));
        test.cancel();
        assert_eq!(woken_by(&test.turn([])), Some((0, Ok(Json::null()))));
        let responses = test.turn([step("refund")]);
        assert!(matches!(responses[0], Response::Woken { by: Err(_), .. }));
        assert_eq!(test.run.step_action(key(0, 1)), StepAction::Stop);
        assert_eq!(test.run.step_action(key(0, 2)), StepAction::Run(1));
    }

    #[test]
    fn a_whole_run_retry_keeps_unread_messages_and_changes_idempotency_keys() {
        let mut test = TestRun::with_options(r#"{"workflow": "plain", "retries": 1}"#);
        test.turn([step("a"), receive()]);
        let first_key = test.run.attempt(key(0, 0)).unwrap().info.idempotency_key;
        test.send(1).unwrap();
        test.turn([fail(None)]);
        assert_eq!(test.run.status(), Status::Pending);
        assert_eq!(test.unread(), ["1"]);

        test.advance(1);
        test.turn([step("a"), receive()]);
        let second_key = test.run.attempt(key(1, 0)).unwrap().info.idempotency_key;
        assert_ne!(second_key, first_key);
        test.turn([fail(None)]);
        assert_eq!(test.run.status(), Status::Failed);
    }

    #[test]
    fn a_dead_end_closes_a_run_unless_it_has_updates() {
        for (workflow, expected) in [("plain", Status::Successful), ("served", Status::Running)] {
            let mut test = TestRun::new(workflow);
            test.turn([dead_end()]);
            assert_eq!(test.run.status(), expected);
        }
    }
}
