//! What runs owe each other. An operation on another run is always in one of three places: its letter is in the
//! sender's outbox, the receiver has undertaken to reply, or the reply is in the receiver's outbox.

use std::collections::{BTreeMap, BTreeSet};

use super::Run;
use crate::RunId;
use crate::command::Command;
use crate::event::OperationKey;

impl Run {
    /// The open operations whose letters have arrived, by the run that must now reply.
    pub fn awaited_replies(&self) -> BTreeMap<&RunId, BTreeSet<OperationKey>> {
        let unsent: BTreeSet<OperationKey> = self
            .outbox
            .values()
            .filter_map(|letter| letter.operation_key)
            .collect();
        let mut awaited = BTreeMap::<_, BTreeSet<_>>::new();
        for (operation_key, open) in self
            .open_operations()
            .filter(|(operation_key, _)| !self.is_closed() && !unsent.contains(operation_key))
        {
            if let Some(other) = open.operation.run() {
                awaited.entry(other).or_default().insert(operation_key);
            }
        }
        awaited
    }

    /// The operations of `waiter` to which this run will reply.
    pub fn owed_replies(&self, waiter: &Self) -> BTreeSet<OperationKey> {
        let calls = self
            .threads
            .values()
            .filter_map(|thread| thread.call.as_ref()?.caller.as_ref());
        let undertaken = self
            .watchers
            .iter()
            .chain(calls)
            .map(|caller| (&caller.run, caller.lineage, caller.operation_key));
        let posted = self
            .outbox
            .values()
            .filter_map(|letter| match letter.command {
                Command::Reply {
                    lineage,
                    operation_key,
                    ..
                } => Some((&letter.to, lineage, operation_key)),
                _ => None,
            });
        let owed = undertaken
            .chain(posted)
            .filter(|&(run, lineage, _)| (run, lineage) == (&waiter.key.id, waiter.lineage));
        owed.map(|(_, _, operation_key)| operation_key).collect()
    }
}
