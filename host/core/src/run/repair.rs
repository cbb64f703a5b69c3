//! What people do to a run: answering it, and mending it.

use serde::Serialize;

use super::{Change, OpenOperation, Phase, Progress, Run};
use crate::command::{Override, ResetTo};
use crate::event::{Action, Event, OperationKey, Recorded};
use crate::hint::suggest;
use crate::manifest::Workflow;
use crate::operation::Operation;
use crate::{Error, Failure, Json, Limits, Name, Result, Time, form, kind, search};

/// Where to cut an incarnation's history: just before a turn, so that no decision is cut in two.
pub fn reset_point(history: &[Recorded], to: &ResetTo) -> Result<usize> {
    let first_turn_of = |wanted: Option<crate::ThreadId>| {
        let is_turn = |recorded: &Recorded| match recorded.event {
            Event::Turn { thread, .. } => wanted.is_none_or(|wanted| wanted == thread),
            // A turn that failed left only what came of its failure.
            Event::Stopped { thread, .. } | Event::Ended { thread, .. } => {
                wanted.is_none_or(|wanted| wanted == thread)
            }
            Event::Entered {
                from,
                recovering: true,
                ..
            } => wanted.is_none() || wanted == from,
            _ => false,
        };
        history.iter().position(is_turn).unwrap_or(history.len())
    };
    match (&to.state, &to.step) {
        (None, None) => Ok(first_turn_of(None)),
        (Some(wanted), None) => {
            let start = history.iter().find_map(|r| {
                if let Event::Started(start) = &r.event {
                    Some(start)
                } else {
                    None
                }
            });
            let entered = history
                .iter()
                .rev()
                .find_map(|recorded| match &recorded.event {
                    Event::Entered { thread, state, .. } if state == wanted => Some(*thread),
                    Event::Began { thread }
                        if start.is_some_and(|start| start.state == *wanted) =>
                    {
                        Some(*thread)
                    }
                    _ => None,
                });
            let never = || {
                Error::not_found(format!(
                    "the run never entered a state `{wanted}`; see its history"
                ))
            };
            Ok(first_turn_of(Some(entered.ok_or_else(never)?)))
        }
        (None, Some(wanted)) => {
            let starts_it = |action: &Action| matches!(action, Action::Start(_, operation) if operation.step().is_some_and(|step| step.name == *wanted));
            let place = history
                .iter()
                .rposition(|r| matches!(&r.event, Event::Turn { actions, .. } if actions.iter().any(starts_it)));
            place.ok_or_else(|| {
                Error::not_found(format!("the run has no step `{wanted}`; see its history"))
            })
        }
        (Some(_), Some(_)) => Err(Error::invalid(
            "reset to a `state` or to a `step`, not both",
        )),
    }
}

impl Run {
    /// Finds an open operation of this kind, by name. With no name, it is the one due first.
    fn find_open(&self, kind: &str, name: Option<&str>) -> Result<(OperationKey, &OpenOperation)> {
        self.require_open("change it")?;
        let of_kind = || {
            self.open_operations()
                .filter(|(_, open)| open.operation.kind() == kind)
        };
        let named =
            of_kind().filter(|(_, open)| name.is_none_or(|name| open.operation.name() == name));
        named.min_by_key(|(_, open)| open.due).ok_or_else(|| {
            let hint = suggest(
                name.unwrap_or_default(),
                of_kind().map(|(_, open)| open.operation.name()),
            );
            let name = name.map(|name| format!(" `{name}`")).unwrap_or_default();
            Error::conflict(format!(
                "run `{}` has no open {kind}{name}; {hint}",
                self.key.id
            ))
        })
    }
}

