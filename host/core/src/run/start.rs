//! Creates and replaces runs, and admits them when their start time comes or a slot is free.

use std::sync::Arc;

use super::{Change, Phase, Run};
use crate::event::{Event, Recorded, Start};
use crate::options::{IfExists, StartOptions};
use crate::{Error, Result, RunKey, Seq, Time, reason};

/// What a start does if a run already has its id.
#[derive(Debug, PartialEq)]
pub enum StartAction {
    ReturnExisting,
    Replace,
    /// The start takes the place of the last one, in a run that has not begun.
    JoinBurst,
}

impl Run {
    pub fn create(key: &RunKey, start: Start, now: Time, by: Option<String>) -> Self {
        let start = Arc::new(start);
        let mut run = Self::new(key, &start, Seq::FIRST, now);
        run.started_by.read(&start, &by);
        run.enable_assertions_if_consistent();
        run.changes.events.push(Recorded {
            seq: Seq::FIRST,
            time: now,
            by,
            event: Event::Started(start),
        });
        run.at(now).begin_if_due();
        run
    }

    /// Decides what another start with this run's id does, or refuses that start.
    pub fn start_action(&self, options: &StartOptions) -> Result<StartAction> {
        let workflow = options.workflow()?;
        let conflict = |detail: &str| {
            Error::conflict(format!(
                "run `{}` exists {detail}; use another id, or another rule for an existing id",
                self.key.id
            ))
            .because(reason::RUN_EXISTS)
        };
        if options.debounce.is_some() && *workflow == self.start.workflow {
            if self.is_debouncing() {
                return Ok(StartAction::JoinBurst);
            }
            if options.if_exists == IfExists::Return {
                return self.begin_next_burst();
            }
        }
        let may_replace = match options.if_exists {
            IfExists::Return => {
                if *workflow != self.start.workflow || !options.input.same_value(&self.start.input)
                {
                    return Err(conflict("with another workflow or input"));
                }
                return Ok(StartAction::ReturnExisting);
            }
            IfExists::Reject => false,
            IfExists::ReplaceClosed => self.is_closed(),
            IfExists::ReplaceUnsuccessful => matches!(self.outcome(), Some(Err(_))),
            IfExists::CancelAndReplace => true,
        };
        if !may_replace {
            return Err(conflict(&format!("and is {}", self.status())));
        }
        Ok(StartAction::Replace)
    }

    /// Decides what the `create` of a send or call does to this run. An open run gets the message
    /// or call, whatever its workflow and input, unless `if_exists` refuses or replaces any run.
    pub fn create_action(&self, create: &StartOptions) -> Result<StartAction> {
        let keeps_run = match create.if_exists {
            IfExists::Return => true,
            IfExists::ReplaceClosed | IfExists::ReplaceUnsuccessful => !self.is_closed(),
            IfExists::Reject | IfExists::CancelAndReplace => false,
        };
        if keeps_run {
            return Ok(StartAction::ReturnExisting);
        }
        self.start_action(create)
    }

    /// Returns whether the run counts against its workflow's `max_running`.
    pub fn holds_slot(&self) -> bool {
        self.start_time.is_some() && self.requeue_time.is_none() && !self.is_closed()
    }

    /// If the run needs a slot, returns the time from which it may have one. That time is in the
    /// future for a delayed start.
    pub fn waiting_for_slot_since(&self) -> Option<Time> {
        if self.phase != Phase::Pending || !self.start.gated {
            return None;
        }
        let time = self.requeue_time.or(self.start.start_at);
        Some(time.unwrap_or(self.create_time))
    }

    /// Returns whether the run may lend its slot to a descendant: it waits for another run, and has
    /// no step of its own.
    pub fn may_lend_slot(&self) -> bool {
        let mut waits_for_run = false;
        for (_, open) in self.open_operations() {
            if open.operation.step().is_some() {
                return false;
            }
            waits_for_run |= open.operation.run().is_some();
        }
        self.phase == Phase::Running && (waits_for_run || !self.stopping_children.is_empty())
    }

    /// Returns whether a virtual actor's constructor has not ended yet, or whether any other start
    /// state has not had its first turn yet.
    pub fn is_starting(&self) -> bool {
        let Some((id, first)) = self.threads.first_key_value() else {
            return false;
        };
        self.phase == Phase::Running
            && first.call.is_none()
            && (self.updating.contains(id) || !first.has_begun())
    }
}

