//! What people do to the work of a run: answer an ask, retry a step, or override.

use serde::Serialize;

use super::{Change, OpenOperation, Phase, Progress, Run};
use crate::command::Override;
use crate::event::{Event, OperationKey};
use crate::hint::suggest;
use crate::manifest::Workflow;
use crate::operation::Operation;
use crate::{Error, Json, Limits, Name, Result, Time, form, reason};

/// The output of an ask, as the guest sees it.
#[derive(Serialize)]
struct AskOutput<'a> {
    answer: &'a Json,
    by: &'a Option<String>,
    time: Time,
}

impl Run {
    /// Finds an open operation by kind and name. Without a name, it finds the one due first.
    pub(super) fn find_operation(
        &self,
        kind: &str,
        name: Option<&str>,
    ) -> Result<(OperationKey, &OpenOperation)> {
        self.require_open("change it")?;
        let of_kind = || {
            self.open_operations()
                .filter(|(_, open)| open.operation.kind() == kind)
        };
        let found = of_kind()
            .filter(|(_, open)| name.is_none_or(|name| open.operation.name() == name))
            .min_by_key(|(_, open)| open.due);
        if let Some(found) = found {
            return Ok(found);
        }
        let known = of_kind().map(|(_, open)| open.operation.name());
        let hint = suggest(name.unwrap_or_default(), known);
        let name = name.map(|name| format!(" `{name}`")).unwrap_or_default();
        Err(Error::conflict(format!(
            "run `{}` has no open {kind}{name}; {hint}",
            self.key.id
        ))
        .because(reason::NOT_WAITING))
    }

    /// Checks all of an override that can be checked without the guest.
    pub fn check_override(
        &self,
        request: &Override,
        workflow: &Workflow,
        limits: &Limits,
    ) -> Result<()> {
        for (key, value) in &request.set {
            limits.check_value(value)?;
            self.check_attribute(workflow, key, value)?;
        }
        for target in &request.start {
            workflow.state(&target.state)?;
            limits.check_value(&target.input)?;
        }
        let changes_threads = request.cancel || !request.start.is_empty();
        if !changes_threads {
            return Ok(());
        }
        let id = &self.key.id;
        if self.start_time.is_none() || matches!(self.outcome(), Some(Ok(_))) {
            return Err(Error::conflict(format!(
                "run `{id}` is {}; only its attributes can change",
                self.status()
            ))
            .because(reason::RUN_CLOSED));
        }
        if self.is_closed() && !request.cancel {
            return Err(Error::conflict(format!(
                "run `{id}` has closed; also `cancel` its open work to go on"
            ))
            .because(reason::RUN_CLOSED));
        }
        Ok(())
    }
}

/// An assignee that begins with this names a group, and not a person or a token.
pub const GROUP_PREFIX: &str = "group:";

