//! The outbox, which holds the commands that a run sends to other runs.

use super::{Change, Run};
use crate::command::{Command, OutboxEntry};
use crate::event::{ChildLink, Event, OperationKey};
use crate::operation::Operation;
use crate::{Outcome, RunId};

impl Run {
    /// No event stores an entry's number: each load counts the entries again. So the stored format
    /// includes which events add an entry, and in what order.
    pub(super) fn add_to_outbox(
        &mut self,
        to: &RunId,
        command: Command,
        operation_key: Option<OperationKey>,
    ) {
        let number = self.next_outbox_number;
        self.next_outbox_number = number.saturating_add(1);
        let entry = OutboxEntry {
            to: to.clone(),
            command,
            operation_key,
        };
        self.outbox.insert(number, entry);
    }

    /// Adds the command that starts an operation, if the operation is on another run.
    pub(super) fn add_operation_to_outbox(&mut self, key: OperationKey, operation: &Operation) {
        let Some(to) = operation.run() else { return };
        let command = match operation.clone() {
            Operation::Send {
                channel,
                message,
                options,
                ..
            } => Command::Send {
                channel,
                message,
                options,
            },
            Operation::Call {
                handler,
                input,
                options,
                ..
            } => Command::Call {
                handler,
                input,
                options,
            },
            Operation::CancelRun { options, .. } => Command::Cancel(options),
            Operation::Child { options, .. } => Command::Start(options),
            Operation::AwaitRun { .. } => Command::Watch,
            Operation::Step(_)
            | Operation::Timer { .. }
            | Operation::Sleep { .. }
            | Operation::Receive { .. }
            | Operation::Ask(_)
            | Operation::Lock { .. } => return,
        };
        self.add_to_outbox(to, command, Some(key));

        if let Some(link) = ChildLink::of(key, operation) {
            self.add_child(&link);
            let thread = self.threads.get(&key.thread);
            if thread.is_some_and(|thread| thread.cancel.is_some()) {
                self.pass_cancel_on(to);
            }
        }
    }
}

impl Change<'_> {
    /// Records that an outbox entry has been delivered. `outcome` is the outcome of the entry's
    /// operation, or `None` if a reply will bring the outcome later.
    pub fn delivered(&mut self, number: u64, outcome: Option<Outcome>) {
        let Some(entry) = self.outbox.get(&number).cloned() else {
            return;
        };
        self.emit(Event::Delivered(number));
        if let Some(operation_key) = entry.operation_key
            && let Some(outcome) = outcome
        {
            self.take_reply(&entry.to, self.lineage, operation_key, outcome);
        }
    }
}