impl Change<'_> {
    /// Starts a new incarnation. If the run is open, it is canceled first.
    pub fn replace(&mut self, start: Start) {
        self.close_for_replacement();
        self.emit(Event::Started(Arc::new(start)));
        self.begin_if_due();
    }

    /// Gives a pending run a slot.
    pub fn admit(&mut self) -> Result<()> {
        if self
            .waiting_for_slot_since()
            .is_none_or(|since| since > self.now)
        {
            return Err(Error::conflict(format!(
                "run `{}` does not wait for a slot",
                self.key.id
            )));
        }
        if self.requeue_time.is_some() {
            self.emit(Event::Readmitted);
            self.close_if_done();
        } else {
            self.begin();
        }
        Ok(())
    }

    /// Makes a run that has just been reopened wait for a slot, behind the runs that already wait.
    pub fn requeue(&mut self) {
        self.emit(Event::Requeued);
    }

    /// Begins a pending run that needs no slot, once its start time has come.
    pub(super) fn begin_if_due(&mut self) {
        let is_due = self.start.start_at.is_none_or(|time| time <= self.now);
        if self.phase == Phase::Pending && !self.start.gated && is_due {
            self.begin();
        }
    }

    fn begin(&mut self) {
        self.emit(Event::Began {
            thread: self.next_thread,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::StepAction;
    use crate::run::test_run::request::{complete, fail, step};
    use crate::run::test_run::{TestRun, key};
    use crate::{ErrorKind, Status, json};

    #[test]
    fn a_gated_run_begins_only_when_it_is_admitted() {
        let mut test = TestRun::new("gated");
        test.call_update().unwrap();
        test.advance(3600);
        assert_eq!(test.run.status(), Status::Pending);
        assert_eq!(test.run.waiting_for_slot_since(), Some(Time::default()));
        assert!(!test.run.holds_slot());
        assert!(test.ready_threads().is_empty());

        test.change().admit().unwrap();
        assert!(test.run.holds_slot());
        assert_eq!(test.ready_threads(), [0, 1]);
        assert_eq!(test.change().admit().unwrap_err().kind, ErrorKind::Conflict);
    }

    #[test]
    fn a_delayed_run_is_not_admitted_before_its_start_time() {
        let mut test = TestRun::with_options(r#"{"workflow": "gated", "delay": "10s"}"#);
        test.advance(9);
        assert_eq!(test.change().admit().unwrap_err().kind, ErrorKind::Conflict);
        test.advance(1);
        assert_eq!(test.change().admit(), Ok(()));
    }

    #[test]
    fn a_delayed_run_without_a_gate_begins_by_itself() {
        let mut test = TestRun::with_options(r#"{"workflow": "plain", "delay": "10s"}"#);
        test.advance(9);
        assert_eq!(test.run.status(), Status::Pending);
        assert_eq!(test.run.waiting_for_slot_since(), None);
        test.advance(1);
        assert_eq!(test.run.status(), Status::Running);
    }

    #[test]
    fn a_requeued_run_waits_from_now_and_then_continues_where_it_was() {
        let mut test = TestRun::new("gated");
        test.change().admit().unwrap();
        test.turn([step("a")]);
        test.force_cancel();
        assert!(!test.run.holds_slot());

        test.advance(5);
        test.change().resume().unwrap();
        test.change().requeue();
        assert_eq!(test.run.waiting_for_slot_since(), Some(test.now));
        assert_eq!(test.run.step_action(key(0, 0)), StepAction::Stop);

        test.change().admit().unwrap();
        assert_eq!(test.run.threads().len(), 1);
        assert_eq!(test.run.step_action(key(0, 0)), StepAction::Run(1));
    }

    #[test]
    fn if_exists_decides_what_a_second_start_does() {
        let open = TestRun::new("plain");
        let mut succeeded = TestRun::new("plain");
        succeeded.turn([complete()]);
        let mut failed = TestRun::new("plain");
        failed.turn([fail(None)]);
        for (fields, expected) in [
            (r#""if_exists": "return""#, "return return return"),
            (r#""input": 1"#, "refuse refuse refuse"),
            (r#""if_exists": "reject""#, "refuse refuse refuse"),
            (r#""if_exists": "replace_closed""#, "refuse replace replace"),
            (
                r#""if_exists": "replace_unsuccessful""#,
                "refuse refuse replace",
            ),
            (
                r#""if_exists": "cancel_and_replace""#,
                "replace replace replace",
            ),
        ] {
            let options = json::decode(&format!(r#"{{"workflow": "plain", {fields}}}"#)).unwrap();
            let actions =
                [&open, &succeeded, &failed].map(|test| match test.run.start_action(&options) {
                    Ok(StartAction::ReturnExisting) => "return",
                    Ok(StartAction::Replace) => "replace",
                    Ok(StartAction::JoinBurst) => "join",
                    Err(_) => "refuse",
                });
            assert_eq!(actions.join(" "), expected, "{fields}");
        }
    }
}
