//! What a run does when its daemon's clock is set back.
//!
//! The run's time follows the clock, so that new timers, retries and leases keep their length. A
//! wait that has already begun ends no later than its whole length from now.
//!
//! The guest's clock never goes back. It stands still until the daemon's clock has caught up,
//! except that each timer advances it by the timer's length.

use std::sync::Arc;

use super::{Change, OpenOperation, Phase, Progress, Run};
use crate::backoff::FailedAttempt;
use crate::event::{Event, OperationKey};
use crate::operation::Operation;
use crate::{Duration, Time};

/// A run ignores a clock that is behind by at most this much, as the clocks of two daemons may be.
/// Its own time then stands still until the clock has caught up.
pub const CLOCK_TOLERANCE: Duration = Duration::from_secs(5);

/// Returns the deadline of a timer or ask that was given as a length, and not as a time of day.
fn relative_deadline(operation: &Operation) -> Option<Time> {
    if let Operation::Sleep { deadline } = operation {
        Some(*deadline)
    } else if let Operation::Timer { deadline, options } = operation
        && options.after.is_some()
    {
        Some(*deadline)
    } else if let Operation::Ask(ask) = operation
        && ask.options.timeout.is_some()
    {
        ask.deadline
    } else {
        None
    }
}

impl OpenOperation {
    /// Returns a new deadline, if the wait would now take longer than its whole length.
    fn deadline_after_set_back(&self, now: Time) -> Option<Time> {
        if let Some(step) = self.operation.step()
            && let Progress::Backoff { until } = self.progress
        {
            let attempt = FailedAttempt {
                failures: self.failures,
                scheduled: now,
                now,
                named_delay: self.named_delay,
                random: 0.0,
            };
            let restarted = step.options.next_attempt(attempt).ok()?;
            return (restarted < until).then_some(restarted);
        }
        let own_deadline = relative_deadline(&self.operation)?;
        let length = match self.moved_deadline {
            Some(moved) if moved >= self.since => moved - self.since,
            Some(_) | None => own_deadline - self.since,
        };
        // It may be the new time that is wrong. `was_moved_by_wrong_clock` can tell only if the
        // timer ends before the clock is back where it was. A longer timer is left to be late.
        let restarted = now + length;
        let ends_sooner = self.deadline().is_some_and(|deadline| restarted < deadline);
        (ends_sooner && restarted < self.since).then_some(restarted)
    }

    /// Returns whether the clock has jumped forward again since the deadline was moved. A timer
    /// must not end early because a machine has briefly thought that it is 1970.
    pub(super) fn was_moved_by_wrong_clock(&self, now: Time) -> bool {
        self.moved_deadline
            .is_some_and(|moved| moved < self.since && self.since <= now)
    }
}

impl Change<'_> {
    /// Takes the run's time back to the daemon's clock, if that is far behind.
    pub(super) fn follow_clock_back(&mut self) {
        let now = self.clock;
        if self.time <= now + CLOCK_TOLERANCE || self.has_old_readers() {
            return;
        }
        let mut deadlines = Vec::new();
        for (key, open) in self.open_operations() {
            if let Some(deadline) = open.deadline_after_set_back(now) {
                deadlines.push((key, deadline));
            }
        }
        let start_at = self.retry_time_after_set_back(now);
        self.now = now;
        self.emit(Event::ClockSetBack {
            deadlines,
            start_at,
        });
    }

    fn retry_time_after_set_back(&self, now: Time) -> Option<Time> {
        if self.start_time.is_some() || self.start.retry.is_none() || self.create_time <= now {
            return None;
        }
        Some(now + (self.start.start_at? - self.create_time))
    }
}

/// These are parts of [`Run::apply`].
impl Run {
    pub(super) fn apply_clock_set_back(
        &mut self,
        previous_time: Time,
        deadlines: &[(OperationKey, Time)],
        start_at: Option<Time>,
    ) {
        let now = self.time;
        self.advance_guest_time(previous_time);
        for &(key, deadline) in deadlines {
            self.edit_operation(key, |open| match &mut open.progress {
                Progress::Backoff { until } => *until = deadline,
                Progress::Ready { .. } | Progress::Claimed { .. } => {
                    open.moved_deadline = Some(deadline);
                }
            });
        }
        for key in self.open_operation_keys() {
            self.edit_operation(key, |open| {
                if let Progress::Claimed { last_heartbeat, .. } = &mut open.progress {
                    *last_heartbeat = now.min(*last_heartbeat);
                }
            });
        }
        if start_at.is_some() {
            Arc::make_mut(&mut self.start).start_at = start_at;
        }
        // A gate admits no run that has only begun to wait in the future.
        if self.active_phase() == Phase::Pending {
            self.requeue_time = self.requeue_time.map(|time| time.min(now));
            self.create_time = self.create_time.min(now);
        }
    }