impl Change<'_> {
    pub fn is_ask_assigned_to_any(&self, name: &Name, groups: &[String]) -> bool {
        let Ok((_, open)) = self.find_operation("ask", Some(name)) else {
            return false;
        };
        let Operation::Ask(ask) = &*open.operation else {
            return false;
        };
        let assignees = ask.options.assignees.iter();
        assignees
            .filter_map(|assignee| assignee.strip_prefix(GROUP_PREFIX))
            .any(|assigned| groups.iter().any(|group| group == assigned))
    }

    /// With `is_allowed`, the sender's own name need not be among the assignees.
    pub fn answer(&mut self, name: &Name, answer: &Json, is_allowed: bool) -> Result<()> {
        let (key, output) = self.check_answer(name, answer, is_allowed)?;
        self.emit_finished(key, Ok(output));
        Ok(())
    }

    /// Returns the ask, and the output that this answer would give it.
    pub(super) fn check_answer(
        &self,
        name: &Name,
        answer: &Json,
        is_allowed: bool,
    ) -> Result<(OperationKey, Json)> {
        let (key, open) = self.find_operation("ask", Some(name))?;
        if let Operation::Ask(ask) = &*open.operation {
            let assignees = &ask.options.assignees;
            let is_assignee = self.by.as_ref().is_some_and(|by| assignees.contains(by));
            if !(is_allowed || is_assignee || assignees.is_empty()) {
                return Err(Error::forbidden(format!(
                    "only {} or an admin may answer `{name}`",
                    assignees.join(", ")
                )));
            }
            if let Some(schema) = &ask.options.form {
                form::validate(schema, answer)?;
            }
        }
        let output = Json::of(&AskOutput {
            answer,
            by: &self.by,
            time: self.now,
        });
        Ok((key, output))
    }

    /// Ends a step's backoff now.
    pub fn retry_step(&mut self, name: &Name) -> Result<()> {
        let (operation_key, open) = self.find_operation("step", Some(name))?;
        if !matches!(open.progress, Progress::Backoff { .. }) {
            return Err(
                Error::conflict(format!("step `{name}` is not waiting to retry"))
                    .because(reason::NOT_WAITING),
            );
        }
        self.emit(Event::Retrying { operation_key });
        Ok(())
    }

    pub fn override_with(
        &mut self,
        request: Override,
        workflow: &Workflow,
        limits: &Limits,
    ) -> Result<()> {
        self.check_override(&request, workflow, limits)?;
        let written_keys: Vec<Name> = request.set.keys().cloned().collect();
        self.emit(Event::Overridden {
            set: request.set,
            remove: request.remove,
        });
        self.keep_searchable(workflow, &written_keys);
        if request.cancel {
            self.abandon_states();
            if self.phase != Phase::Running {
                self.emit(Event::Resumed { retry: None });
            }
        }
        for target in request.start {
            self.enter_state(target, None);
        }
        self.close_if_done();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::Request;
    use crate::run::StepAction;
    use crate::run::test_run::request::{complete, fail, step};
    use crate::run::test_run::{TestRun, key, name};
    use crate::{ErrorKind, Json, Status};

    const START: &str = r#"{"start": [{"state": "t"}]}"#;
    const CANCEL_AND_START: &str = r#"{"cancel": true, "start": [{"state": "t"}]}"#;

    #[test]
    fn an_override_adds_a_state_or_replaces_the_open_ones() {
        let mut test = TestRun::new("plain");
        test.turn([step("a")]);
        test.override_with(START).unwrap();
        assert_eq!(test.ready_threads(), [1]);
        assert_eq!(test.run.step_action(key(0, 0)), StepAction::Run(1));

        test.override_with(CANCEL_AND_START).unwrap();
        assert_eq!(test.ready_threads(), [2]);
        assert_eq!(test.run.step_action(key(0, 0)), StepAction::Stop);
    }

    #[test]
    fn an_override_that_leaves_no_thread_closes_the_run() {
        let mut test = TestRun::new("plain");
        test.override_with(r#"{"cancel": true}"#).unwrap();
        assert_eq!(test.run.status(), Status::Successful);
    }

    #[test]
    fn an_override_reopens_a_failed_run_only_with_cancel() {
        let mut test = TestRun::new("plain");
        test.turn([fail(None)]);
        assert_eq!(
            test.override_with(START).unwrap_err().kind,
            ErrorKind::Conflict
        );
        test.override_with(CANCEL_AND_START).unwrap();
        assert_eq!(test.run.status(), Status::Running);
        assert_eq!(test.ready_threads(), [1]);
    }

    #[test]
    fn only_attributes_can_change_before_a_run_begins_and_after_it_succeeds() {
        let pending = TestRun::new("gated");
        let mut succeeded = TestRun::new("plain");
        succeeded.turn([complete()]);
        for mut test in [pending, succeeded] {
            let error = test.override_with(CANCEL_AND_START).unwrap_err();
            assert_eq!(error.kind, ErrorKind::Conflict);
            test.override_with(r#"{"set": {"a": 1, "b": 2}}"#).unwrap();
            test.override_with(r#"{"remove": ["a"]}"#).unwrap();
            assert_eq!(Json::of(test.run.attributes()).as_str(), r#"{"b":2}"#);
        }
    }

    #[test]
    fn a_refused_override_changes_nothing() {
        let mut test = TestRun::new("served");
        let next_seq = test.run.next_seq();
        for request in [
            r#"{"set": {"a": 1, "n": "not an integer"}}"#,
            r#"{"set": {"a": 1}, "cancel": true, "start": [{"state": "unknown"}]}"#,
        ] {
            assert!(test.override_with(request).is_err(), "{request}");
            assert_eq!(test.run.next_seq(), next_seq);
        }
    }

    #[test]
    fn only_an_assignee_or_an_admin_may_answer() {
        for (by, is_admin, expected) in [
            ("bob", false, Status::Halted),
            ("ann", false, Status::Running),
            ("bob", true, Status::Running),
        ] {
            let mut test = TestRun::new("plain");
            test.turn([Request::Ask {
                action: "approve".into(),
                options: r#"{"assignees": ["ann"]}"#.into(),
            }]);
            let mut change = test.change().by(Some(by.into()));
            let result = change.answer(&name("approve"), &Json::null(), is_admin);
            assert_eq!(result.is_ok(), expected == Status::Running);
            assert_eq!(test.run.status(), expected);
        }
    }
}
