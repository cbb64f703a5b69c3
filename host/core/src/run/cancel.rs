//! How a cancel reaches a run's code and its children.

use super::close::failure_with_reason;
use super::{Change, Run, Thread};
use crate::command::Command;
use crate::event::Event;
use crate::operation::Operation;
use crate::options::{CancelOptions, OnParentCancel};
use crate::{Failure, Result, RunId, Seq, Status, ThreadId, kind};

/// Code sees a cancel when it waits. A line of this many states that never wait is taken for an
/// endless loop, and is stopped.
const MAX_STATES_WITH_UNSEEN_CANCEL: u32 = 100;

impl Change<'_> {
    /// A closed run stays unchanged, so the caller can see that it closed before the cancel came.
    pub fn cancel(&mut self, options: CancelOptions) -> Result<()> {
        if self.is_closed() {
            return Ok(());
        }
        let failure = failure_with_reason(kind::CANCELED, "canceled", options.reason);
        if options.force || !self.can_run_code() {
            self.close(Status::Canceled, Some(failure));
            return Ok(());
        }
        if self.cancel.is_none() {
            self.emit(Event::CancelRequested(failure.clone()));
        } else if !self.repeat_cancel(options.again)? {
            return Ok(());
        }
        self.fail_calls(self.queued_updates.iter().copied().collect(), &failure);
        self.close_if_done();
        Ok(())
    }

    /// Cancels the threads that have seen the cancel and have gone on. Returns whether there were
    /// any. A thread that waits for work may be compensating, so it is left alone unless
    /// `interrupts_work` is true.
    fn repeat_cancel(&mut self, interrupts_work: bool) -> Result<bool> {
        if interrupts_work {
            self.require_new_readers("a second cancel")?;
        }
        let mut threads = Vec::new();
        for (&id, thread) in &self.threads {
            let has_gone_on = thread.cancel.is_none() && thread.stopped.is_none();
            if has_gone_on && (interrupts_work || !waits_for_work(thread)) {
                threads.push(id);
            }
        }
        if threads.is_empty() || self.has_old_readers {
            return Ok(false);
        }
        self.emit(Event::CancelRepeated { threads });
        Ok(true)
    }

    /// Stops each thread from `first` on that continues an endless loop of states.
    pub(super) fn stop_threads_that_never_wait(&mut self, first: ThreadId) {
        let Some(cancel) = &self.cancel else { return };
        let failure = cancel.failure.clone();
        let mut looping = Vec::new();
        for (&id, thread) in self.threads.range(first..) {
            if thread.states_with_unseen_cancel >= MAX_STATES_WITH_UNSEEN_CANCEL {
                looping.push(id);
            }
        }
        for thread in looping {
            self.emit(Event::Stopped {
                thread,
                failure: failure.clone(),
            });
        }
    }
}

/// Returns whether a thread waits for a step or another run, and not only for time to pass or for
/// something to arrive.
fn waits_for_work(thread: &Thread) -> bool {
    thread.operations.values().any(|open| {
        let operation = &*open.operation;
        matches!(operation, Operation::Step(_) | Operation::Call { .. })
            || operation.run().is_some()
    })
}

impl Run {
    /// Returns whether the run has been told to cancel, and has not closed yet.
    pub fn is_canceling(&self) -> bool {
        self.cancel.is_some() && !self.is_closed()
    }

    /// Code that has not begun, or that a limit or mismatch has suspended, cannot see a cancel.
    fn can_run_code(&self) -> bool {
        let code_is_sound = self
            .failure
            .as_ref()
            .is_none_or(|failure| failure.kind == kind::PAUSED || failure.kind == kind::LOST);
        self.start_time.is_some() && code_is_sound
    }

    /// Returns whether a thread must not see the cancel yet, because children are still stopping.
    /// An update waits only for its own children, since the others may be calling the run.
    pub(super) fn waits_for_stopping_children(&self, id: ThreadId, thread: &Thread) -> bool {
        if thread.call.is_none() {
            return !self.stopping_children.is_empty();
        }
        self.stopping_children
            .values()
            .any(|&starter| starter == id)
    }

    pub(super) fn apply_cancel_requested(&mut self, seq: Seq, failure: &Failure) {
        self.cancel = Some(super::Cancel {
            failure: failure.clone(),
            acted_on: false,
        });
        let threads: Vec<ThreadId> = self.threads.keys().copied().collect();
        self.cancel_threads(seq, &threads);
        let followers: Vec<RunId> = self.followers.keys().cloned().collect();
        for child in followers {
            self.pass_cancel_on(&child);
        }
    }

    pub(super) fn cancel_threads(&mut self, seq: Seq, threads: &[ThreadId]) {
        for id in threads {
            if let Some(thread) = self.threads.get_mut(id) {
                thread.cancel = Some(seq);
            }
        }
        // A paused run continues, so that its code can see the cancel.
        self.phase = self.active_phase();
        self.failure = None;
        self.reindex_all();
    }

