//! The part of [`Run::apply`] that opens, changes and closes operations.

use std::sync::Arc;

use super::thread::UnseenOutcome;
use super::{Deadline, OpenOperation, Progress, Run};
use crate::event::OperationKey;
use crate::operation::Operation;
use crate::{Failure, Outcome, Time};

impl Run {
    pub(super) fn start_operation(&mut self, key: OperationKey, operation: &Arc<Operation>) {
        let mut open = OpenOperation::new(operation.clone(), self.time);
        open.moved_deadline = self.moved_deadline_of_new(operation);
        let Some(thread) = self.threads.get_mut(&key.thread) else {
            return;
        };
        thread.next_operation = thread.next_operation.max(key.operation.next());
        thread.operations.insert(key.operation, open);
        match &**operation {
            Operation::Step(step) => self.names.steps.insert(&step.name),
            Operation::Ask(ask) => {
                self.names.asks.insert(&ask.name);
                self.give_callbacks_to_ask(key, &ask.action);
            }
            Operation::Timer { .. } => {}
            Operation::Sleep { .. } => thread.sleeping = Some(key.operation),
            Operation::Receive { channel } => {
                let receives = thread.receives.entry(channel.clone()).or_default();
                receives.insert(key.operation);
            }
            Operation::Lock { name } => self.request_lock(key, name),
            Operation::Send { .. }
            | Operation::Child { .. }
            | Operation::AwaitRun { .. }
            | Operation::CancelRun { .. }
            | Operation::Call { .. } => self.add_operation_to_outbox(key, operation),
        }
        self.reindex_operation(key);
    }

    /// Stops an operation that is open. For a finished operation, this puts back its message,
    /// releases its lock, or drops its outcome if the thread has not seen that yet.
    pub(super) fn cancel_operation(&mut self, key: OperationKey) {
        self.revoke_claim(key);
        let was_open = self.close_operation(key).is_some();
        let Some(thread) = self.threads.get_mut(&key.thread) else {
            return;
        };
        if let Some(received) = thread.received.remove(&key.operation) {
            self.add_message(&received.channel, received.seq, received.message);
            return;
        }
        if !was_open {
            thread.take_unseen(key.operation);
        }
        if let Some(name) = thread.locks.remove(&key.operation) {
            self.release_lock(key, &name);
        }
    }

    /// Closes an operation, if it is open, and keeps its outcome for the thread's next turn.
    pub(super) fn finish_operation(&mut self, key: OperationKey, outcome: Outcome) {
        let Some(open) = self.close_operation(key) else {
            return;
        };
        self.show_whole_wait_to_guest(&open);
        let outcome = outcome.map_err(|failure| Failure {
            cause: Some(key.operation),
            ..failure
        });
        if let Some(thread) = self.threads.get_mut(&key.thread) {
            thread.unseen.push_back(UnseenOutcome {
                seq: self.next_seq.previous(),
                operation: key.operation,
                outcome,
            });
        }
        self.maybe_ready.push_back(key.thread);
    }

    pub(super) fn close_operation(&mut self, key: OperationKey) -> Option<OpenOperation> {
        let thread = self.threads.get_mut(&key.thread)?;
        let open = thread.operations.remove(&key.operation)?;
        if let Operation::Receive { channel } = &*open.operation
            && let Some(receives) = thread.receives.get_mut(channel)
        {
            receives.remove(&key.operation);
            if receives.is_empty() {
                thread.receives.remove(channel);
            }
        }
        if let Operation::Ask(_) = &*open.operation {
            self.end_callbacks_of_ask(key);
        }
        self.remove_from_indexes(key, open.due);
        Some(open)
    }

    /// Changes an open operation, and updates the sets that index it.
    pub(super) fn edit_operation(
        &mut self,
        key: OperationKey,
        edit: impl FnOnce(&mut OpenOperation),
    ) {
        let Some(thread) = self.threads.get_mut(&key.thread) else {
            return;
        };
        let Some(open) = thread.operations.get_mut(&key.operation) else {
            return;
        };
        edit(open);
        let old_due = open.due.take();
        if thread.stopped.is_some() {
            self.remove_from_indexes(key, old_due);
            return;
        }
        let due = open.deadline();
        open.due = due;
        let is_ask = matches!(*open.operation, Operation::Ask(_));
        let is_hosted = open
            .operation
            .step()
            .is_some_and(|step| step.options.queue.is_none());
        let is_ready = matches!(open.progress, Progress::Ready { .. });

        self.remove_from_indexes(key, old_due);
        if let Some(time) = due {
            self.deadlines.insert(Deadline { time, key });
        }
        if is_ask {
            self.asks.insert(key);
        }
        if is_hosted && is_ready {
            self.hosted_steps.insert(key);
        }
    }

    pub(super) fn reindex_operation(&mut self, key: OperationKey) {
        self.edit_operation(key, |_| {});
    }

    /// Reindexes every operation and marks every thread as maybe ready. Call this after a change
    /// that affects the whole run.
    pub(super) fn reindex_all(&mut self) {
        self.maybe_ready = self.threads.keys().copied().collect();
        for key in self.open_operation_keys() {
            self.reindex_operation(key);
        }
    }

    /// Also records the operation as changed, so that the engine and the store look at it again.
    fn remove_from_indexes(&mut self, key: OperationKey, due: Option<Time>) {
        if let Some(time) = due {
            self.deadlines.remove(&Deadline { time, key });
        }
        self.asks.remove(&key);
        self.hosted_steps.remove(&key);
        self.changes.operation_keys.insert(key);
    }
}
