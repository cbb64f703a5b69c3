//! Ends a turn: commits its actions, or records only its failure.

use std::sync::Arc;

use serde::Serialize;

use super::{Change, Turn, TurnContext};
use crate::command::Target;
use crate::event::{Action, Call, End, Event, OperationKey, Wake};
use crate::guest::Ending;
use crate::limits::check_limit;
use crate::operation::Operation;
use crate::{Failure, Json, Limits, Result, Status, ThreadId, kind};

#[derive(Debug)]
pub enum TurnEnd {
    Waits,
    GoTo(Vec<Target>),
    Complete(Json),
    ForceComplete(Json),
    Failed(Failure),
    /// The guest went over a resource limit.
    OverLimit(Failure),
    /// The guest asked for a step or component that does not exist. The code cannot catch that,
    /// so unless the state has a recovery state, the run waits for a deploy instead of failing.
    NotDeployed(Failure),
    /// The instance could not be rebuilt from its journal, usually because the replay differed.
    ReplayFailed(Failure),
}

/// The input of a recovery state.
#[derive(Serialize)]
struct RecoveryInput<'a> {
    /// The input of the state that failed.
    input: &'a Json,
    failure: &'a Failure,
}

impl TurnEnd {
    /// Checks the states and values in what a guest has returned.
    pub(super) fn parse(ending: Ending, context: TurnContext<'_>) -> Result<Self> {
        let limits = context.limits;
        let parse_output = |text: &str| {
            limits
                .parse_value(text)
                .map_err(|error| error.about("the output"))
        };
        Ok(match ending {
            Ending::GoTo(unchecked) => {
                let mut targets = Vec::new();
                for (state, input) in unchecked {
                    targets.push(Target {
                        state: context.workflow.state(&state)?.name.clone(),
                        input: limits.parse_value(&input)?,
                    });
                }
                Self::GoTo(targets)
            }
            Ending::Complete(text) => Self::Complete(parse_output(&text)?),
            Ending::ForceComplete(text) => Self::ForceComplete(parse_output(&text)?),
            Ending::Failed(failure) => {
                if let Some(details) = &failure.details {
                    limits.check_value(details)?;
                }
                Self::Failed(failure.bounded())
            }
            Ending::OverLimit(failure) => Self::OverLimit(failure),
        })
    }
}

