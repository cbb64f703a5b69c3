//! Commits a turn, or only its failure.

use std::sync::Arc;

use serde::Serialize;

use super::{Change, Turn, TurnContext};
use crate::event::{Action, Call, End, Event, OperationKey, Wake};
use crate::guest::Ending;
use crate::limits::check_limit;
use crate::manifest::HandlerKind;
use crate::operation::Operation;
use crate::{Failure, Json, Name, Result, ThreadId, kind};

#[derive(Debug)]
pub enum TurnEnd {
    Waits,
    GoTo(Vec<(Name, Json)>),
    Complete(Json),
    ForceComplete(Json),
    Failed(Failure),
    /// The guest went over a resource limit.
    OverLimit(Failure),
    /// The instance could not be rebuilt from its journal, usually because the replay differed.
    ReplayFailed(Failure),
}

impl TurnEnd {
    pub(super) fn check(
        ending: Ending,
        TurnContext {
            limits, workflow, ..
        }: TurnContext<'_>,
    ) -> Result<Self> {
        let target = |(state, input): (String, String)| {
            Ok((
                workflow.state(&state)?.name.clone(),
                limits.parse_value(&input)?,
            ))
        };
        let output = |text: String| {
            limits
                .parse_value(&text)
                .map_err(|error| error.about("the output"))
        };
        Ok(match ending {
            Ending::GoTo(targets) => {
                Self::GoTo(targets.into_iter().map(target).collect::<Result<_>>()?)
            }
            Ending::Complete(text) => Self::Complete(output(text)?),
            Ending::ForceComplete(text) => Self::ForceComplete(output(text)?),
            Ending::Failed(failure) => {
                failure
                    .details
                    .iter()
                    .try_for_each(|details| limits.check_value(details))?;
                Self::Failed(failure.bounded())
            }
            Ending::OverLimit(failure) => Self::OverLimit(failure),
        })
    }
}

