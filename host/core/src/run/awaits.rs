//! What runs owe each other. An operation on another run is always in one of three places: its letter is in the
//! sender's outbox, the receiver has undertaken to reply, or the reply is in the receiver's outbox.

use std::collections::{BTreeMap, BTreeSet};

use super::Run;
use crate::RunId;
use crate::command::Command;
use crate::event::Site;

impl Run {
    /// The open operations whose letters have arrived, by the run that must now reply.
    pub fn awaited_replies(&self) -> BTreeMap<&RunId, BTreeSet<Site>> {
        let unsent: BTreeSet<Site> = self
            .outbox
            .values()
            .filter_map(|letter| letter.site)
            .collect();
        let mut awaited = BTreeMap::<_, BTreeSet<_>>::new();
        for (site, open) in self
            .open_operations()
            .filter(|(site, _)| !self.is_closed() && !unsent.contains(site))
        {
            if let Some(other) = open.operation.run() {
                awaited.entry(other).or_default().insert(site);
            }
        }
        awaited
    }

    /// The operations of `waiter` to which this run will reply.
    pub fn owed_replies(&self, waiter: &Self) -> BTreeSet<Site> {
        let calls = self
            .threads
            .values()
            .filter_map(|thread| thread.call.as_ref()?.caller.as_ref());
        let undertaken = self
            .watchers
            .iter()
            .chain(calls)
            .map(|caller| (&caller.run, caller.lineage, caller.site));
        let posted = self
            .outbox
            .values()
            .filter_map(|letter| match letter.command {
                Command::Reply { lineage, site, .. } => Some((&letter.to, lineage, site)),
                _ => None,
            });
        let owed = undertaken
            .chain(posted)
            .filter(|&(run, lineage, _)| (run, lineage) == (&waiter.key.id, waiter.lineage));
        owed.map(|(_, _, site)| site).collect()
    }
}
