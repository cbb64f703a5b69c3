//! The part of [`Run::apply`] that takes a thread through its life.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::thread::JournalTurn;
use super::{OpenOperation, Run, Thread};
use crate::command::Command;
use crate::event::{Action, End, OperationKey, Wake};
use crate::operation::Operation;
use crate::{Failure, Json, OperationId, Outcome, ThreadId};

impl Run {
    pub(super) fn add_thread(&mut self, id: ThreadId, thread: Thread) {
        self.next_thread = self.next_thread.max(id.next());
        self.threads.insert(id, thread);
        self.maybe_ready.push_back(id);
    }

    pub(super) fn admit_update(&mut self) {
        if self.start_time.is_some()
            && self.updating.is_empty()
            && let Some(next) = self.queued_updates.pop_front()
        {
            self.updating.insert(next);
            self.maybe_ready.push_back(next);
        }
    }

    pub(super) fn apply_turn(&mut self, id: ThreadId, wake: &Wake, actions: &[Action]) {
        let Some(outcome) = self.hand_over(id, wake) else {
            return;
        };
        let mut reads = Vec::new();
        for action in actions {
            match action {
                Action::Start(operation, started) => {
                    self.start_operation(OperationKey::new(id, *operation), started)
                }
                Action::Cancel(operation) => {
                    self.cancel_operation(OperationKey::new(id, *operation))
                }
                Action::Get(key) => {
                    reads.push(self.attributes.get(key).cloned().into_iter().collect())
                }
                Action::Set(key, value) => drop(self.attributes.insert(key.clone(), value.clone())),
                Action::Remove(key) => drop(self.attributes.remove(key)),
                Action::ChannelLength(..) | Action::Spawn(..) => {}
            }
        }
        let turn = JournalTurn {
            time: self.time,
            wake: wake.clone(),
            outcome,
            actions: actions.to_vec(),
            reads,
        };
        self.threads
            .entry(id)
            .and_modify(|thread| thread.journal.push(turn));
        self.maybe_ready.push_back(id);
    }

    /// Takes what woke a thread from where it was waiting.
    fn hand_over(&mut self, id: ThreadId, wake: &Wake) -> Option<Outcome> {
        let thread = self.threads.get_mut(&id)?;
        thread.sleeping = None;
        match *wake {
            Wake::Begin { .. } => Some(Ok(Json::null())),
            Wake::Finished(operation) => {
                let place = thread
                    .finished
                    .iter()
                    .position(|(_, other, _)| *other == operation)?;
                thread.finished.remove(place).map(|(_, _, outcome)| outcome)
            }
            Wake::Message(operation) => {
                let open = self.close_operation(OperationKey::new(id, operation))?;
                let Operation::Receive { channel } = &*open.operation else {
                    return None;
                };
                let (seq, message) = self.take_message(channel)?;
                self.threads
                    .get_mut(&id)?
                    .taken
                    .insert(operation, (channel.clone(), seq, message.clone()));
                Some(Ok(message))
            }
            Wake::Canceled => {
                thread.cancel = None;
                let open: Vec<OperationId> = thread.operations.keys().copied().collect();
                open.into_iter()
                    .for_each(|operation| self.cancel_operation(OperationKey::new(id, operation)));
                let cancel = self.cancel.as_mut()?;
                cancel.acted_on = true;
                Some(Err(cancel.failure.clone()))
            }
        }
    }

    pub(super) fn end_thread(&mut self, id: ThreadId, end: &End) {
        let Some(thread) = self.threads.get(&id) else {
            return;
        };
        let held: Vec<OperationId> = thread
            .operations
            .keys()
            .chain(thread.locks.keys())
            .copied()
            .collect();
        held.into_iter()
            .for_each(|operation| self.cancel_operation(OperationKey::new(id, operation)));
        let Some(thread) = self.threads.remove(&id) else {
            return;
        };
        match (thread.call, end) {
            (None, End::Completed(output)) => self
                .results
                .push((thread.entry.name().clone(), output.clone())),
            (None, _) => {}
            (Some(call), end) => call
                .caller
                .iter()
                .for_each(|caller| self.reply(caller, end.reply())),
        }
        if !self.updating.remove(&id)
            && let Some(place) = self.queued_updates.iter().position(|other| *other == id)
        {
            self.queued_updates.remove(place);
        }
        self.admit_update();
    }

