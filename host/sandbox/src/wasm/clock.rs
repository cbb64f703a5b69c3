//! The deterministic clock that workflow code sees.

use std::collections::BTreeMap;

use reprise_core::{Duration, OperationId, Time};

pub type Nanos = u64;

/// Each read advances the monotonic clock by this much, so that a loop that waits for the clock
/// ends. Replay depends on this value.
pub const READ_INCREMENT: Nanos = 1000;

/// A clock whose time depends only on the journal.
pub struct Clock {
    /// The recorded time of the current turn.
    pub turn: Time,
    pub monotonic: Nanos,
    /// The deadline of each pollable, by its index in the resource table.
    pub deadlines: BTreeMap<u32, Nanos>,
    /// What the monotonic clock showed when each open timer began.
    timers: BTreeMap<OperationId, Nanos>,
}

impl Clock {
    pub fn new(turn: Time) -> Self {
        Self {
            turn,
            monotonic: turn.micros().saturating_mul(1000),
            deadlines: BTreeMap::new(),
            timers: BTreeMap::new(),
        }
    }

    pub fn begin_turn(&mut self, turn: Time) {
        let elapsed = (turn - self.turn).micros().saturating_mul(1000);
        self.monotonic = self.monotonic.saturating_add(elapsed);
        self.turn = turn;
    }

    pub fn start_timer(&mut self, timer: OperationId) {
        self.timers.insert(timer, self.monotonic);
    }

    /// Call this when any operation has finished or was canceled. `skipped` is the whole length of
    /// a timer that an operator has ended early, and the monotonic clock then shows all of it.
    pub fn end_operation(&mut self, operation: OperationId, skipped: Option<Duration>) {
        if let Some(began) = self.timers.remove(&operation)
            && let Some(length) = skipped
        {
            let deadline = began.saturating_add(length.micros().saturating_mul(1000));
            self.monotonic = self.monotonic.max(deadline);
        }
    }

    pub fn read(&mut self) -> Nanos {
        self.monotonic = self.monotonic.saturating_add(READ_INCREMENT);
        self.monotonic
    }

    /// Returns the time until a deadline. It is rounded up to whole milliseconds, so that the reads
    /// since the guest chose the deadline do not shorten the sleep.
    pub fn until(&self, deadline: Nanos) -> Duration {
        Duration::from_micros(deadline.saturating_sub(self.monotonic).div_ceil(1_000_000) * 1000)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_monotonic_clock_advances_with_reads_and_turns_and_never_goes_back() {
        let mut clock = Clock::new(Time::from_micros(100));
        assert_eq!([clock.read(), clock.read()], [101_000, 102_000]);
        clock.begin_turn(Time::from_micros(150));
        assert_eq!(clock.read(), 153_000);
        clock.begin_turn(Time::from_micros(10));
        assert_eq!(clock.read(), 154_000);
    }

    #[test]
    fn skipped_timers_add_up_only_if_they_follow_each_other() {
        let [first, second, third] = [0, 1, 2].map(OperationId::new);
        let seconds = |count| Some(Duration::from_secs(count));
        let mut clock = Clock::new(Time::default());
        clock.start_timer(first);
        clock.start_timer(second);
        clock.end_operation(first, seconds(1));
        clock.end_operation(second, seconds(2));
        clock.start_timer(third);
        clock.end_operation(third, seconds(4));
        assert_eq!(clock.monotonic, 6_000_000_000);
    }

    #[test]
    fn reads_do_not_shorten_a_sleep() {
        let mut clock = Clock::new(Time::default());
        let deadline = clock.read() + 1_000_000_000;
        clock.read();
        assert_eq!(clock.until(deadline), Duration::from_secs(1));
    }
}
