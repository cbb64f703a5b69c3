//! Calls to a run's handlers, and the queue that lets one update run at a time.

use std::sync::Arc;

use super::{Change, Run};
use crate::event::{Call, End, Event};
use crate::{Error, Failure, Limits, Name, Result, ThreadId, kind, reason, serde_as_tuple};

/// A handler call that a run has accepted.
#[derive(Clone, Debug, PartialEq)]
pub struct AcceptedCall {
    pub thread: ThreadId,
    /// The call's name, which is unique in the run.
    pub name: Name,
}

serde_as_tuple!(AcceptedCall { thread, name });

impl Run {
    /// Lets the first queued update begin, if the run has begun and no update is in progress.
    pub(super) fn begin_next_update(&mut self) {
        if self.start_time.is_none() || !self.updating.is_empty() {
            return;
        }
        if let Some(next) = self.queued_updates.pop_front() {
            self.updating.insert(next);
            self.maybe_ready.push_back(next);
        }
    }

    /// Call this when any thread has ended, so that updates no longer wait for it.
    pub(super) fn remove_from_updates(&mut self, id: ThreadId) {
        let was_updating = self.updating.remove(&id);
        if !was_updating
            && let Some(index) = self.queued_updates.iter().position(|other| *other == id)
        {
            self.queued_updates.remove(index);
        }
        self.begin_next_update();
    }
}

impl Change<'_> {
    /// Accepts an update from a client or another run.
    pub fn call(&mut self, call: Call, limits: &Limits) -> Result<AcceptedCall> {
        self.require_open("call an update")?;
        let only_updates_left =
            self.threads.len() == self.updating.len() + self.queued_updates.len();
        if only_updates_left && !self.completions.is_empty() {
            return Err(Error::conflict(format!(
                "too late to call an update: run `{}` is completing",
                self.key.id
            ))
            .because(reason::RUN_CLOSED));
        }
        limits.check_backlog("the run's waiting updates are", self.queued_updates.len())?;
        Ok(self.accept_call(call))
    }

    /// Gives a call its thread, and the first free name that is based on `call.name`.
    pub(super) fn accept_call(&mut self, mut call: Call) -> AcceptedCall {
        let thread = self.next_thread;
        let name = self.run.names.calls.allocate(&call.name);
        call.name = name.clone();
        self.emit(Event::Called {
            thread,
            call: Arc::new(call),
        });
        AcceptedCall { thread, name }
    }

    /// Fails every call that has not ended. `reason` says what the run did, such as "closed".
    pub(super) fn fail_all_calls(&mut self, reason: &str) {
        let calls: Vec<ThreadId> = self
            .threads
            .iter()
            .filter(|(_, thread)| thread.call.is_some())
            .map(|(&id, _)| id)
            .collect();
        if !calls.is_empty() {
            let message = format!("run `{}` {reason} before the update ended", self.key.id);
            self.fail_calls(calls, &Failure::new(kind::CONFLICT, message));
        }
    }

    pub(super) fn fail_calls(&mut self, calls: Vec<ThreadId>, failure: &Failure) {
        for thread in calls {
            self.end_thread(thread, End::Failed(failure.clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::run::test_run::TestRun;
    use crate::run::test_run::key;
    use crate::run::test_run::request::{call, complete, dead_end, fail, receive, step};
    use crate::{ErrorKind, Status};

    /// The start state waits for a message. Threads 1 and 2 are updates that have not begun.
    fn with_two_updates() -> TestRun {
        let mut test = TestRun::new("served");
        test.turn([receive()]);
        assert_eq!(test.call_update().unwrap().name.as_str(), "add");
        assert_eq!(test.call_update().unwrap().name.as_str(), "add_1");
        test
    }

    #[test]
    fn an_update_begins_only_when_the_one_before_has_ended() {
        let mut test = with_two_updates();
        assert_eq!(test.ready_threads(), [1]);
        test.turn([step("a")]);
        assert!(test.ready_threads().is_empty());
        test.succeed_step(key(1, 0));
        test.turn([complete()]);
        assert_eq!(test.ready_threads(), [2]);
    }

    #[test]
    fn a_failed_update_fails_only_that_call() {
        let mut test = with_two_updates();
        test.turn([fail(None)]);
        assert_eq!(test.run.status(), Status::Running);
        assert_eq!(test.ready_threads(), [2]);
    }

    #[test]
    fn a_call_from_an_update_runs_inline_and_delays_the_next_update() {
        let mut test = with_two_updates();
        test.turn([call(None, "add"), complete()]);
        assert_eq!(test.ready_threads(), [3]);
        test.turn([complete()]);
        assert_eq!(test.ready_threads(), [2]);
    }

    #[test]
    fn a_state_s_update_is_queued_but_its_query_is_not() {
        let mut test = with_two_updates();
        test.send(1).unwrap();
        test.turn_of(0, [call(None, "add"), call(None, "read")]);
        assert_eq!(test.ready_threads(), [1, 4]);
    }

    #[test]
    fn updates_wait_for_an_actor_s_constructor() {
        let mut test = TestRun::new("actor");
        test.call_update().unwrap();
        test.turn([step("a")]);
        assert!(test.run.is_starting());
        assert!(test.ready_threads().is_empty());
        test.succeed_step(key(0, 0));
        test.turn([dead_end()]);
        assert_eq!(test.ready_threads(), [1]);
    }

    #[test]
    fn a_completing_run_finishes_its_updates_but_accepts_no_more() {
        let mut test = with_two_updates();
        test.send(1).unwrap();
        test.turn_of(0, [complete()]);
        assert_eq!(test.call_update().unwrap_err().kind, ErrorKind::Conflict);
        test.turn([complete()]);
        assert_eq!(test.run.status(), Status::Running);
        test.turn([complete()]);
        assert_eq!(test.run.status(), Status::Successful);
    }

    #[test]
    fn a_cancel_fails_queued_updates_but_not_the_one_in_progress() {
        let mut test = with_two_updates();
        test.cancel();
        let threads: Vec<u64> = test.run.threads().keys().map(|id| id.get()).collect();
        assert_eq!(threads, [0, 1]);
    }

    #[test]
    fn a_full_queue_refuses_an_update() {
        let mut test = with_two_updates();
        test.limits.backlog = 1;
        assert_eq!(test.call_update().unwrap_err().kind, ErrorKind::Overloaded);
    }
}
