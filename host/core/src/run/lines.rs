//! What decides the line in which a run waits for a slot, or a task for a worker.

use super::{Change, Run};
use crate::event::Event;
use crate::operation::Step;
use crate::{Error, Name, Result};

impl Run {
    pub(super) fn key_of_step<'a>(&'a self, step: &'a Step) -> Option<&'a Name> {
        step.options.key.as_ref().or(self.start.key.as_ref())
    }

    /// Returns whether the run has a key and needs a slot, but was not due at its last event.
    ///
    /// Such a run waits on a timer, and not in its key's line. Otherwise the gate would have to
    /// look at every key that has a delayed run.
    pub fn is_delayed_with_key(&self) -> bool {
        let due = self.waiting_for_slot_since();
        self.start.key.is_some() && due.is_some_and(|due| due > self.time)
    }

    /// Returns whether the run's tasks are indexed by its priority too. The first release had
    /// priorities but no such index, so a run enters it only when a queue needs that.
    pub fn is_prioritized(&self) -> bool {
        self.prioritized
    }

    pub(super) fn apply_prioritized(&mut self) {
        self.prioritized = true;
        let tasks: Vec<_> = self.tasks().map(|(key, _)| key).collect();
        self.changes.operation_keys.extend(tasks);
    }
}

impl Change<'_> {
    /// This does nothing if the run has no task any more.
    pub fn prioritize(&mut self) {
        if !self.prioritized && self.tasks().next().is_some() {
            self.emit(Event::Prioritized);
        }
    }

    /// Gives a pending run a slot that was counted for `key`. The run may have been replaced by one
    /// with another key since then.
    pub fn admit_with_key(&mut self, key: Option<&Name>) -> Result<()> {
        if self.start.key.as_ref() != key {
            return Err(Error::conflict(format!(
                "run `{}` has another key",
                self.key.id
            )));
        }
        self.admit()
    }

    pub(super) fn join_line_if_due(&mut self) {
        let due = self.waiting_for_slot_since();
        if self.is_delayed_with_key() && due.is_some_and(|due| due <= self.now) {
            self.emit(Event::BecameDue);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::command::Command;
    use crate::guest::Request;
    use crate::run::test_run::request::step_with;
    use crate::run::test_run::{TestRun, key};
    use crate::{ErrorKind, Name};

    #[test]
    fn steps_and_children_have_the_key_of_their_run_unless_they_name_one() {
        let mut test = TestRun::with_options(r#"{"workflow": "plain", "key": "acme"}"#);
        test.turn([
            step_with("a", r#"{"queue": "q"}"#),
            step_with("a", r#"{"queue": "q", "key": "own"}"#),
            Request::Child {
                workflow: "plain".into(),
                input: "null".into(),
                options: "{}".into(),
            },
        ]);
        let key_of = |operation| test.run.task(key(0, operation)).unwrap().key;
        assert_eq!(key_of(0).as_deref(), Some("acme"));
        assert_eq!(key_of(1).as_deref(), Some("own"));
        let Command::Start(child) = &test.run.outbox()[&0].command else {
            panic!("the outbox has no start");
        };
        assert_eq!(child.key.as_deref(), Some("acme"));
    }

    #[test]
    fn a_delayed_run_with_a_key_waits_on_a_timer_and_then_for_a_slot_of_that_key() {
        let options = r#"{"workflow": "gated", "key": "acme", "delay": "10s"}"#;
        let mut test = TestRun::with_options(options);
        test.advance(9);
        assert!(test.run.is_delayed_with_key());
        assert_eq!(test.run.next_deadline(), test.run.start().start_at);
        test.advance(1);
        assert!(!test.run.is_delayed_with_key());
        assert_eq!(test.run.next_deadline(), None);

        let refusal = test.change().admit_with_key(None).unwrap_err();
        assert_eq!(refusal.kind, ErrorKind::Conflict);
        let acme = Name::fixed("acme");
        assert_eq!(test.change().admit_with_key(Some(&acme)), Ok(()));
    }
}