    /// Returns the time that a guest sees in a turn whose events have this time.
    pub(super) fn guest_time_at(&self, time: Time) -> Time {
        self.guest_time
            .map_or(time, |guest_time| guest_time.max(time))
    }

    /// A guest counts a new timer from its own clock. If that is ahead, this returns when the timer
    /// ends by the run's time.
    pub(super) fn moved_deadline_of_new(&self, operation: &Operation) -> Option<Time> {
        let length = relative_deadline(operation)? - self.guest_time?;
        Some(self.time + length)
    }

    /// If a moved deadline has passed, the guest's clock must have reached the guest's deadline.
    pub(super) fn show_whole_wait_to_guest(&mut self, finished: &OpenOperation) {
        if finished.moved_deadline.is_some_and(|due| due <= self.time)
            && let Some(deadline) = relative_deadline(&finished.operation)
        {
            self.advance_guest_time(deadline);
        }
    }

    /// A reset may bring back journals from before the clock was set back.
    pub(super) fn keep_guest_time_after_journals(&mut self) {
        let threads = self.threads.values();
        let last_turns = threads.filter_map(|thread| thread.journal.last());
        if let Some(latest) = last_turns.map(|turn| turn.time).max() {
            self.advance_guest_time(latest);
        }
    }

    fn advance_guest_time(&mut self, time: Time) {
        if time > self.guest_time_at(self.time) {
            self.guest_time = Some(time);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guest::{Entry, Request, Response};
    use crate::run::test_run::request::{fail, receive, step, step_with};
    use crate::run::test_run::{TestRun, key, name};
    use crate::run::{Replay, StepAction};
    use crate::{Failure, Status};

    const HOUR: u64 = 3600;

    fn at(seconds: u64) -> Time {
        Time::default() + Duration::from_secs(seconds)
    }

    fn timer(options: &str) -> Request {
        Request::Timer {
            options: options.into(),
        }
    }

    /// Returns a run that has made these requests while the clock was an hour ahead.
    fn ahead(options: &str, requests: impl IntoIterator<Item = Request>) -> TestRun {
        let mut test = TestRun::with_options(options);
        test.advance(HOUR);
        test.turn(requests);
        test
    }

    fn plain(requests: impl IntoIterator<Item = Request>) -> TestRun {
        ahead(r#"{"workflow": "plain"}"#, requests)
    }

    fn set_clock(test: &mut TestRun, seconds: u64) {
        test.now = at(seconds);
        test.advance(0);
    }

    fn time_of(responses: &[Response]) -> Time {
        let Response::Woken { time, .. } = responses[0] else {
            panic!("the guest was not woken");
        };
        time
    }

    fn fail_attempt(test: &mut TestRun) {
        let failure = Failure::new("Down", "for now").retryable();
        test.change()
            .end_attempt(key(0, 0), None, Err(failure), None);
    }

    #[test]
    fn a_named_delay_keeps_its_length() {
        let mut test = plain([step_with("", "{}")]);
        let failure = Failure {
            retry_after: Some(crate::Json::of(&30).into()),
            ..Failure::new("Busy", "for now").retryable()
        };
        test.change()
            .end_attempt(key(0, 0), None, Err(failure), None);
        set_clock(&mut test, 1);
        assert_eq!(test.run.next_deadline(), Some(at(31)));
    }

    #[test]
    fn a_retry_keeps_its_delay_before_and_after_the_correction() {
        let mut test = plain([step_with("", r#"{"retry_delay": 3}"#)]);
        fail_attempt(&mut test);
        set_clock(&mut test, 1);
        assert_eq!(test.run.next_deadline(), Some(at(4)));
        test.advance(3);
        assert_eq!(test.run.step_action(key(0, 0)), StepAction::Run(2));
        fail_attempt(&mut test);
        assert_eq!(test.load_from_history().next_deadline(), Some(at(10)));
    }

    #[test]
    fn new_timers_keep_their_length_and_the_guest_sees_it_pass_also_in_a_replay() {
        let sleep = || Request::Sleep(Duration::from_secs(7));
        let mut test = plain([receive()]);
        set_clock(&mut test, 0);
        test.advance(10);
        test.send(1).unwrap();
        let mut times = vec![time_of(&test.turn([timer(r#"{"after": 3}"#)]))];
        assert_eq!(test.run.next_deadline(), Some(at(13)));
        test.advance(3);
        times.push(time_of(&test.turn([sleep()])));
        assert_eq!(test.run.next_deadline(), Some(at(20)));
        test.advance(7);
        times.push(time_of(&test.turn([receive()])));
        test.advance(2 * HOUR);
        test.send(2).unwrap();
        times.push(time_of(&test.turn([])));
        assert_eq!(times, [HOUR, HOUR + 3, HOUR + 10, 2 * HOUR + 20].map(at));

        let run = test.load_from_history();
        assert_eq!(run.guest_time, None);
        let thread = run.threads().values().next().unwrap();
        let mut replay = Replay::new(run.info(Entry::State(name("s"))), thread, None);
        let mut replayed = Vec::new();
        let next = || Request::Next;
        let after_3 = timer(r#"{"after": 3}"#);
        for request in [
            receive(),
            next(),
            after_3,
            next(),
            sleep(),
            receive(),
            next(),
        ] {
            if let Some(Response::Woken { time, .. }) = replay.handle(request).unwrap() {
                replayed.push(time);
            }
        }
        assert_eq!(replayed, times);
    }

    #[test]
    fn a_timer_for_a_time_of_day_is_not_moved() {
        let mut test = plain([timer(r#"{"at": "1970-01-01T01:00:03Z"}"#), receive()]);
        set_clock(&mut test, 0);
        test.send(1).unwrap();
        test.turn([timer(r#"{"at": "1970-01-01T01:00:05Z"}"#)]);
        assert_eq!(test.run.next_deadline(), Some(at(HOUR + 3)));
    }

    #[test]
    fn a_timer_does_not_end_early_if_the_clock_was_set_back_by_mistake() {
        let mut test = plain([timer(r#"{"after": 600}"#)]);
        set_clock(&mut test, 0);
        assert_eq!(test.run.next_deadline(), Some(at(600)));
        set_clock(&mut test, HOUR + 1);
        assert_eq!(test.run.next_deadline(), Some(at(HOUR + 600)));
        assert!(test.ready_threads().is_empty());
    }

    #[test]
    fn a_whole_run_retry_and_a_lease_keep_their_lengths() {
        let mut retrying = ahead(r#"{"workflow": "plain", "retries": 1}"#, [fail(None)]);
        set_clock(&mut retrying, 0);
        assert_eq!(retrying.run.status(), Status::Pending);
        retrying.advance(1);
        assert_eq!(retrying.run.status(), Status::Running);

        let mut claimed = plain([step_with("", r#"{"queue": "q"}"#)]);
        let lease = Some(Duration::from_secs(15));
        let mut change = claimed.change();
        change.claim(key(0, 0), "w".into(), 1, lease).unwrap();
        set_clock(&mut claimed, 0);
        assert_eq!(claimed.run.next_deadline(), Some(at(15)));
    }

    #[test]
    fn a_reset_does_not_take_the_guests_clock_back() {
        let mut test = plain([receive()]);
        test.send(1).unwrap();
        test.turn([step("")]);
        set_clock(&mut test, 0);
        test.reset(r#"{"step": "work"}"#).unwrap();
        assert_eq!(time_of(&test.turn([])), at(HOUR));
    }

    #[test]
    fn nothing_is_recorded_for_a_small_difference_or_while_an_old_daemon_is_alive() {
        let mut test = plain([receive()]);
        let events = test.run.next_seq();
        set_clock(&mut test, HOUR - 5);
        test.run.set_old_readers(true);
        set_clock(&mut test, 0);
        assert_eq!(test.run.next_seq(), events);
    }
}