impl Change<'_> {
    /// Returns whether the turn committed and the guest waits for another turn.
    pub fn end_turn(
        &mut self,
        turn: Turn,
        mut end: TurnEnd,
        printed: String,
        context: TurnContext<'_>,
    ) -> bool {
        // A replay must see the time that the turn saw.
        self.now = turn.event_time;
        let id = turn.thread;
        let Some(thread) = self.threads.get(&id) else {
            return false;
        };
        let is_call = thread.call.is_some();
        let source = thread.entry.name().clone();
        let states = &context.workflow.states;
        let can_recover = states
            .iter()
            .any(|state| state.name == source && state.recover.is_some());
        self.print(&source, printed);
        if let Err(error) = self.check_thread_count(&turn, &end, context.limits) {
            end = TurnEnd::OverLimit(Failure::new(kind::LIMIT, error.message));
        }
        let waits = matches!(end, TurnEnd::Waits);
        let first_new_thread = self.next_thread;
        match end {
            // Whatever goes wrong in a call fails only that call.
            TurnEnd::Failed(failure)
            | TurnEnd::OverLimit(failure)
            | TurnEnd::NotDeployed(failure)
            | TurnEnd::ReplayFailed(failure)
                if is_call =>
            {
                self.end_thread(id, End::Failed(failure));
            }
            TurnEnd::Failed(failure) => self.fail_state(turn, failure, context),
            TurnEnd::NotDeployed(failure) if can_recover => self.fail_state(turn, failure, context),
            TurnEnd::OverLimit(failure)
            | TurnEnd::NotDeployed(failure)
            | TurnEnd::ReplayFailed(failure) => self.suspend(failure),
            TurnEnd::Waits => self.commit_turn(turn, context),
            TurnEnd::GoTo(targets) => {
                self.commit_turn(turn, context);
                let states = targets.iter().map(|target| target.state.clone()).collect();
                for target in targets {
                    self.enter_state(target, Some(id));
                }
                self.end_thread(id, End::WentTo(states));
            }
            TurnEnd::Complete(output) => {
                self.commit_turn(turn, context);
                self.end_thread(id, End::Completed(output));
            }
            TurnEnd::ForceComplete(output) => {
                self.commit_turn(turn, context);
                self.end_thread(id, End::Completed(output));
                self.succeed();
            }
        }
        self.stop_threads_that_never_wait(first_new_thread);
        self.close_if_done();
        waits
    }

    fn check_thread_count(&self, turn: &Turn, end: &TurnEnd, limits: &Limits) -> Result<()> {
        let mut added = turn
            .actions
            .iter()
            .filter(|action| starts_thread(action))
            .count();
        if let TurnEnd::GoTo(targets) = end {
            // The first target replaces the thread that ends.
            added += targets.len().saturating_sub(1);
        }
        if added == 0 {
            return Ok(());
        }
        check_limit("threads", self.threads.len() + added, limits.threads)
    }

    fn commit_turn(&mut self, turn: Turn, context: TurnContext<'_>) {
        let thread = turn.thread;
        let mut actions = turn.actions;
        let mut local_actions = Vec::new();
        let mut written_keys = Vec::new();
        for action in &mut actions {
            if let Action::Set(key, _) = action {
                written_keys.push(key.clone());
            }
            if let Action::Start(_, operation) = action {
                self.assign_unique_name(Arc::make_mut(operation));
            }
            if is_local(action) {
                local_actions.push(action.clone());
            }
        }
        self.add_turn_values(thread, turn.emitted);
        self.emit(Event::Turn {
            thread,
            wake: turn.wake,
            actions,
        });
        self.keep_searchable(context.workflow, &written_keys);
        for action in local_actions {
            if let Action::Spawn(state, input) = action {
                self.enter_state(Target { state, input }, Some(thread));
            } else if let Action::Start(id, operation) = action {
                let key = OperationKey::new(thread, id);
                self.run_local_operation(key, Arc::unwrap_or_clone(operation), context);
            }
        }
    }

    fn assign_unique_name(&mut self, operation: &mut Operation) {
        if let Operation::Step(step) = operation {
            step.name = self.run.names.steps.allocate(&step.name);
        } else if let Operation::Ask(ask) = operation {
            ask.name = self.run.names.asks.allocate(&ask.name);
        }
    }

    /// Performs a send or call that the run makes to itself.
    fn run_local_operation(
        &mut self,
        key: OperationKey,
        operation: Operation,
        context: TurnContext<'_>,
    ) {
        if let Operation::Send {
            channel, message, ..
        } = operation
        {
            self.emit(Event::Message {
                channel,
                message,
                own: true,
            });
            self.emit_finished(key, Ok(Json::null()));
        } else if let Operation::Call {
            handler,
            input,
            options,
            ..
        } = operation
            && let Some(thread) = self.threads.get(&key.thread)
        {
            // If queued updates wait for the calling thread, then queueing this call would
            // deadlock: the call would wait for the thread, and the thread for the call.
            let inline = context.workflow.is_query(&handler) || self.updating.contains(&key.thread);
            self.accept_call(Call {
                name: options.name.unwrap_or_else(|| handler.clone()),
                handler,
                input,
                version: thread.version.clone(),
                metadata: options.metadata,
                caller: Some(self.caller(key)),
                inline,
            });
        }
    }

    /// Enters the state's recovery state if it has one, and otherwise stops the thread.
    fn fail_state(&mut self, turn: Turn, mut failure: Failure, context: TurnContext<'_>) {
        let Some(thread) = self.threads.get(&turn.thread) else {
            return;
        };
        // Guest code that wraps or unwraps a failure loses its cause. If a failed operation woke
        // this turn, that operation is taken to be the cause.
        if failure.cause.is_none()
            && turn.outcome.is_err()
            && let Wake::Finished(operation) = turn.wake
        {
            failure.cause = Some(operation);
        }
        let is_run_cancel = self.cancel.is_some() && failure.is_cancel();
        if !is_run_cancel
            && let Ok(state) = context.workflow.state(thread.entry.name())
            && let Some(recovery_state) = &state.recover
        {
            failure.cause = None;
            let input = Json::of(&RecoveryInput {
                input: &thread.input,
                failure: &failure,
            });
            self.emit(Event::Entered {
                thread: self.next_thread,
                state: recovery_state.clone(),
                input,
                from: Some(turn.thread),
                recovering: true,
            });
            self.end_thread(turn.thread, End::Failed(failure));
            return;
        }
        self.emit(Event::Stopped {
            thread: turn.thread,
            failure: failure.clone(),
        });
        // During a cancel, the other threads continue so that they can compensate.
        if self.cancel.is_some() {
            return;
        }
        // A final failure stays final if the code wraps it in an error of its own.
        let has_final_cause = turn.outcome.is_err_and(|cause| !cause.retryable);
        if (!failure.retryable || has_final_cause) && !self.start.retry_final.0 {
            self.close(Status::Failed, Some(failure));
        } else {
            self.fail_or_retry(failure);
        }
    }

    /// Enters a state in a new thread.
    pub(super) fn enter_state(&mut self, target: Target, from: Option<ThreadId>) {
        self.emit(Event::Entered {
            thread: self.next_thread,
            state: target.state,
            input: target.input,
            from,
            recovering: false,
        });
    }

    pub(super) fn end_thread(&mut self, thread: ThreadId, end: End) {
        self.emit(Event::Ended { thread, end });
    }
}

