//! The part of [`Run::apply`] that opens, changes and closes operations.

use std::sync::Arc;

use super::{OpenOperation, Progress, Run};
use crate::event::OperationKey;
use crate::operation::Operation;
use crate::{Failure, Json, Outcome, Time};

/// How many stopped workers a run remembers.
const MOST_WITHDRAWN: usize = 10_000;

impl Run {
    pub(super) fn start_operation(
        &mut self,
        operation_key: OperationKey,
        operation: &Arc<Operation>,
    ) {
        let Some(thread) = self.threads.get_mut(&operation_key.thread) else {
            return;
        };
        thread.next_operation = thread.next_operation.max(operation_key.operation.next());
        thread.operations.insert(
            operation_key.operation,
            OpenOperation::new(operation.clone(), self.time),
        );
        match &**operation {
            Operation::Step(step) => self.names.steps.insert(&step.name),
            Operation::Ask(ask) => self.names.asks.insert(&ask.name),
            Operation::Sleep { .. } => thread.sleeping = Some(operation_key.operation),
            Operation::Receive { channel } => drop(
                thread
                    .receives
                    .entry(channel.clone())
                    .or_default()
                    .insert(operation_key.operation),
            ),
            Operation::Lock { name } => {
                thread.locks.insert(operation_key.operation, name.clone());
                let line = self.locks.entry(name.clone()).or_default();
                line.push_back(operation_key);
                if line.len() == 1 {
                    self.finish(operation_key, Ok(Json::null()));
                }
            }
            other => self.post_operation(operation_key, other),
        }
        self.edit(operation_key, |_| {});
    }

    pub(super) fn cancel_operation(&mut self, operation_key: OperationKey) {
        self.withdraw(operation_key);
        let was_open = self.close_operation(operation_key).is_some();
        let Some(thread) = self.threads.get_mut(&operation_key.thread) else {
            return;
        };
        if let Some((channel, seq, message)) = thread.taken.remove(&operation_key.operation) {
            return self.add_message(&channel, seq, message);
        }
        if !was_open
            && let Some(place) = thread
                .finished
                .iter()
                .position(|(_, other, _)| *other == operation_key.operation)
        {
            thread.finished.remove(place);
        }
        let Some(name) = thread.locks.remove(&operation_key.operation) else {
            return;
        };
        let line = self.locks.entry(name.clone()).or_default();
        line.retain(|other| *other != operation_key);
        match line.front().copied() {
            Some(holder) => self.finish(holder, Ok(Json::null())),
            None => drop(self.locks.remove(&name)),
        }
    }

    pub(super) fn finish(&mut self, operation_key: OperationKey, outcome: Outcome) {
        if self.close_operation(operation_key).is_some() {
            let outcome = outcome.map_err(|failure| Failure {
                cause: Some(operation_key.operation),
                ..failure
            });
            let seq = self.next_seq.previous();
            self.threads
                .entry(operation_key.thread)
                .and_modify(|thread| {
                    thread
                        .finished
                        .push_back((seq, operation_key.operation, outcome))
                });
            self.maybe_ready.push_back(operation_key.thread);
        }
    }

    pub(super) fn close_operation(&mut self, operation_key: OperationKey) -> Option<OpenOperation> {
        let thread = self.threads.get_mut(&operation_key.thread)?;
        let open = thread.operations.remove(&operation_key.operation)?;
        if let Operation::Receive { channel } = &*open.operation
            && let Some(receives) = thread.receives.get_mut(channel)
            && receives.remove(&operation_key.operation)
            && receives.is_empty()
        {
            thread.receives.remove(channel);
        }
        self.forget(operation_key, open.due);
        Some(open)
    }

    /// Changes an open operation, and files it under what it waits for now.
    pub(super) fn edit(
        &mut self,
        operation_key: OperationKey,
        change: impl FnOnce(&mut OpenOperation),
    ) {
        let Some(thread) = self.threads.get_mut(&operation_key.thread) else {
            return;
        };
        let Some(open) = thread.operations.get_mut(&operation_key.operation) else {
            return;
        };
        change(open);
        let live = thread.stopped.is_none();
        let due = open.deadline().filter(|_| live);
        let was_due = std::mem::replace(&mut open.due, due);
        let is_ask = matches!(*open.operation, Operation::Ask(_));
        let is_hosted = open
            .operation
            .step()
            .is_some_and(|step| step.options.queue.is_none());
        let is_ready = matches!(open.progress, Progress::Ready { .. });
        self.forget(operation_key, was_due);
        self.deadlines.extend(due.map(|time| (time, operation_key)));
        self.asks.extend((live && is_ask).then_some(operation_key));
        self.hosted_steps
            .extend((live && is_hosted && is_ready).then_some(operation_key));
    }

    fn forget(&mut self, operation_key: OperationKey, due: Option<Time>) {
        if let Some(time) = due {
            self.deadlines.remove(&(time, operation_key));
        }
        self.asks.remove(&operation_key);
        self.hosted_steps.remove(&operation_key);
        self.changes.operation_keys.insert(operation_key);
    }

    /// Takes a step back from the worker that has it.
    pub(super) fn withdraw(&mut self, operation_key: OperationKey) {
        if let Some(&OpenOperation {
            progress: Progress::Claimed { ticket, .. },
            ..
        }) = self.open(operation_key)
        {
            self.withdrawn.truncate(MOST_WITHDRAWN);
            self.withdrawn.push_front(ticket);
            let since = self.time;
            self.edit(operation_key, |open| {
                open.progress = Progress::Ready { since }
            });
        }
    }

    pub(super) fn withdraw_everything(&mut self) {
        self.touch_everything()
            .into_iter()
            .for_each(|operation_key| self.withdraw(operation_key));
    }

    /// Has every thread and operation looked at again, after a change to the whole run.
    pub(super) fn touch_everything(&mut self) -> Vec<OperationKey> {
        self.maybe_ready = self.threads.keys().copied().collect();
        let operation_keys: Vec<OperationKey> = self
            .open_operations()
            .map(|(operation_key, _)| operation_key)
            .collect();
        operation_keys
            .iter()
            .for_each(|&operation_key| self.edit(operation_key, |_| {}));
        operation_keys
    }
}