    pub(super) fn stop_thread(&mut self, id: ThreadId, failure: &Failure) {
        let Some(thread) = self.threads.get_mut(&id) else {
            return;
        };
        thread.stopped = Some(failure.clone());
        let open: Vec<OperationId> = thread.operations.keys().copied().collect();
        let locks: Vec<OperationId> = thread.locks.keys().copied().collect();
        for operation in open {
            self.withdraw(OperationKey::new(id, operation));
            self.edit(OperationKey::new(id, operation), |_| {});
        }
        // During a cancel the other threads go on, and may need its locks. Then it can never safely go on itself.
        if let Some(cancel) = self
            .cancel
            .as_mut()
            .filter(|_| !locks.is_empty() && self.threads.len() > 1)
        {
            cancel.acted_on = true;
            locks
                .into_iter()
                .for_each(|operation| self.cancel_operation(OperationKey::new(id, operation)));
        }
    }

    pub(super) fn apply_resume(&mut self, retry: Option<OperationKey>) {
        let was_closed = self.is_closed();
        self.start_time = self.start_time.map(|_| self.time);
        self.requeued = self.requeued.filter(|_| !was_closed);
        self.phase = self.open_phase();
        (self.failure, self.close_time) = (None, None);
        if was_closed {
            self.cancel = None;
            self.threads
                .values_mut()
                .for_each(|thread| (thread.cancel, thread.stopped) = (None, None));
        }
        if let Some(operation_key) = retry {
            self.retry_failures(operation_key);
        }
        self.touch_everything();
        if was_closed {
            self.await_again();
        }
    }

    /// Takes back the turns since the thread saw `cause` fail, and reopens the failed steps that it has not seen.
    fn retry_failures(&mut self, key: OperationKey) {
        let id = key.thread;
        let cause = key.operation;
        let Some(thread) = self.threads.get_mut(&id) else {
            return;
        };
        if let Some(seen) = thread
            .journal
            .iter()
            .rposition(|turn| turn.wake == Wake::Finished(cause))
        {
            for turn in thread.journal.split_off(seen).into_iter().rev() {
                if let Wake::Finished(operation) = turn.wake {
                    thread
                        .finished
                        .push_front((crate::Seq::FIRST, operation, turn.outcome));
                }
            }
        }
        let failed = thread
            .finished
            .iter()
            .filter(|(_, _, outcome)| outcome.is_err());
        let again: BTreeMap<OperationId, Arc<Operation>> = failed
            .filter_map(|(_, operation, _)| Some((*operation, thread.started(*operation)?.clone())))
            .filter(|(_, operation)| {
                matches!(**operation, Operation::Step(_) | Operation::Child { .. })
            })
            .collect();
        thread
            .finished
            .retain(|(_, operation, _)| !again.contains_key(operation));
        thread.operations.extend(
            again
                .into_iter()
                .map(|(id, operation)| (id, OpenOperation::new(operation, self.time))),
        );
    }

    /// Asks the runs that it waits for to reply again, since their replies may have been dropped.
    pub(super) fn await_again(&mut self) {
        let open: Vec<_> = self
            .open_operations()
            .map(|(operation_key, open)| (operation_key, open.operation.clone()))
            .collect();
        for (operation_key, operation) in open {
            match &*operation {
                Operation::Child { run, options } => {
                    self.adopt(run, operation_key, options.on_parent_close);
                    self.post(run, Command::Revive, Some(operation_key));
                }
                Operation::AwaitRun { run } => self.post(run, Command::Watch, Some(operation_key)),
                _ => {}
            }
        }
    }
}
