//! Takes a run back to an earlier point in its history, as a new incarnation.

use std::sync::Arc;

use super::visits::visits;
use super::{Change, Phase, Run};
use crate::command::ResetTo;
use crate::event::{Action, Event, OperationKey, Recorded};
use crate::operation::Operation;
use crate::{Error, Failure, Json, Name, Result, ThreadId, kind};

/// Returns the index of the first event that a reset undoes, in an incarnation's history. That
/// event always begins a turn, so that a reset never splits the events of one decision.
pub fn reset_point(history: &[Recorded], to: &ResetTo) -> Result<usize> {
    if to.visit.is_some() && to.state.is_none() {
        return Err(Error::invalid(
            "`visit` counts the visits of a `state`; name one",
        ));
    }
    match (&to.state, &to.step) {
        (None, None) => Ok(first_turn(history, None)),
        (Some(state), None) => {
            let thread = thread_of_visit(history, state, to.visit)?;
            Ok(first_turn(history, Some(thread)))
        }
        (None, Some(step)) => history
            .iter()
            .rposition(|recorded| starts_step(&recorded.event, step))
            .ok_or_else(|| {
                Error::not_found(format!("the run has no step `{step}`; see its history"))
            }),
        (Some(_), Some(_)) => Err(Error::invalid(
            "reset to a `state` or to a `step`, not both",
        )),
    }
}

/// Returns the index of the first turn of one thread, or of any thread. If there has been no such
/// turn, it returns the length of the history.
fn first_turn(history: &[Recorded], wanted: Option<ThreadId>) -> usize {
    let is_wanted = |thread| wanted.is_none() || wanted == thread;
    let begins_turn = |recorded: &Recorded| match recorded.event {
        Event::Turn { thread, .. } => is_wanted(Some(thread)),
        // A turn that failed has no `Turn` event. It has only the events that its failure caused.
        Event::Stopped { thread, .. } | Event::Ended { thread, .. } => is_wanted(Some(thread)),
        Event::Entered {
            from, recovering, ..
        } => recovering && is_wanted(from),
        _ => false,
    };
    history
        .iter()
        .position(begins_turn)
        .unwrap_or(history.len())
}

/// Returns the thread of one visit of a state, or of the last. Visits that a reset has undone keep
/// their numbers.
fn thread_of_visit(history: &[Recorded], state: &Name, visit: Option<u32>) -> Result<ThreadId> {
    let visits = visits(history, state);
    let Some(last) = visits.last() else {
        return Err(Error::not_found(format!(
            "the run never entered a state `{state}`; see its history"
        )));
    };
    let Some(visit) = visit else {
        return Ok(last.thread);
    };
    let index = (visit as usize).checked_sub(1);
    match index.and_then(|index| visits.get(index)) {
        Some(chosen) => Ok(chosen.thread),
        None => Err(Error::not_found(format!(
            "`{state}` has no visit {visit}; choose one from 1 to {}",
            visits.len()
        ))),
    }
}

fn starts_step(event: &Event, name: &Name) -> bool {
    let Event::Turn { actions, .. } = event else {
        return false;
    };
    actions.iter().any(|action| {
        let Action::Start(_, operation) = action else {
            return false;
        };
        operation.step().is_some_and(|step| step.name == *name)
    })
}

impl Change<'_> {
    /// Takes the run back to how it was before `history[point]`.
    pub fn reset(&mut self, history: &[Recorded], point: usize, incarnation: u64) -> Result<()> {
        let (kept, undone) = history.split_at(point);
        let mut past = Run::fold(&self.key, kept)?;
        reopen(&mut past, kept);
        let open_steps = past.open_step_names();
        keep_outside_events(&mut past, undone);
        self.run.disable_assertions_if_inconsistent(&past);
        self.finish_sent_operations(&mut past, undone);
        // Other runs have had their replies, or are about to get a failure because of the reset.
        for thread in past.threads.values_mut() {
            if let Some(call) = &mut thread.call
                && call
                    .caller
                    .as_ref()
                    .is_some_and(|caller| caller.run != self.key.id)
            {
                Arc::make_mut(call).caller = None;
            }
        }
        past.incarnation = incarnation;
        // The run's timeout counts from the reset.
        if past.start_time.is_some() {
            past.start_time = Some(self.now);
        }
        self.fail_all_calls("was reset");
        self.revive_for_reset(&mut past, history);
        let to = undone.first().map_or(self.next_seq, |first| first.seq);
        self.discard_for_reset(to, &open_steps, &past);
        self.emit(Event::Reset {
            to,
            run: Box::new(past),
        });
        self.begin_if_due();
        Ok(())
    }

    /// A send, cancel or call is never delivered twice. So if such an operation is open in `past`
    /// but has ended since, no reply will come for it, and it must finish now.
    fn finish_sent_operations(&self, past: &mut Run, undone: &[Recorded]) {
        let mut outcomes = Vec::new();
        for (key, open) in past.open_operations() {
            if self.open_operation(key).is_some() {
                continue;
            }
            let operation = &*open.operation;
            if let Operation::Send { run: Some(_), .. } | Operation::CancelRun { .. } = operation {
                let outcome = match recorded_failure(undone, key) {
                    Some(failure) => Err(failure),
                    None => Ok(Json::null()),
                };
                outcomes.push((key, outcome));
            } else if let Operation::Call { run: Some(_), .. } = operation {
                let failure = recorded_failure(undone, key).unwrap_or_else(|| {
                    let message = "the call was made before a reset, and its reply was not kept";
                    Failure::new(kind::CONFLICT, message)
                });
                outcomes.push((key, Err(failure)));
            }
        }
        for (key, outcome) in outcomes {
            past.finish_operation(key, outcome);
        }
    }
}

