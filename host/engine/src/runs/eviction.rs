//! Decides when an idle run leaves memory.

use std::time::Duration;

use reprise_core::Time;
use reprise_core::run::Alarm;

/// How long an open run with nothing to do stays in memory, in case another command arrives.
pub(super) const LINGER: Duration = Duration::from_secs(1);
/// A guest's instance is dropped after it has waited this long. A run that is due sooner than this
/// stays in memory.
pub(super) const LONG_WAIT: Duration = Duration::from_secs(3);

/// A run that has no commit in progress, no running step, and no client that waits for it.
pub(super) struct IdleRun {
    pub is_closed: bool,
    /// The time since the run's last commit began.
    pub idle_for: Duration,
    pub alarm: Alarm,
}

impl IdleRun {
    /// `is_crowded` is called only if the result depends on it, because it takes a lock.
    pub fn may_evict(
        &self,
        now: Time,
        is_temporary: bool,
        is_crowded: impl FnOnce() -> bool,
    ) -> bool {
        let is_needed_soon = match self.alarm {
            Alarm::Busy => true,
            Alarm::At(time) => time <= now + LONG_WAIT.into(),
            Alarm::Never => false,
        };
        if is_needed_soon {
            return false;
        }
        if self.is_closed {
            return true;
        }
        // A temporary engine does not read the timer index, so nothing would load the run again.
        if is_temporary {
            return false;
        }
        self.idle_for >= LINGER || is_crowded()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Time {
        Time::default() + Duration::from_secs(seconds).into()
    }

    fn open_run(idle_for: Duration, alarm: Alarm) -> IdleRun {
        IdleRun {
            is_closed: false,
            idle_for,
            alarm,
        }
    }

    #[test]
    fn an_open_run_lingers_unless_the_partition_is_crowded() {
        let just_changed = open_run(Duration::ZERO, Alarm::Never);
        assert!(!just_changed.may_evict(at(0), false, || false));
        assert!(just_changed.may_evict(at(0), false, || true));
        assert!(open_run(LINGER, Alarm::Never).may_evict(at(0), false, || false));
    }

    #[test]
    fn a_run_that_is_due_soon_stays_even_in_a_crowded_partition() {
        assert!(!open_run(LINGER, Alarm::At(at(103))).may_evict(at(100), false, || true));
        assert!(open_run(LINGER, Alarm::At(at(104))).may_evict(at(100), false, || true));
    }

    #[test]
    fn a_closed_run_leaves_at_once_unless_its_outbox_has_entries() {
        let closed = |alarm| IdleRun {
            is_closed: true,
            idle_for: Duration::ZERO,
            alarm,
        };
        assert!(closed(Alarm::Never).may_evict(at(0), true, || false));
        assert!(!closed(Alarm::Busy).may_evict(at(0), false, || true));
    }

    #[test]
    fn a_temporary_engine_keeps_its_open_runs() {
        assert!(!open_run(LINGER, Alarm::At(at(3600))).may_evict(at(0), true, || true));
    }
}