fn starts_thread(action: &Action) -> bool {
    if let Action::Start(_, operation) = action {
        return matches!(**operation, Operation::Call { run: None, .. });
    }
    matches!(action, Action::Spawn(..))
}

/// Returns whether the run itself performs an action, with more events after the turn's.
fn is_local(action: &Action) -> bool {
    if let Action::Start(_, operation) = action {
        return matches!(
            **operation,
            Operation::Send { run: None, .. } | Operation::Call { run: None, .. }
        );
    }
    matches!(action, Action::Spawn(..))
}

#[cfg(test)]
mod tests {
    use crate::guest::{Ending, Request};
    use crate::run::test_run::request::{child, go_to, step, step_with};
    use crate::run::test_run::{TestRun, key};
    use crate::{Failure, Status};

    #[test]
    fn an_unknown_step_or_component_suspends_the_run() {
        for (name, options) in [("wrok", "{}"), ("work", r#"{"component": "other"}"#)] {
            let mut test = TestRun::new("plain");
            test.turn([Request::Step {
                name: name.into(),
                input: "null".into(),
                options: options.into(),
            }]);
            assert_eq!(test.run.status(), Status::Resumable);
        }
    }

    #[test]
    fn an_unknown_step_enters_the_recovery_state_if_there_is_one() {
        let mut test = TestRun::new("plain");
        test.turn([go_to("t", "null")]);
        test.turn([step_with("a", r#"{"component": "other"}"#)]);
        assert_eq!(test.ready_threads(), [2]);
    }

    #[test]
    fn without_retry_final_only_a_final_failure_ends_the_retries() {
        let fatal = Failure::new("Declined", "no");
        let passing = fatal.clone().retryable();
        for (retry_final, of_step, of_state, expected) in [
            (true, &fatal, &fatal, Status::Pending),
            (false, &fatal, &fatal, Status::Failed),
            (false, &fatal, &passing, Status::Failed),
            (false, &passing, &fatal, Status::Failed),
            (false, &passing, &passing, Status::Pending),
        ] {
            let mut test = TestRun::with_options(&format!(
                r#"{{"workflow": "plain", "retries": 1, "retry_final": {retry_final}}}"#
            ));
            test.turn([step("pay")]);
            test.change()
                .end_attempt(key(0, 0), None, Err(of_step.clone()), None);
            test.turn([Request::End(Ending::Failed(of_state.clone()))]);
            assert_eq!(test.run.status(), expected);
        }
    }

    #[test]
    fn a_child_may_turn_off_retry_final_only_when_every_daemon_can_read_that() {
        for (retry_final, expected) in [(true, Status::Running), (false, Status::Failed)] {
            let mut test = TestRun::new("plain");
            test.run.set_old_readers(true);
            test.turn([child(&format!(r#"{{"retry_final": {retry_final}}}"#))]);
            assert_eq!(test.run.status(), expected);
            assert!(
                !crate::Json::of(&test.run)
                    .as_str()
                    .contains("\"retry_final\"")
            );
        }
    }
}
