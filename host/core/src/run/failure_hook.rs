//! Starts a workflow for each failure of a run.
//!
//! A decision only notes the failure, because the hook is in the catalog. Before the engine commits
//! the failure, it puts the hook's start in the outbox. So the two are durable together, and the
//! start is delivered as any other outbox entry is.

use std::sync::Arc;

use serde::Serialize;

use super::{Change, Run};
use crate::catalog::FailureHooks;
use crate::command::Command;
use crate::event::{Event, Start};
use crate::options::StartOptions;
use crate::{
    Error, Failure, Json, Limits, Name, Namespace, Result, RunId, RunKey, Seq, Status, Time, kind,
};

/// A larger input of the run, or larger details of its failure, are left out of the hook's input.
const MAX_VALUE_BYTES: usize = 64 << 10;

/// A failure as it happened. The run may be resumed or replaced within the same commit.
#[derive(Clone, Debug)]
pub(super) struct RunFailure {
    start: Arc<Start>,
    status: Status,
    failure: Failure,
    /// The event that records the failure.
    seq: Seq,
    time: Time,
    by: Option<String>,
}

/// docs/failure-hooks.md explains these fields. A release may add to them.
#[derive(Serialize)]
struct HookInput {
    namespace: Namespace,
    run: RunId,
    workflow: Name,
    status: Status,
    failure: Failure,
    time: Time,
    attempt: u32,
    parent: Option<RunId>,
    by: Option<String>,
    user_metadata: Option<Json>,
    input: Json,
    omitted: Vec<&'static str>,
}

impl HookInput {
    fn new(key: &RunKey, failed: RunFailure) -> Self {
        Self {
            namespace: key.namespace.clone(),
            run: key.id.clone(),
            workflow: failed.start.workflow.clone(),
            status: failed.status,
            failure: failed.failure.without_cause(),
            time: failed.time,
            attempt: failed.start.attempt(),
            parent: failed.start.parent.clone(),
            by: failed.by,
            user_metadata: failed.start.metadata.clone(),
            input: failed.start.input.clone(),
            omitted: Vec::new(),
        }
    }

    /// Leaves out the values that are large, or that would keep the hook from starting.
    fn into_json(mut self, limits: &Limits) -> Json {
        let is_large = |value: &Json| value.as_str().len() > MAX_VALUE_BYTES;
        if is_large(&self.input) {
            self.omit_input();
        }
        if self.failure.details.as_ref().is_some_and(is_large) {
            self.omit_details();
        }
        for omit in [Self::omit_input, Self::omit_details] {
            if limits.check_value(&Json::of(&self)).is_err() {
                omit(&mut self);
            }
        }
        Json::of(&self)
    }

    fn omit_input(&mut self) {
        if !self.input.is_null() {
            self.input = Json::null();
            self.omitted.push("input");
        }
    }

    fn omit_details(&mut self) {
        if self.failure.details.take().is_some() {
            self.omitted.push("failure.details");
        }
    }
}

/// Returns an input such as a hook would get, to find out whether the hook can decode it.
pub fn sample_hook_input(namespace: &Namespace, workflow: &Name, now: Time) -> Json {
    Json::of(&HookInput {
        namespace: namespace.clone(),
        run: RunId::derived(workflow, "sample"),
        workflow: workflow.clone(),
        status: Status::Failed,
        failure: Failure::new(kind::PANIC, "a sample"),
        time: now,
        attempt: 1,
        parent: None,
        by: None,
        user_metadata: None,
        input: Json::null(),
        omitted: Vec::new(),
    })
}

impl Run {
    /// Returns whether [`Change::queue_failure_hooks`] has anything to look at.
    pub fn has_new_failures(&self) -> bool {
        !self.changes.failures.is_empty()
    }

    pub(super) fn apply_failure_hook_queued(&mut self, run: &RunId, hook: &Name, input: &Json) {
        let options = StartOptions {
            workflow: Some(hook.clone()),
            input: input.clone(),
            ..StartOptions::default()
        };
        self.add_to_outbox(run, Command::Start(Box::new(options)), None);
    }

    /// Returns whether all that the outbox has are hooks that cannot start.
    pub fn has_only_blocked_hooks(&self) -> bool {
        let mut entries = self.outbox.keys();
        !self.outbox.is_empty() && entries.all(|entry| self.blocked_hooks.contains_key(entry))
    }

    pub(super) fn failure_hook_warnings(&self) -> Vec<String> {
        let first = self.blocked_hooks.values().next();
        first.map(|reason| blocked(reason)).into_iter().collect()
    }

    /// Refuses to delete a run that has yet to start a hook.
    pub(super) fn check_no_failure_hook_waits(&self) -> Result<()> {
        let id = &self.key.id;
        if let Some(reason) = self.blocked_hooks.values().next() {
            return Err(Error::conflict(blocked(reason)).about(format_args!("run `{id}`")));
        }
        // This usually lasts for two commits, so the client should simply try again.
        if self.outbox.values().any(|it| it.starts_failure_hook()) {
            return Err(Error::unavailable(format!(
                "run `{id}` has yet to start its failure hook; try again while a daemon runs"
            )));
        }
        Ok(())
    }
}

fn blocked(reason: &str) -> String {
    format!(
        "the failure hook cannot start until you fix it, or change it with `reprise \
         failure-hook`: {reason}"
    )
}

