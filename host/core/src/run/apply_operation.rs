//! The part of [`Run::apply`] that opens, changes and closes operations.

use std::sync::Arc;

use super::{Open, Progress, Run};
use crate::event::Site;
use crate::operation::Operation;
use crate::{Failure, Json, Outcome, Time};

/// How many stopped workers a run remembers.
const MOST_WITHDRAWN: usize = 10_000;

impl Run {
    pub(super) fn start_operation(&mut self, site: Site, operation: &Arc<Operation>) {
        let Some(thread) = self.threads.get_mut(&site.0) else {
            return;
        };
        thread.next_operation = thread.next_operation.max(site.1.saturating_add(1));
        thread
            .operations
            .insert(site.1, Open::new(operation.clone(), self.time));
        match &**operation {
            Operation::Step(step) => self.names.steps.insert(&step.name),
            Operation::Ask(ask) => self.names.asks.insert(&ask.name),
            Operation::Sleep { .. } => thread.sleeping = Some(site.1),
            Operation::Receive { channel } => drop(
                thread
                    .receives
                    .entry(channel.clone())
                    .or_default()
                    .insert(site.1),
            ),
            Operation::Lock { name } => {
                thread.locks.insert(site.1, name.clone());
                let line = self.locks.entry(name.clone()).or_default();
                line.push_back(site);
                if line.len() == 1 {
                    self.finish(site, Ok(Json::null()));
                }
            }
            other => self.post_operation(site, other),
        }
        self.edit(site, |_| {});
    }

    pub(super) fn cancel_operation(&mut self, site: Site) {
        self.withdraw(site);
        let was_open = self.close_operation(site).is_some();
        let Some(thread) = self.threads.get_mut(&site.0) else {
            return;
        };
        if let Some((channel, seq, message)) = thread.taken.remove(&site.1) {
            return self.add_message(&channel, seq, message);
        }
        if !was_open
            && let Some(place) = thread
                .finished
                .iter()
                .position(|(_, other, _)| *other == site.1)
        {
            thread.finished.remove(place);
        }
        let Some(name) = thread.locks.remove(&site.1) else {
            return;
        };
        let line = self.locks.entry(name.clone()).or_default();
        line.retain(|other| *other != site);
        match line.front().copied() {
            Some(holder) => self.finish(holder, Ok(Json::null())),
            None => drop(self.locks.remove(&name)),
        }
    }

    pub(super) fn finish(&mut self, site: Site, outcome: Outcome) {
        if self.close_operation(site).is_some() {
            let outcome = outcome.map_err(|failure| Failure {
                cause: Some(site.1),
                ..failure
            });
            let seq = self.next_seq - 1;
            self.threads
                .entry(site.0)
                .and_modify(|thread| thread.finished.push_back((seq, site.1, outcome)));
            self.stirred.push_back(site.0);
        }
    }

    pub(super) fn close_operation(&mut self, site: Site) -> Option<Open> {
        let thread = self.threads.get_mut(&site.0)?;
        let open = thread.operations.remove(&site.1)?;
        if let Operation::Receive { channel } = &*open.operation
            && let Some(receives) = thread.receives.get_mut(channel)
            && receives.remove(&site.1)
            && receives.is_empty()
        {
            thread.receives.remove(channel);
        }
        self.forget(site, open.due);
        Some(open)
    }

    /// Changes an open operation, and files it under what it waits for now.
    pub(super) fn edit(&mut self, site: Site, change: impl FnOnce(&mut Open)) {
        let Some(thread) = self.threads.get_mut(&site.0) else {
            return;
        };
        let Some(open) = thread.operations.get_mut(&site.1) else {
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
        self.forget(site, was_due);
        self.deadlines.extend(due.map(|time| (time, site)));
        self.asks.extend((live && is_ask).then_some(site));
        self.hosted_steps
            .extend((live && is_hosted && is_ready).then_some(site));
    }

    fn forget(&mut self, site: Site, due: Option<Time>) {
        if let Some(time) = due {
            self.deadlines.remove(&(time, site));
        }
        self.asks.remove(&site);
        self.hosted_steps.remove(&site);
        self.changes.sites.insert(site);
    }

    /// Takes a step back from the worker that has it.
    pub(super) fn withdraw(&mut self, site: Site) {
        if let Some(&Open {
            progress: Progress::Claimed { ticket, .. },
            ..
        }) = self.open(site)
        {
            self.withdrawn.truncate(MOST_WITHDRAWN);
            self.withdrawn.push_front(ticket);
            let since = self.time;
            self.edit(site, |open| open.progress = Progress::Ready { since });
        }
    }

    pub(super) fn withdraw_everything(&mut self) {
        self.touch_everything()
            .into_iter()
            .for_each(|site| self.withdraw(site));
    }

    /// Has every thread and operation looked at again, after a change to the whole run.
    pub(super) fn touch_everything(&mut self) -> Vec<Site> {
        self.stirred = self.threads.keys().copied().collect();
        let sites: Vec<Site> = self.open_operations().map(|(site, _)| site).collect();
        sites.iter().for_each(|&site| self.edit(site, |_| {}));
        sites
    }
}
