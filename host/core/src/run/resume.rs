//! Suspends and resumes a run, and moves it to another version.

use std::collections::BTreeMap;

use super::close::failure_with_reason;
use super::thread::{JournalTurn, UnseenOutcome};
use super::{Change, OpenOperation, Phase, Run, StoppedChildren};
use crate::event::{Action, Event, OperationKey, Wake};
use crate::manifest::Workflow;
use crate::operation::Operation;
use crate::streams::Discard;
use crate::{Digest, Error, Failure, Result, Seq, Status, ThreadId, kind};

impl Change<'_> {
    pub fn pause(&mut self, reason: Option<String>) -> Result<()> {
        self.require_open("pause")?;
        if self.phase != Phase::Suspended {
            // An operator's pause is no failure, so it starts no hook.
            let pause = failure_with_reason(kind::PAUSED, "paused", reason);
            self.emit(Event::Suspended(pause));
        }
        Ok(())
    }

    /// The host pauses a run because something has gone wrong.
    pub fn pause_for_fault(&mut self, reason: Option<String>) -> Result<()> {
        self.require_open("pause")?;
        if self.phase != Phase::Suspended {
            self.suspend(failure_with_reason(kind::PAUSED, "paused", reason));
        }
        Ok(())
    }

    pub fn suspend(&mut self, failure: Failure) {
        self.note_failure(Status::Resumable, &failure);
        self.emit(Event::Suspended(failure));
    }

    /// Resumes the run, and only those children that its open operations wait for.
    pub fn resume(&mut self) -> Result<()> {
        self.resume_with(StoppedChildren::default())
    }

    pub fn resume_with(&mut self, stopped: StoppedChildren) -> Result<()> {
        let retry = self.check_resumable(&[])?;
        self.emit_resumed(retry, stopped);
        self.begin_if_due();
        self.close_if_done();
        Ok(())
    }

    pub(super) fn emit_resumed(&mut self, retry: Option<OperationKey>, stopped: StoppedChildren) {
        let was_canceled = self.is_closed() && self.cancel.is_some();
        self.revive_for_resume(stopped);
        let turns_before = retry.map(|cause| self.journal_length(cause.thread));
        self.emit(Event::Resumed { retry });
        if let Some(OperationKey { thread, .. }) = retry {
            let from = self.journal_length(thread);
            if Some(from) != turns_before {
                self.discard(&Discard::Turns { thread, from });
            }
        }
        self.reopen_failed_waits(was_canceled);
    }

    /// Moves the run and these threads to a version. Check first that their journals replay on it.
    pub fn upgrade(&mut self, version: &Digest, workflow: &Workflow, threads: Vec<ThreadId>) {
        self.emit(Event::Upgraded {
            version: version.clone(),
            features: self.features_on(workflow),
            threads,
        });
    }
}

impl Run {
    /// Checks that the run can be resumed once the threads in `ending` have ended. Returns the
    /// operation that caused the run's failure, if there is one, because that gets fresh attempts.
    pub(super) fn check_resumable(&self, ending: &[ThreadId]) -> Result<Option<OperationKey>> {
        let id = &self.key.id;
        let already_acted = |what| {
            Error::conflict(format!(
                "run `{id}` has already acted on its {what}; use `reset` to go back before it"
            ))
        };
        match self.status() {
            Status::Resumable => return Ok(None),
            Status::Failed | Status::Canceled => {}
            status @ (Status::Pending | Status::Running | Status::Halted | Status::Successful) => {
                return Err(Error::conflict(format!(
                    "run `{id}` is {status}, so there is nothing to resume"
                )));
            }
        }
        if self.cancel.as_ref().is_some_and(|cancel| cancel.acted_on) {
            return Err(already_acted("cancel"));
        }
        // Only the first thread that failed matters.
        for (&thread_id, thread) in &self.threads {
            let Some(failure) = &thread.stopped else {
                continue;
            };
            if ending.contains(&thread_id) {
                continue;
            }
            // Without a cancel of this run, the failure is the cancel of another run.
            if failure.is_cancel() && self.cancel.is_some() {
                continue;
            }
            let Some(cause) = failure.cause else {
                // A recovery state that fails on purpose has handled the failure that it was given.
                if thread.recovering && failure.kind != kind::PANIC {
                    return Err(already_acted("failure"));
                }
                return Ok(None);
            };
            let mut since_failure = thread
                .journal
                .iter()
                .skip_while(|turn| turn.wake != Wake::Finished(cause));
            if !since_failure.all(can_be_undone) {
                return Err(already_acted("failure"));
            }
            return Ok(Some(OperationKey::new(thread_id, cause)));
        }
        Ok(None)
    }