impl Change<'_> {
    /// True if the turn committed and the guest waits for another.
    pub fn end_turn(
        &mut self,
        turn: Turn,
        end: TurnEnd,
        printed: String,
        context: TurnContext<'_>,
    ) -> bool {
        // A replay must see the time that the turn saw.
        self.now = turn.time;
        let id = turn.thread;
        let Some(thread) = self.threads.get(&id) else {
            return false;
        };
        let (entry, is_call) = (thread.entry.name().clone(), thread.call.is_some());
        self.print(&entry, printed);
        let end = match self.check_thread_count(&turn, &end, context) {
            Ok(()) => end,
            Err(error) => TurnEnd::OverLimit(Failure::new(kind::LIMIT, error.message)),
        };
        let waits = matches!(end, TurnEnd::Waits);
        match end {
            TurnEnd::Failed(failure)
            | TurnEnd::OverLimit(failure)
            | TurnEnd::ReplayFailed(failure)
                if is_call =>
            {
                self.end(id, End::Failed(failure))
            }
            TurnEnd::Failed(failure) => self.fail_state(turn, failure, context),
            TurnEnd::OverLimit(failure) | TurnEnd::ReplayFailed(failure) => self.suspend(failure),
            TurnEnd::Waits => self.commit(turn, context),
            TurnEnd::GoTo(targets) => {
                self.commit(turn, context);
                let states = targets.iter().map(|(state, _)| state.clone()).collect();
                targets
                    .into_iter()
                    .for_each(|(state, input)| self.enter(state, input, Some(id), false));
                self.end(id, End::WentTo(states));
            }
            TurnEnd::Complete(output) => {
                self.commit(turn, context);
                self.end(id, End::Completed(output));
            }
            TurnEnd::ForceComplete(output) => {
                self.commit(turn, context);
                self.end(id, End::Completed(output));
                self.succeed();
            }
        }
        self.settle();
        waits
    }

    fn check_thread_count(
        &self,
        turn: &Turn,
        end: &TurnEnd,
        context: TurnContext<'_>,
    ) -> Result<()> {
        let starts_thread = |action: &&Action| match action {
            Action::Start(_, operation) => matches!(**operation, Operation::Call { run: None, .. }),
            other => matches!(other, Action::Spawn(..)),
        };
        let targets = if let TurnEnd::GoTo(targets) = end {
            targets.len().saturating_sub(1)
        } else {
            0
        };
        match turn.actions.iter().filter(starts_thread).count() + targets {
            0 => Ok(()),
            added => check_limit(
                "threads",
                self.threads.len() + added,
                context.limits.threads,
            ),
        }
    }

    fn commit(
        &mut self,
        Turn {
            thread,
            wake,
            mut actions,
            ..
        }: Turn,
        context: TurnContext<'_>,
    ) {
        let mut own_business = Vec::new();
        for action in &mut actions {
            match action {
                Action::Start(id, operation) => match Arc::make_mut(operation) {
                    Operation::Step(step) => step.name = self.run.names.steps.claim(&step.name),
                    Operation::Ask(ask) => ask.name = self.run.names.asks.claim(&ask.name),
                    Operation::Send { run: None, .. } | Operation::Call { run: None, .. } => {
                        own_business.push(Action::Start(*id, operation.clone()));
                    }
                    _ => {}
                },
                Action::Spawn(..) => own_business.push(action.clone()),
                _ => {}
            }
        }
        self.emit(Event::Turn {
            thread,
            wake,
            actions,
        });
        for action in own_business {
            match action {
                Action::Spawn(state, input) => self.enter(state, input, Some(thread), false),
                Action::Start(id, operation) => self.serve_own(
                    OperationKey::new(thread, id),
                    Arc::unwrap_or_clone(operation),
                    context,
                ),
                _ => {}
            }
        }
    }

    /// Carries out a send or call that the run makes to itself.
    fn serve_own(
        &mut self,
        operation_key: OperationKey,
        operation: Operation,
        context: TurnContext<'_>,
    ) {
        match (operation, self.threads.get(&operation_key.thread)) {
            (
                Operation::Send {
                    channel, message, ..
                },
                _,
            ) => {
                self.emit(Event::Message {
                    channel,
                    message,
                    own: true,
                });
                self.emit(Event::Finished {
                    operation_key,
                    outcome: Ok(Json::null()),
                    began: None,
                });
            }
            (
                Operation::Call {
                    handler,
                    input,
                    options,
                    ..
                },
                Some(thread),
            ) => {
                let is_query = context
                    .workflow
                    .handler(&handler)
                    .is_ok_and(|handler| handler.kind == HandlerKind::Query);
                self.accept(Call {
                    name: options.name.unwrap_or_else(|| handler.clone()),
                    handler,
                    input,
                    version: thread.version.clone(),
                    metadata: options.metadata,
                    caller: Some(self.caller(operation_key)),
                    // Behind a caller that updates wait for, it would wait for ever.
                    inline: is_query || self.updating.contains(&operation_key.thread),
                });
            }
            _ => {}
        }
    }

    fn fail_state(&mut self, turn: Turn, mut failure: Failure, context: TurnContext<'_>) {
        #[derive(Serialize)]
        struct Recovery<'a> {
            input: &'a Json,
            failure: &'a Failure,
        }
        let Some(thread) = self.threads.get(&turn.thread) else {
            return;
        };
        // Code that unwraps or wraps a failure loses its cause, but what woke the turn tells.
        if let (None, Wake::Finished(operation), Err(_)) = (failure.cause, turn.wake, turn.outcome)
        {
            failure.cause = Some(operation);
        }
        let is_cancel = self.cancel.is_some() && failure.is_cancel();
        let recover = context
            .workflow
            .state(thread.entry.name())
            .ok()
            .and_then(|state| state.recover.clone());
        if let Some(state) = recover.filter(|_| !is_cancel) {
            failure.cause = None;
            let input = Json::of(&Recovery {
                input: &thread.input,
                failure: &failure,
            });
            self.enter(state, input, Some(turn.thread), true);
            return self.end(turn.thread, End::Failed(failure));
        }
        self.emit(Event::Stopped {
            thread: turn.thread,
            failure: failure.clone(),
        });
        if self.cancel.is_none() {
            self.fail_or_retry(failure);
        }
    }

    pub(super) fn enter(
        &mut self,
        state: Name,
        input: Json,
        from: Option<ThreadId>,
        recovering: bool,
    ) {
        self.emit(Event::Entered {
            thread: self.next_thread,
            state,
            input,
            from,
            recovering,
        });
    }

    fn end(&mut self, thread: ThreadId, end: End) {
        self.emit(Event::Ended { thread, end });
    }
}
