//! Ends a timer early.
//!
//! The guest's wall clock stays true, so that the times which it records or waits for are real.
//! Its monotonic clock shows the timer's whole length. Otherwise a runtime that sleeps until that
//! clock reaches a deadline, as Go's does, would go back to sleep.

use super::{Change, Run};
use crate::event::{Event, OperationKey};
use crate::operation::Operation;
use crate::{Error, Json, Result, reason};

impl Change<'_> {
    /// Skips the timer with this id, or else the one with this name that is due first.
    pub fn skip_timer(&mut self, name: Option<&str>, id: Option<OperationKey>) -> Result<()> {
        let operation_key = match (name, id) {
            (_, None) => self.find_operation("timer", name)?.0,
            (None, Some(id)) => self.require_timer(id)?,
            (Some(_), Some(_)) => {
                return Err(Error::invalid("give a timer's name or its id, not both"));
            }
        };
        // The sandbox moves the clock itself at the end of a WASI sleep.
        let is_wasi_sleep = self
            .open_operation(operation_key)
            .is_some_and(|open| matches!(*open.operation, Operation::Sleep { .. }));
        if is_wasi_sleep || self.has_old_readers() {
            self.emit_finished(operation_key, Ok(Json::null()));
        } else {
            self.emit(Event::TimerSkipped { operation_key });
        }
        Ok(())
    }
}

impl Run {
    fn require_timer(&self, id: OperationKey) -> Result<OperationKey> {
        self.require_open("change it")?;
        match self.open_operation(id) {
            Some(open) if open.operation.kind() == "timer" => Ok(id),
            Some(_) | None => Err(Error::conflict(format!(
                "run `{}` has no open timer {id}; `reprise stack` shows those that it has",
                self.key.id
            ))
            .because(reason::NOT_WAITING)),
        }
    }

    pub(super) fn apply_timer_skipped(&mut self, key: OperationKey) {
        if let Some(thread) = self.threads.get_mut(&key.thread)
            && let Some(open) = thread.operations.get(&key.operation)
            && let Operation::Timer { deadline, options } = &*open.operation
        {
            let length = options.after.unwrap_or(*deadline - open.since);
            thread.skipped_timers.insert(key.operation, length);
        }
        self.finish_operation(key, Ok(Json::null()));
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::{Request, Response};
    use crate::run::Replay;
    use crate::run::test_run::request::step;
    use crate::run::test_run::{TestRun, key};
    use crate::{Duration, ErrorKind, ThreadId};

    fn timer(seconds: u64) -> Request {
        Request::Timer {
            options: format!(r#"{{"after": {seconds}}}"#),
        }
    }

    fn skipped_length(response: &Response) -> Option<Duration> {
        let Response::Woken { skipped, .. } = response else {
            panic!("the guest was not woken");
        };
        *skipped
    }

    #[test]
    fn the_guest_learns_the_length_of_the_chosen_timer_also_in_a_replay() {
        let mut test = TestRun::new("plain");
        test.turn([timer(60), timer(90), step("a")]);
        let error = test.change().skip_timer(None, Some(key(0, 2))).unwrap_err();
        assert_eq!(error.kind, ErrorKind::Conflict);
        test.advance(10);
        test.change().skip_timer(None, Some(key(0, 1))).unwrap();
        let woken = test.turn([]).remove(0);
        assert_eq!(skipped_length(&woken), Some(Duration::from_secs(90)));

        let run = test.load_from_history();
        let thread = &run.threads()[&ThreadId::FIRST];
        let mut replay = Replay::new(run.info(thread.entry.clone()), thread, None);
        for request in [timer(60), timer(90), step("a")] {
            replay.handle(request).unwrap();
        }
        assert_eq!(replay.handle(Request::Next), Ok(Some(woken)));
    }

    #[test]
    fn a_reset_to_a_later_point_keeps_a_skip() {
        let mut test = TestRun::new("plain");
        test.turn([timer(60), step("a")]);
        test.succeed_step(key(0, 1));
        test.turn([step("b")]);
        test.change().skip_timer(None, None).unwrap();
        test.reset(r#"{"step": "work_1"}"#).unwrap();
        test.turn([step("b")]);
        let woken = test.turn([]).remove(0);
        assert_eq!(skipped_length(&woken), Some(Duration::from_secs(60)));
    }

    #[test]
    fn beside_an_old_daemon_a_skip_is_recorded_as_that_release_does() {
        let mut test = TestRun::new("plain");
        test.turn([timer(60)]);
        test.run.set_old_readers(true);
        test.change().skip_timer(None, None).unwrap();
        assert_eq!(test.commit().last().unwrap().event.kind(), "finished");
    }
}
