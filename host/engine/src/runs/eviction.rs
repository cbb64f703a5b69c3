//! Decides when a run that waits leaves memory.

use std::time::Duration;

use reprise_core::Time;

use super::mailbox::Pressure;
use super::outbox::MAX_CONCURRENT_DELIVERIES;

/// How long an open run with nothing to do stays in memory, in case another command arrives.
pub(super) const LINGER: Duration = Duration::from_secs(1);
/// A guest's instance is dropped after it has waited this long. A run that is due sooner than this
/// stays in memory.
pub(super) const LONG_WAIT: Duration = Duration::from_secs(3);

/// A run that has no commit, turn, step or delivery in progress, and no client that waits for it.
/// It may have steps that wait for a slot.
pub(super) struct IdleRun {
    pub is_closed: bool,
    /// The time since the run's last commit began.
    pub idle_for: Duration,
    pub next_deadline: Option<Time>,
    /// How many outbox entries wait to be tried again.
    pub held_entries: usize,
}

impl IdleRun {
    /// `pressure` is called only if the result depends on it, because it takes a lock.
    pub fn may_evict(
        &self,
        now: Time,
        is_temporary: bool,
        pressure: impl FnOnce() -> Pressure,
    ) -> bool {
        if self.is_closed && self.held_entries == 0 {
            return true;
        }
        // A temporary engine does not read the indexes, so nothing would load the run again.
        if is_temporary {
            return false;
        }
        let is_due_soon = self
            .next_deadline
            .is_some_and(|time| time <= now + LONG_WAIT.into());
        // A run that is loaded again tries all its entries again, which is slow for a wide fan-out.
        if is_due_soon || self.held_entries > MAX_CONCURRENT_DELIVERIES {
            return pressure() == Pressure::Full;
        }
        if self.held_entries > 0 {
            return pressure() >= Pressure::Busy;
        }
        self.idle_for >= LINGER || pressure() >= Pressure::Crowded
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: u64 = 100;

    fn at(seconds: u64) -> Time {
        Time::default() + Duration::from_secs(seconds).into()
    }

    fn lingered() -> IdleRun {
        IdleRun {
            is_closed: false,
            idle_for: LINGER,
            next_deadline: None,
            held_entries: 0,
        }
    }

    /// Returns the lowest pressure at which the run leaves.
    fn leaves_at(run: &IdleRun) -> Option<Pressure> {
        [
            Pressure::Low,
            Pressure::Busy,
            Pressure::Crowded,
            Pressure::Full,
        ]
        .into_iter()
        .find(|&pressure| run.may_evict(at(NOW), false, || pressure))
    }

    #[test]
    fn an_open_run_lingers_unless_the_partition_is_crowded() {
        assert_eq!(leaves_at(&lingered()), Some(Pressure::Low));
        let just_changed = IdleRun {
            idle_for: Duration::ZERO,
            ..lingered()
        };
        assert_eq!(leaves_at(&just_changed), Some(Pressure::Crowded));
    }

    #[test]
    fn a_run_that_is_due_soon_stays_unless_the_partition_is_full() {
        for (seconds, expected) in [(3, Pressure::Full), (4, Pressure::Low)] {
            let run = IdleRun {
                next_deadline: Some(at(NOW + seconds)),
                ..lingered()
            };
            assert_eq!(leaves_at(&run), Some(expected));
        }
    }

    #[test]
    fn held_entries_never_keep_a_run_in_a_full_partition() {
        for (held_entries, expected) in [
            (0, Pressure::Low),
            (1, Pressure::Busy),
            (1000, Pressure::Full),
        ] {
            let run = IdleRun {
                is_closed: true,
                held_entries,
                ..lingered()
            };
            assert_eq!(leaves_at(&run), Some(expected));
        }
    }

    #[test]
    fn a_temporary_engine_keeps_its_open_runs() {
        assert!(!lingered().may_evict(at(NOW), true, || Pressure::Full));
    }
}
