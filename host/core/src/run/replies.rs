//! Replies between runs.
//!
//! An open operation on another run is always in one of three states: its command is in the
//! sender's outbox, the receiver has stored it as a watcher or caller, or the reply is in the
//! receiver's outbox.

use std::collections::{BTreeMap, BTreeSet};

use super::{Change, Run};
use crate::command::Command;
use crate::event::{Caller, ChildLink, Event, OperationKey};
use crate::operation::Operation;
use crate::{Failure, Outcome, RunId};

impl Run {
    /// Returns the address for replies to one of this run's operations.
    pub fn caller(&self, operation_key: OperationKey) -> Caller {
        Caller {
            run: self.key.id.clone(),
            lineage: self.lineage,
            operation_key,
        }
    }

    /// Returns the other runs that this run's open operations wait for.
    pub fn awaited_runs(&self) -> BTreeSet<&RunId> {
        self.open_operations()
            .filter_map(|(_, open)| open.operation.run())
            .collect()
    }

    /// Returns the open operations whose commands have been delivered, grouped by the run that must
    /// now reply.
    pub fn awaited_replies(&self) -> BTreeMap<&RunId, BTreeSet<OperationKey>> {
        let mut awaited = BTreeMap::<_, BTreeSet<_>>::new();
        if self.is_closed() {
            return awaited;
        }
        let undelivered: BTreeSet<OperationKey> = self
            .outbox
            .values()
            .chain(self.unsent.values().flatten())
            .filter_map(|entry| entry.operation_key)
            .collect();
        for (key, open) in self.open_operations() {
            if let Some(other) = open.operation.run()
                && !undelivered.contains(&key)
            {
                awaited.entry(other).or_default().insert(key);
            }
        }
        awaited
    }

    /// Returns the operations of `waiter` to which this run will reply.
    pub fn owed_replies(&self, waiter: &Self) -> BTreeSet<OperationKey> {
        let is_waiter = |run: &RunId, lineage| *run == waiter.key.id && lineage == waiter.lineage;
        let mut owed = BTreeSet::new();
        let callers = self
            .threads
            .values()
            .filter_map(|thread| thread.call.as_ref()?.caller.as_ref());
        for caller in self.watchers.iter().chain(callers) {
            if is_waiter(&caller.run, caller.lineage) {
                owed.insert(caller.operation_key);
            }
        }
        for entry in self.outbox.values() {
            if let Command::Reply {
                lineage,
                operation_key,
                ..
            } = entry.command
                && is_waiter(&entry.to, lineage)
            {
                owed.insert(operation_key);
            }
        }
        owed
    }

    /// Returns whether this run is a child of `other`, or will reply to it as a child does.
    pub fn is_child_of(&self, other: &RunId) -> bool {
        self.start.parent.as_ref() == Some(other)
            || self.watchers.iter().any(|watcher| watcher.run == *other)
    }

    /// Remembers a watcher until the run closes. If the run has closed, it replies at once.
    pub(super) fn add_watcher(&mut self, watcher: &Caller) {
        if let Some(outcome) = self.outcome() {
            self.reply(watcher, outcome);
        } else if !self.watchers.contains(watcher) {
            self.watchers.push(watcher.clone());
        }
    }

    pub(super) fn reply(&mut self, caller: &Caller, outcome: Outcome) {
        if caller.run == self.key.id {
            self.finish_operation(caller.operation_key, outcome);
            return;
        }
        let reply = Command::Reply {
            lineage: caller.lineage,
            operation_key: caller.operation_key,
            outcome,
        };
        self.add_to_outbox(&caller.run, reply, None);
    }

    /// Tells each child and awaited run to reply again. This run may have dropped their first
    /// replies while it was closed, or in a reset.
    pub(super) fn request_replies_again(&mut self) {
        let open: Vec<_> = self
            .open_operations()
            .map(|(key, open)| (key, open.operation.clone()))
            .collect();
        for (key, operation) in open {
            if let Some(link) = ChildLink::of(key, &operation) {
                self.revive_child(&link);
            } else if let Operation::AwaitRun { run } = &*operation {
                self.add_to_outbox(run, Command::Watch, Some(key));
            }
        }
    }
}

impl Change<'_> {
    pub fn watch(&mut self, watcher: Caller) {
        self.emit(Event::Watched(watcher));
    }

    /// Records the outcome of an operation on the run `from`.
    pub fn take_reply(
        &mut self,
        from: &RunId,
        lineage: u64,
        operation_key: OperationKey,
        outcome: Outcome,
    ) {
        if lineage != self.lineage {
            return;
        }
        if self.child_started_by(from) == Some(operation_key) {
            let was_stopping = self.stopping_children.contains_key(from);
            self.emit(Event::ChildClosed(from.clone()));
            if was_stopping {
                self.close_if_done();
            }
        }
        let Some(open) = self.open_operation(operation_key) else {
            return;
        };
        // If closing this run canceled a child, then resuming this run resumes the child. So the
        // operation stays open. A call is never sent again, so its outcome always counts.
        let is_call = matches!(*open.operation, Operation::Call { .. });
        let is_canceled = outcome.as_ref().is_err_and(Failure::is_cancel);
        if self.is_closed() && is_canceled && !is_call {
            return;
        }
        self.emit_finished(operation_key, outcome);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Json;
    use crate::guest::Request;
    use crate::run::test_run::{LINEAGE, TestRun, key};

    fn awaiting(other: &RunId) -> TestRun {
        let mut test = TestRun::new("plain");
        test.turn([Request::AwaitRun {
            run: other.to_string(),
        }]);
        test.change().delivered(0, None);
        test
    }

    #[test]
    fn a_resumed_run_requests_a_dropped_reply_again() {
        let other = "other".parse().unwrap();
        let mut test = awaiting(&other);
        test.force_cancel();
        let canceled = Err(Failure::new("canceled", "the run was canceled"));
        test.change()
            .take_reply(&other, LINEAGE, key(0, 0), canceled);
        test.change().resume().unwrap();
        assert!(matches!(test.run.outbox()[&1].command, Command::Watch));
    }

    #[test]
    fn a_reply_to_a_deleted_run_with_the_same_id_is_ignored() {
        let other = "other".parse().unwrap();
        let mut test = awaiting(&other);
        test.change()
            .take_reply(&other, LINEAGE + 1, key(0, 0), Ok(Json::null()));
        assert!(test.ready_threads().is_empty());
        test.change()
            .take_reply(&other, LINEAGE, key(0, 0), Ok(Json::null()));
        assert_eq!(test.ready_threads(), [0]);
    }
}
