//! Attempts that end with no result, because their daemon or worker has gone.
//!
//! Such an attempt is repeated, and uses none of the step's retries. But the step itself may be what
//! kills the process, so after too many in a row the run stops for an operator.

use super::{Change, Phase};
use crate::event::{Event, OperationKey};
use crate::{Failure, Limits, kind};

impl Change<'_> {
    /// Returns a step to its queue, because its worker's lease has ended.
    pub(super) fn lose_claim(&mut self, operation_key: OperationKey) {
        if self.has_old_readers {
            self.emit(Event::Retrying { operation_key });
        } else {
            self.emit(Event::AttemptLost { operation_key });
        }
    }

    /// Call this after `AttemptLost`.
    pub fn check_lost_claims(&mut self, operation_key: OperationKey, limits: &Limits) {
        if let Some(open) = self.open_operation(operation_key)
            && open.lost_claims >= limits.lost_attempts.get()
        {
            self.give_up_step(operation_key, limits);
        }
    }

    /// Suspends the run, because a step has lost as many attempts as the limit allows.
    pub fn give_up_step(&mut self, operation_key: OperationKey, limits: &Limits) {
        if self.phase == Phase::Running
            && let Some(open) = self.open_operation(operation_key)
        {
            self.suspend(lost_too_often(open.operation.name(), limits));
        }
    }
}

pub fn lost_too_often(step: &str, limits: &Limits) -> Failure {
    let message = format!(
        "step `{step}` has reached the limit `lost_attempts` of {}. Each time, its daemon or worker \
         stopped before it had a result, so the step may be killing that process. Fix the cause, \
         and then resume the run",
        limits.lost_attempts
    );
    Failure::new(kind::LOST, message)
}

#[cfg(test)]
mod tests {
    use crate::run::test_run::request::{step, step_with};
    use crate::run::test_run::{TestRun, key};
    use crate::{Duration, Limits, Status, kind};

    fn lose_claims(test: &mut TestRun, count: u32) {
        for _ in 0..count {
            let lease = Some(Duration::from_secs(1));
            test.change()
                .claim(key(0, 0), "worker".into(), 1, lease)
                .unwrap();
            test.advance(1);
            test.change()
                .check_lost_claims(key(0, 0), &Limits::default());
        }
    }

    #[test]
    fn the_tenth_lost_claim_suspends_the_run_and_a_resume_allows_ten_more() {
        let mut test = TestRun::new("plain");
        test.turn([step_with("a", r#"{"queue": "q", "retries": 0}"#)]);
        for _ in 0..2 {
            lose_claims(&mut test, 9);
            assert_eq!(test.run.status(), Status::Running);
            lose_claims(&mut test, 1);
            assert_eq!(test.run.status(), Status::Resumable);
            assert_eq!(test.run.view(None).failure.unwrap().kind, kind::LOST);
            assert_eq!(test.run.task(key(0, 0)), None);
            test.change().resume().unwrap();
        }
    }

    #[test]
    fn a_run_that_has_given_up_a_step_can_still_compensate() {
        let mut test = TestRun::new("plain");
        test.turn([step("a")]);
        test.change().give_up_step(key(0, 0), &Limits::default());
        test.cancel();
        assert_eq!(test.ready_threads(), [0]);
    }
}