impl Change<'_> {
    pub fn answer(&mut self, name: &Name, answer: &Json, admin: bool) -> Result<()> {
        #[derive(Serialize)]
        struct Answer<'a> {
            answer: &'a Json,
            by: &'a Option<String>,
            time: Time,
        }
        let (operation_key, open) = self.find_open("ask", Some(name))?;
        if let Operation::Ask(ask) = &*open.operation {
            let assignees = &ask.options.assignees;
            if !admin
                && !assignees.is_empty()
                && self.by.as_ref().is_none_or(|by| !assignees.contains(by))
            {
                return Err(Error::forbidden(format!(
                    "only {} or an admin may answer `{name}`",
                    assignees.join(", ")
                )));
            }
            ask.options
                .form
                .iter()
                .try_for_each(|schema| form::validate(schema, answer))?;
        }
        let outcome = Ok(Json::of(&Answer {
            answer,
            by: &self.by,
            time: self.now,
        }));
        self.emit(Event::Finished {
            operation_key,
            outcome,
            began: None,
        });
        Ok(())
    }

    pub fn skip_timer(&mut self, name: Option<&str>) -> Result<()> {
        let (operation_key, _) = self.find_open("timer", name)?;
        self.emit(Event::Finished {
            operation_key,
            outcome: Ok(Json::null()),
            began: None,
        });
        Ok(())
    }

    pub fn retry_step(&mut self, name: &Name) -> Result<()> {
        let (operation_key, open) = self.find_open("step", Some(name))?;
        if !matches!(open.progress, Progress::Backoff { .. }) {
            return Err(Error::conflict(format!(
                "step `{name}` is not waiting to retry"
            )));
        }
        self.emit(Event::Retrying { operation_key });
        Ok(())
    }

    pub fn override_with(
        &mut self,
        changes: Override,
        workflow: &Workflow,
        limits: &Limits,
    ) -> Result<()> {
        let Override {
            set,
            remove,
            cancel,
            start,
        } = changes;
        for (key, value) in &set {
            limits
                .check_value(value)
                .and_then(|()| search::check_attribute(&self.features.search, key, value))?;
        }
        for target in &start {
            workflow
                .state(&target.state)
                .and_then(|_| limits.check_value(&target.input))?;
        }
        if cancel || !start.is_empty() {
            let id = &self.key.id;
            if self.start_time.is_none() || self.outcome().is_some_and(|outcome| outcome.is_ok()) {
                return Err(Error::conflict(format!(
                    "run `{id}` is {}; only its attributes can change",
                    self.status()
                )));
            }
            if self.is_closed() && !cancel {
                return Err(Error::conflict(format!(
                    "run `{id}` has closed; also `cancel` its open work to go on"
                )));
            }
        }
        self.emit(Event::Overridden { set, remove });
        if cancel {
            self.abandon_states();
        }
        if cancel && self.phase != Phase::Running {
            self.emit(Event::Resumed { retry: None });
        }
        start
            .into_iter()
            .for_each(|target| self.enter(target.state, target.input, None, false));
        self.settle();
        Ok(())
    }

    /// A letter is never sent twice. So its operation, if open in `past`, must end unless its answer is still to come.
    fn settle_letters(&self, past: &mut Run, since: &[Recorded]) {
        let failure_at = |wanted: OperationKey| {
            since.iter().find_map(|recorded| match &recorded.event {
                Event::Finished {
                    operation_key,
                    outcome: Err(failure),
                    ..
                } if *operation_key == wanted => Some(failure.clone()),
                _ => None,
            })
        };
        let ended = past
            .open_operations()
            .filter(|&(operation_key, _)| self.open(operation_key).is_none());
        let outcomes = ended.filter_map(|(operation_key, open)| match *open.operation {
            Operation::Send { run: Some(_), .. } | Operation::CancelRun { .. } => Some((
                operation_key,
                failure_at(operation_key).map_or(Ok(Json::null()), Err),
            )),
            Operation::Call { run: Some(_), .. } => {
                let unknown = || {
                    Failure::new(
                        kind::CONFLICT,
                        "the call was made before a reset, and its reply was not kept",
                    )
                };
                Some((
                    operation_key,
                    Err(failure_at(operation_key).unwrap_or_else(unknown)),
                ))
            }
            _ => None,
        });
        outcomes
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|(operation_key, outcome)| past.finish(operation_key, outcome));
    }

    /// Goes back to before `history[cut]`. What came from outside since then is kept: messages, and the successes
    /// of operations that were open at the cut.
    pub fn reset(&mut self, history: &[Recorded], cut: usize, incarnation: u64) -> Result<()> {
        let (before, after) = history.split_at(cut);
        let mut past = Run::fold(&self.key, before)?;
        let awaited: Vec<OperationKey> = past
            .open_operations()
            .map(|(operation_key, _)| operation_key)
            .collect();
        for recorded in after {
            match &recorded.event {
                Event::Message { own: false, .. } => past.apply(recorded),
                Event::Finished {
                    operation_key,
                    outcome: Ok(_),
                    ..
                } if awaited.contains(operation_key) => past.apply(recorded),
                // A late reply to an operation that is undone must not find a new one in its place.
                Event::Turn {
                    thread, actions, ..
                } => {
                    let started = actions
                        .iter()
                        .filter(|action| matches!(action, Action::Start(..)))
                        .count();
                    past.threads.entry(*thread).and_modify(|thread| {
                        thread.next_operation = thread.next_operation.skip(started)
                    });
                }
                _ => {}
            }
        }
        self.settle_letters(&mut past, after);
        // Callers have had their replies, or are about to hear of the reset.
        for call in past
            .threads
            .values_mut()
            .filter_map(|thread| thread.call.as_mut())
        {
            std::sync::Arc::make_mut(call)
                .caller
                .take_if(|caller| caller.run != self.key.id);
        }
        past.incarnation = incarnation;
        past.start_time = past.start_time.map(|_| self.now);
        self.fail_all_calls("was reset");
        self.emit(Event::Reset {
            to: after.first().map_or(self.next_seq, |first| first.seq),
            run: Box::new(past),
        });
        Ok(())
    }
}