    /// Cancels a child whose `on_parent_cancel` asks for that.
    pub(super) fn pass_cancel_on(&mut self, child: &RunId) {
        let Some(follower) = self.followers.get(child) else {
            return;
        };
        if follower.policy == OnParentCancel::CancelAndWait {
            self.stopping_children
                .insert(child.clone(), follower.started_by.thread);
        }
        let options = CancelOptions {
            reason: Some(format!("its parent `{}` was canceled", self.key.id)),
            ..CancelOptions::default()
        };
        self.add_to_outbox(child, Command::Cancel(options), None);
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::{Ending, Request, Response};
    use crate::options::CancelOptions;
    use crate::run::StepAction;
    use crate::run::test_run::request::{child, complete, fail, receive, step};
    use crate::run::test_run::{TestRun, key};
    use crate::{ErrorKind, Status};

    const AGAIN: CancelOptions = CancelOptions {
        force: false,
        again: true,
        reason: None,
    };

    fn saw_cancel(responses: &[Response]) -> bool {
        matches!(responses[0], Response::Woken { by: Err(_), .. })
    }

    fn go_to(state: &str) -> Request {
        Request::End(Ending::GoTo(vec![(state.into(), "null".into())]))
    }

    #[test]
    fn states_that_never_wait_are_stopped_by_a_cancel_and_can_be_resumed() {
        let mut test = TestRun::new("plain");
        test.cancel();
        for _ in 0..100 {
            test.turn([go_to("s")]);
        }
        assert_eq!(test.run.status(), Status::Canceled);
        test.change().resume().unwrap();
        test.turn([complete()]);
        assert_eq!(test.run.status(), Status::Successful);
    }

    #[test]
    fn a_few_states_that_do_not_wait_pass_the_cancel_to_one_that_does() {
        let mut test = TestRun::new("plain");
        test.cancel();
        for _ in 0..99 {
            test.turn([go_to("s")]);
        }
        test.turn([receive()]);
        assert!(saw_cancel(&test.turn([step("undo")])));
    }

    #[test]
    fn code_that_has_swallowed_a_cancel_is_canceled_again() {
        let mut test = TestRun::new("plain");
        test.turn([receive()]);
        test.cancel();
        test.cancel();
        assert!(saw_cancel(&test.turn([receive()])));
        assert!(test.ready_threads().is_empty());
        test.cancel();
        assert!(saw_cancel(&test.turn([fail(None)])));
        assert_eq!(test.run.status(), Status::Canceled);
    }

    #[test]
    fn a_second_cancel_interrupts_a_compensation_only_if_asked_to() {
        let mut test = TestRun::new("plain");
        test.turn([receive()]);
        test.cancel();
        test.turn([step("refund")]);
        test.cancel();
        assert!(test.ready_threads().is_empty());
        test.change().cancel(AGAIN).unwrap();
        assert!(saw_cancel(&test.turn([receive()])));
        assert_eq!(test.run.step_action(key(0, 1)), StepAction::Stop);
    }

    #[test]
    fn a_cancel_is_not_repeated_while_an_old_daemon_is_alive() {
        let mut test = TestRun::new("plain");
        test.turn([receive()]);
        test.cancel();
        test.turn([receive()]);
        test.run.set_old_readers(true);
        test.cancel();
        assert!(test.ready_threads().is_empty());
        let refused = test.change().cancel(AGAIN).unwrap_err();
        assert_eq!(refused.kind, ErrorKind::Conflict);
    }

    #[test]
    fn a_cancel_is_passed_on_at_once_and_seen_when_the_child_has_stopped() {
        let mut test = TestRun::new("plain");
        test.turn([
            child(r#"{"id": "a"}"#),
            child(r#"{"id": "b", "on_parent_cancel": "cancel"}"#),
            child(r#"{"id": "c", "on_parent_cancel": "cancel_and_wait"}"#),
        ]);
        test.deliver();
        test.cancel();
        assert_eq!(test.deliver(), ["cancel b", "cancel c"]);
        test.close_child_as_canceled("b", key(0, 1));
        assert!(test.ready_threads().is_empty());
        test.close_child_as_canceled("c", key(0, 2));
        assert!(saw_cancel(&test.turn([step("undo")])));
    }

    #[test]
    fn a_child_is_canceled_if_it_was_started_before_its_thread_saw_the_cancel() {
        let mut test = TestRun::new("plain");
        test.turn([step("a")]);
        test.succeed_step(key(0, 0));
        test.cancel();
        test.turn([child(r#"{"id": "a", "on_parent_cancel": "cancel"}"#)]);
        assert_eq!(test.deliver(), ["start a", "cancel a"]);
        test.turn([child(r#"{"id": "undo", "on_parent_cancel": "cancel"}"#)]);
        assert_eq!(test.deliver(), ["start undo"]);
    }
}