/// A reset point is a turn, and a run may have been paused, canceled or closed before that turn
/// could begin. This undoes such a stop, so that the run continues after the reset.
fn reopen(past: &mut Run, kept: &[Recorded]) {
    let has_had_turn = kept
        .iter()
        .any(|recorded| matches!(recorded.event, Event::Turn { .. }));
    if !has_had_turn {
        past.cancel = None;
        for thread in past.threads.values_mut() {
            thread.cancel = None;
        }
    }
    if past.is_closed() || past.phase == Phase::Suspended {
        past.apply_resumed(None);
    }
}

/// Applies the undone events that came from outside the run: messages, drops of messages, uses of
/// callback URLs, and the successes of operations that were open at the reset point.
fn keep_outside_events(past: &mut Run, undone: &[Recorded]) {
    let open_at_point = past.open_operation_keys();
    for recorded in undone {
        match &recorded.event {
            Event::Message { own: false, .. }
            | Event::MessageDropped { .. }
            | Event::CallbackUsed(_) => past.apply(recorded),
            Event::Finished {
                operation_key,
                outcome: Ok(_),
                ..
            }
            | Event::TimerSkipped { operation_key }
                if open_at_point.contains(operation_key) =>
            {
                past.apply(recorded)
            }
            // The ids of undone operations are skipped. Otherwise a late reply to one of them would
            // finish a new operation with the same id.
            Event::Turn {
                thread, actions, ..
            } => {
                if let Some(thread) = past.threads.get_mut(thread) {
                    let starts = actions
                        .iter()
                        .filter(|action| matches!(action, Action::Start(..)));
                    thread.next_operation = thread.next_operation.skip(starts.count());
                }
            }
            // A reset undoes every other kind of event.
            _ => {}
        }
    }
}

fn recorded_failure(events: &[Recorded], wanted: OperationKey) -> Option<Failure> {
    for recorded in events {
        if let Event::Finished {
            operation_key,
            outcome: Err(failure),
            ..
        } = &recorded.event
            && *operation_key == wanted
        {
            return Some(failure.clone());
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use crate::guest::Response;
    use crate::run::test_run::request::{call, go_to, receive, step};
    use crate::run::test_run::{TestRun, key, woken_by};
    use crate::{Failure, OperationId, Status};

    #[test]
    fn a_reset_keeps_later_messages_and_never_reuses_an_operation_id() {
        let mut test = TestRun::new("plain");
        test.turn([step("a")]);
        test.succeed_step(key(0, 0));
        test.turn([step("b"), receive()]);
        test.send(1).unwrap();
        test.turn([]);
        test.reset(r#"{"step": "work_1"}"#).unwrap();
        assert_eq!(test.unread(), ["1"]);
        assert_eq!(
            test.turn([step("b")])[1],
            Response::Operation(OperationId::new(3))
        );
        assert_eq!(
            test.run.attempt(key(0, 3)).unwrap().step.name.as_str(),
            "work_1"
        );
    }

    #[test]
    fn a_reset_goes_back_to_any_visit_of_a_state() {
        let mut test = TestRun::new("plain");
        for input in ["1", "2", "3"] {
            test.turn([go_to("s", input)]);
        }
        let mut input_after = |to: &str| {
            test.reset(to).map_err(|error| error.message)?;
            let thread = test.run.threads().values().next().unwrap();
            Ok::<_, String>(thread.input.to_string())
        };
        assert_eq!(input_after(r#"{"state": "s", "visit": 2}"#).unwrap(), "1");
        assert_eq!(input_after(r#"{"state": "s", "visit": 3}"#).unwrap(), "2");
        assert_eq!(
            input_after(r#"{"state": "s", "visit": 1}"#).unwrap(),
            "null"
        );
        for visit in [0, 5] {
            let error = input_after(&format!(r#"{{"state": "s", "visit": {visit}}}"#));
            assert!(error.unwrap_err().contains("from 1 to 4"));
        }
        assert!(input_after(r#"{"visit": 1}"#).is_err());
    }

    #[test]
    fn a_reset_undoes_a_stop_that_came_before_the_first_turn() {
        let stops: [fn(&mut TestRun); 4] = [
            |test| test.change().pause(None).unwrap(),
            |test| {
                test.change().pause(None).unwrap();
                test.force_cancel();
            },
            |test| test.change().fail(None).unwrap(),
            TestRun::cancel,
        ];
        for stop in stops {
            for has_update in [false, true] {
                let mut test = TestRun::new("gated");
                test.change().admit().unwrap();
                if has_update {
                    test.call_update().unwrap();
                }
                stop(&mut test);
                test.reset("{}").unwrap();
                test.change().requeue();
                test.change().admit().unwrap();
                let view = test.run.view(None);
                assert_eq!(view.status, Status::Running);
                assert_eq!(view.failure, None);
                assert!(!view.canceling);
            }
        }
    }

    #[test]
    fn a_reset_leaves_no_call_waiting_for_a_reply_that_has_come() {
        let mut test = TestRun::new("plain");
        test.turn([call(Some("other"), "add"), step("a")]);
        test.succeed_step(key(0, 1));
        test.turn([step("b")]);
        test.change()
            .delivered(0, Some(Err(Failure::new("Refused", "no"))));
        test.reset(r#"{"step": "work_1"}"#).unwrap();
        test.turn([step("b")]);
        let (operation, outcome) = woken_by(&test.turn([])).unwrap();
        assert_eq!(operation, 0);
        assert_eq!(outcome.unwrap_err().kind, "Refused");
    }
}