    pub(super) fn apply_resumed(&mut self, retry: Option<OperationKey>) {
        let was_closed = self.is_closed();
        // The run's timeout counts from the resume.
        if self.start_time.is_some() {
            self.start_time = Some(self.time);
        }
        if was_closed {
            self.requeue_time = None;
            self.cancel = None;
            for thread in self.threads.values_mut() {
                thread.cancel = None;
                thread.stopped = None;
            }
        }
        for thread in self.threads.values_mut() {
            for open in thread.operations.values_mut() {
                open.lost_claims = 0;
            }
        }
        self.phase = self.active_phase();
        self.failure = None;
        self.close_time = None;
        if let Some(cause) = retry {
            self.retry_failed_operations(cause);
        }
        self.reindex_all();
        if was_closed {
            self.request_replies_again();
        }
    }

    /// Undoes the turns since the thread saw `cause` fail. Then reopens each failed step and child
    /// whose outcome the thread has not seen.
    fn retry_failed_operations(&mut self, cause: OperationKey) {
        let Some(thread) = self.threads.get_mut(&cause.thread) else {
            return;
        };
        let saw_failure = |turn: &JournalTurn| turn.wake == Wake::Finished(cause.operation);
        if let Some(index) = thread.journal.iter().rposition(saw_failure) {
            for turn in thread.journal.split_off(index).into_iter().rev() {
                if let Wake::Finished(operation) = turn.wake {
                    thread.unseen.push_front(UnseenOutcome {
                        // The thread must see this outcome before any message or cancel.
                        seq: Seq::FIRST,
                        operation,
                        outcome: turn.outcome,
                    });
                }
            }
        }

        let mut reopened = BTreeMap::new();
        for unseen in &thread.unseen {
            if unseen.outcome.is_err()
                && let Some(operation) = thread.started_operation(unseen.operation)
                && matches!(**operation, Operation::Step(_) | Operation::Child { .. })
            {
                let open = OpenOperation::new(operation.clone(), self.time);
                reopened.insert(unseen.operation, open);
            }
        }
        thread
            .unseen
            .retain(|unseen| !reopened.contains_key(&unseen.operation));
        thread.operations.extend(reopened);
    }
}

/// Returns whether a turn did nothing but see an outcome and read.
fn can_be_undone(turn: &JournalTurn) -> bool {
    matches!(turn.wake, Wake::Finished(_)) && turn.actions.iter().all(Action::only_reads)
}

#[cfg(test)]
mod tests {
    use crate::run::StepAction;
    use crate::run::test_run::request::{fail, step};
    use crate::run::test_run::{TestRun, key, woken_by};
    use crate::{Json, Status};

    #[test]
    fn resume_undoes_turns_that_only_saw_the_failure() {
        let mut test = TestRun::new("plain");
        test.turn([step("a"), step("b")]);
        test.fail_step(key(0, 0));
        test.turn([]);
        test.succeed_step(key(0, 1));
        test.turn([fail(Some(0))]);
        assert_eq!(test.run.status(), Status::Failed);

        test.change().resume().unwrap();
        assert_eq!(test.run.step_action(key(0, 0)), StepAction::Run(1));
        assert_eq!(test.run.step_action(key(0, 1)), StepAction::Stop);
        assert_eq!(woken_by(&test.turn([])), Some((1, Ok(Json::null()))));
    }

    #[test]
    fn resume_is_refused_once_the_code_has_acted() {
        let mut test = TestRun::new("plain");
        test.turn([step("book")]);
        test.fail_step(key(0, 0));
        test.turn([step("undo")]);
        test.succeed_step(key(0, 1));
        test.turn([fail(Some(0))]);
        let error = test.change().resume().unwrap_err();
        assert!(error.message.contains("`reset`"));
    }
}
