//! Steps in queues, and the workers that claim them.
//!
//! Each claim gets a random ticket. A worker's heartbeats and reports count only while the step is
//! still claimed with that ticket.

use serde::{Deserialize, Serialize};

use super::{Change, Phase, Progress, Run};
use crate::command::Report;
use crate::event::{Event, OperationKey};
use crate::{Duration, Error, Json, Name, Result, Time, reason};

/// A run forgets its oldest revoked tickets when it has more than this many.
const MAX_REVOKED_TICKETS: usize = 10_000;

/// A step that waits in a queue, or that a worker has claimed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Task {
    pub queue: Name,
    pub since: Time,
    pub claimed: bool,
    /// The step's key, or else its run's.
    pub key: Option<Name>,
}

enum TicketStatus {
    Valid {
        claim_time: Time,
    },
    /// The step was stopped after the worker had claimed it.
    Revoked,
}

impl Run {
    pub fn task(&self, key: OperationKey) -> Option<Task> {
        let open = self.open_operation(key)?;
        let step = open.operation.step()?;
        let queue = step.options.queue.clone()?;
        let may_be_claimed =
            self.phase == Phase::Running && self.threads.get(&key.thread)?.stopped.is_none();
        match open.progress {
            Progress::Ready { since } if may_be_claimed => Some(Task {
                queue,
                since,
                claimed: false,
                key: self.key_of_step(step).cloned(),
            }),
            Progress::Claimed { since, .. } => Some(Task {
                queue,
                since,
                claimed: true,
                key: self.key_of_step(step).cloned(),
            }),
            Progress::Ready { .. } | Progress::Backoff { .. } => None,
        }
    }

    pub fn tasks(&self) -> impl Iterator<Item = (OperationKey, Task)> {
        self.open_operations()
            .filter_map(|(key, _)| Some((key, self.task(key)?)))
    }

    /// Refuses a ticket unless its worker still has the step, or is being told to stop it.
    pub fn require_ticket(&self, key: OperationKey, ticket: u64) -> Result<()> {
        self.check_ticket(key, ticket).map(drop)
    }

    /// Returns whether a ticket's worker is being told to stop, and refuses an outdated ticket.
    pub(super) fn is_revoked(&self, key: OperationKey, ticket: u64) -> Result<bool> {
        Ok(matches!(
            self.check_ticket(key, ticket)?,
            TicketStatus::Revoked
        ))
    }

    fn check_ticket(&self, key: OperationKey, presented: u64) -> Result<TicketStatus> {
        if let Some(open) = self.open_operation(key)
            && let Progress::Claimed { ticket, since, .. } = open.progress
            && ticket == presented
        {
            return Ok(TicketStatus::Valid { claim_time: since });
        }
        if self.revoked_tickets.contains(&presented) {
            return Ok(TicketStatus::Revoked);
        }
        Err(Error::conflict(
            "the task has timed out or already has a result; drop it and poll again",
        )
        .because(reason::TASK_ENDED))
    }

    /// Takes a step back from the worker that has claimed it, if any worker has.
    pub(super) fn revoke_claim(&mut self, key: OperationKey) {
        if let Some(open) = self.open_operation(key)
            && let Progress::Claimed { ticket, .. } = open.progress
        {
            self.revoked_tickets.truncate(MAX_REVOKED_TICKETS);
            self.revoked_tickets.push_front(ticket);
            let since = self.time;
            self.edit_operation(key, |open| open.progress = Progress::Ready { since });
        }
    }

    pub(super) fn revoke_all_claims(&mut self) {
        self.reindex_all();
        for key in self.open_operation_keys() {
            self.revoke_claim(key);
        }
    }
}