impl Change<'_> {
    /// Call this just before the event that fails or suspends the run.
    pub(super) fn note_failure(&mut self, status: Status, failure: &Failure) {
        if self.start.in_failure_hook {
            return;
        }
        let failed = RunFailure {
            start: self.start.clone(),
            status,
            failure: failure.clone(),
            seq: self.next_seq,
            time: self.now,
            by: self.by.clone(),
        };
        self.run.changes.failures.push(failed);
    }

    /// Queues the hook of each failure since the last commit. Call this before the next commit.
    pub fn queue_failure_hooks(&mut self, hooks: &FailureHooks, limits: &Limits) {
        for failed in std::mem::take(&mut self.run.changes.failures) {
            let Some(hook) = hooks.of(&failed.start.workflow) else {
                continue;
            };
            let source = format!("{}/{}/{}", self.lineage, failed.seq, self.key.id);
            self.emit(Event::FailureHookQueued {
                run: RunId::derived(&Name::fixed("failure"), &source),
                hook: hook.clone(),
                input: HookInput::new(&self.key, failed).into_json(limits),
            });
        }
    }

    /// Records why a hook refuses the start in an outbox entry. Returns whether that is news.
    pub fn block_failure_hook(&mut self, entry: u64, reason: &str) -> bool {
        let known = self.blocked_hooks.get(&entry).map(String::as_str);
        if !self.outbox.contains_key(&entry) || known == Some(reason) {
            return false;
        }
        let reason = reason.into();
        self.emit(Event::FailureHookBlocked { entry, reason });
        true
    }

    pub fn drop_failure_hook(&mut self, entry: u64) {
        if self.outbox.contains_key(&entry) {
            self.emit(Event::FailureHookDropped { entry });
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::ErrorKind;
    use crate::run::test_run::request::{fail, step};
    use crate::run::test_run::{TestRun, key};

    /// Queues the hook `alert`, and returns the input of each start in the outbox.
    fn hook_inputs(test: &mut TestRun, limits: &Limits) -> Vec<Value> {
        let hooks = FailureHooks {
            default: Some(Name::fixed("alert")),
            ..FailureHooks::default()
        };
        test.change().queue_failure_hooks(&hooks, limits);
        let entries = test.run.outbox().values();
        let starts = entries.filter_map(|entry| entry.command.start_options());
        starts.map(|start| start.input.decode().unwrap()).collect()
    }

    fn statuses(test: &mut TestRun) -> Vec<Value> {
        let inputs = hook_inputs(test, &Limits::default());
        inputs.iter().map(|input| input["status"].clone()).collect()
    }

    #[test]
    fn each_failure_in_one_commit_queues_a_hook_but_a_pause_or_cancel_does_not() {
        let mut test = TestRun::new("plain");
        test.turn([step("a")]);
        test.change().pause(None).unwrap();
        test.change().resume().unwrap();
        test.change().give_up_step(key(0, 0), &Limits::default());
        test.change().fail(None).unwrap();
        test.change().resume().unwrap();
        test.change().pause_for_fault(None).unwrap();
        test.force_cancel();
        assert_eq!(statuses(&mut test), ["RESUMABLE", "FAILED", "RESUMABLE"]);
        assert_eq!(statuses(&mut test).len(), 3);
        assert_eq!(test.load_from_history().outbox().len(), 3);
    }

    #[test]
    fn only_the_last_whole_run_attempt_queues_a_hook() {
        let mut test = TestRun::with_options(r#"{"workflow": "plain", "retries": 1}"#);
        test.turn([fail(None)]);
        assert!(statuses(&mut test).is_empty());
        test.advance(1);
        test.turn([fail(None)]);
        assert_eq!(hook_inputs(&mut test, &Limits::default())[0]["attempt"], 2);
    }

    #[test]
    fn an_input_that_is_large_or_would_be_over_a_limit_is_omitted() {
        let shallow = Limits {
            value_depth: 3,
            ..Limits::default()
        };
        for (input, omitted) in [
            (json!([[1]]), json!([])),
            (json!([[[1]]]), json!(["input"])),
            (json!("x".repeat(MAX_VALUE_BYTES)), json!(["input"])),
        ] {
            let options = json!({"workflow": "plain", "input": input});
            let mut test = TestRun::with_options(&options.to_string());
            test.change().fail(None).unwrap();
            let given = &hook_inputs(&mut test, &shallow)[0];
            assert_eq!(given["omitted"], omitted);
            assert_eq!(given["input"] == input, omitted == json!([]));
        }
    }

    #[test]
    fn a_run_is_kept_until_its_hook_has_started_or_is_dropped() {
        let mut test = TestRun::new("plain");
        test.change().fail(None).unwrap();
        statuses(&mut test);
        let refusal = |test: &TestRun| test.run.check_deletable().unwrap_err().kind;
        assert_eq!(refusal(&test), ErrorKind::Unavailable);
        assert!(test.run.check_expired(Time::MAX).is_err());

        assert!(test.change().block_failure_hook(0, "no"));
        assert!(!test.change().block_failure_hook(0, "no"));
        assert_eq!(refusal(&test), ErrorKind::Conflict);

        test.change().drop_failure_hook(0);
        assert_eq!(test.run.check_deletable(), Ok(()));
        assert!(test.run.view(None).warnings.is_empty());
    }
}