impl Change<'_> {
    pub fn claim(
        &mut self,
        operation_key: OperationKey,
        worker: String,
        ticket: u64,
        lease: Option<Duration>,
    ) -> Result<()> {
        if self.task(operation_key).is_none_or(|task| task.claimed) {
            return Err(Error::conflict("the task no longer waits").because(reason::TASK_ENDED));
        }
        self.emit(Event::Claimed {
            operation_key,
            worker,
            ticket,
            lease,
        });
        Ok(())
    }

    /// Records a worker's heartbeat. Returns whether the worker should stop.
    pub fn heartbeat(
        &mut self,
        operation_key: OperationKey,
        ticket: u64,
        details: Option<Json>,
    ) -> Result<bool> {
        match self.check_ticket(operation_key, ticket)? {
            TicketStatus::Valid { .. } => {
                self.emit(Event::Heartbeat {
                    operation_key,
                    details,
                });
                Ok(false)
            }
            TicketStatus::Revoked => Ok(true),
        }
    }

    /// Records how a worker's attempt ended.
    pub fn report(
        &mut self,
        operation_key: OperationKey,
        ticket: u64,
        report: Report,
        printed: String,
    ) -> Result<()> {
        let TicketStatus::Valid { claim_time } = self.check_ticket(operation_key, ticket)? else {
            if !matches!(report, Report::Canceled) {
                return Err(
                    Error::conflict("the task was canceled; confirm that instead")
                        .because(reason::TASK_CANCELED),
                );
            }
            self.emit(Event::Withdrawn { ticket });
            return Ok(());
        };
        let outcome = match report {
            Report::Completed(output) => Ok(output),
            Report::Failed(failure) => Err(failure),
            Report::Canceled => {
                return Err(Error::conflict(
                    "the task was not canceled; complete or fail it",
                ));
            }
        };
        if let Some(attempt) = self.attempt(operation_key) {
            let name = attempt.step.name.clone();
            self.print(&name, printed);
        }
        self.end_attempt(operation_key, Some(claim_time), outcome, None);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::test_run::request::step_with;
    use crate::run::test_run::{TestRun, key, woken_by};
    use crate::{ErrorKind, kind};

    /// The step `key(0, 0)` is claimed with ticket 1, and has a lease of 10 seconds.
    fn claimed(options: &str) -> TestRun {
        let mut test = TestRun::new("plain");
        test.turn([step_with("a", options)]);
        claim(&mut test, 1).unwrap();
        test
    }

    fn claim(test: &mut TestRun, ticket: u64) -> Result<()> {
        let lease = Some(Duration::from_secs(10));
        test.change()
            .claim(key(0, 0), "worker".into(), ticket, lease)
    }

    fn report(test: &mut TestRun, ticket: u64, report: Report) -> Result<()> {
        test.change()
            .report(key(0, 0), ticket, report, String::new())
    }

    fn completed() -> Report {
        Report::Completed(Json::of(&5))
    }

    #[test]
    fn only_the_worker_with_the_ticket_can_finish_a_step() {
        let mut test = claimed(r#"{"queue": "q"}"#);
        assert_eq!(claim(&mut test, 2).unwrap_err().kind, ErrorKind::Conflict);
        assert!(report(&mut test, 2, completed()).is_err());
        assert!(report(&mut test, 1, Report::Canceled).is_err());
        report(&mut test, 1, completed()).unwrap();
        assert!(report(&mut test, 1, completed()).is_err());
        assert_eq!(woken_by(&test.turn([])), Some((0, Ok(Json::of(&5)))));
    }

    #[test]
    fn an_expired_lease_returns_the_step_to_its_queue_without_using_an_attempt() {
        let mut test = claimed(r#"{"queue": "q", "retries": 0}"#);
        test.advance(9);
        assert_eq!(test.change().heartbeat(key(0, 0), 1, None), Ok(false));
        test.advance(9);
        assert!(test.run.task(key(0, 0)).unwrap().claimed);
        test.advance(1);
        claim(&mut test, 2).unwrap();
        assert_eq!(test.run.attempt(key(0, 0)).unwrap().info.attempt, 1);
        assert!(report(&mut test, 1, completed()).is_err());
    }

    #[test]
    fn a_heartbeat_timeout_uses_an_attempt_and_keeps_the_last_details() {
        let mut test = claimed(r#"{"queue": "q", "heartbeat_timeout": "2s"}"#);
        let details = Some(Json::of(&"half"));
        test.change()
            .heartbeat(key(0, 0), 1, details.clone())
            .unwrap();
        test.advance(2);
        assert_eq!(test.run.task(key(0, 0)), None);
        test.advance(1);
        claim(&mut test, 2).unwrap();
        let info = test.run.attempt(key(0, 0)).unwrap().info;
        assert_eq!(info.attempt, 2);
        assert_eq!(info.heartbeat, details);
    }

    #[test]
    fn a_queue_timeout_is_not_retried() {
        let mut test = TestRun::new("plain");
        test.turn([step_with("a", r#"{"queue": "q", "queue_timeout": "2s"}"#)]);
        test.advance(2);
        let (_, outcome) = woken_by(&test.turn([])).unwrap();
        assert_eq!(outcome.unwrap_err().kind, kind::TIMEOUT);
    }

    #[test]
    fn a_worker_is_told_to_stop_after_a_cancel_and_confirms_it_once() {
        let mut test = claimed(r#"{"queue": "q"}"#);
        test.force_cancel();
        assert_eq!(test.change().heartbeat(key(0, 0), 1, None), Ok(true));
        assert!(report(&mut test, 1, completed()).is_err());
        report(&mut test, 1, Report::Canceled).unwrap();
        assert!(report(&mut test, 1, Report::Canceled).is_err());
    }

    #[test]
    fn a_paused_run_accepts_a_report_but_no_new_claim() {
        let mut test = TestRun::new("plain");
        let step = step_with("a", r#"{"queue": "q"}"#);
        test.turn([step.clone(), step]);
        claim(&mut test, 1).unwrap();
        test.change().pause(None).unwrap();
        assert!(
            test.change()
                .claim(key(0, 1), "worker".into(), 2, None)
                .is_err()
        );
        assert_eq!(report(&mut test, 1, completed()), Ok(()));
    }
}
