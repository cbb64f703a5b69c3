//! The receivers whose outbox entries were refused, and when to try each again.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use reprise_core::command::{Command, OutboxEntry};
use reprise_core::{Name, RunId};
use tokio::time::Instant;

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const MAX_BACKOFF: Duration = Duration::from_secs(2);
/// After an entry has arrived, this many others that are held for the same reason are tried. So the
/// rate doubles while there is room.
const RELEASED_PER_SUCCESS: usize = 2;

/// The entries that are held for one reason are tried again one at a time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum HoldReason {
    /// If one start of a workflow is refused, then its gate will refuse the others too.
    Workflow(Name),
    Receiver(RunId),
}

impl HoldReason {
    /// Returns why an entry is held if it is refused for lack of room.
    pub fn of_overload(to: &RunId, entry: Option<&OutboxEntry>) -> Self {
        if let Some(entry) = entry
            && let Command::Start(options) = &entry.command
            && let Some(workflow) = &options.workflow
        {
            return Self::Workflow(workflow.clone());
        }
        Self::Receiver(to.clone())
    }
}

#[derive(Default)]
pub(super) struct Held {
    groups: BTreeMap<HoldReason, Group>,
    /// The groups that have a receiver, by their next try.
    retries: BTreeSet<(Instant, HoldReason)>,
}

struct Group {
    receivers: VecDeque<RunId>,
    retry_at: Option<Instant>,
    backoff: Duration,
    /// How many receivers the next try releases.
    batch: usize,
}

impl Held {
    pub fn hold(&mut self, to: RunId, reason: HoldReason) {
        let group = self.groups.entry(reason.clone()).or_insert(Group {
            receivers: VecDeque::new(),
            retry_at: None,
            backoff: FIRST_BACKOFF,
            batch: 1,
        });
        group.receivers.push_back(to);
        if group.retry_at.is_none() {
            let retry_at = Instant::now() + group.backoff;
            group.retry_at = Some(retry_at);
            self.retries.insert((retry_at, reason));
        }
    }

    /// Call this when an entry has arrived that could have been held for this reason.
    pub fn succeeded(&mut self, reason: &HoldReason) {
        let Some(group) = self.groups.get_mut(reason) else {
            return;
        };
        let Some(retry_at) = group.retry_at else {
            self.groups.remove(reason);
            return;
        };
        let now = Instant::now();
        let already_released = if retry_at <= now { group.batch } else { 0 };
        group.batch = already_released + RELEASED_PER_SUCCESS;
        group.backoff = FIRST_BACKOFF;
        group.retry_at = Some(now);
        self.retries.remove(&(retry_at, reason.clone()));
        self.retries.insert((now, reason.clone()));
    }

    pub fn next_retry(&self) -> Option<Instant> {
        self.retries.first().map(|(time, _)| *time)
    }

    /// Takes the receivers to try again now. Those for which `is_held` is false are forgotten.
    pub fn release_due(&mut self, is_held: impl Fn(&RunId) -> bool) -> Vec<RunId> {
        let now = Instant::now();
        let mut released = Vec::new();
        while self.next_retry().is_some_and(|time| time <= now)
            && let Some((_, reason)) = self.retries.pop_first()
            && let Some(group) = self.groups.get_mut(&reason)
        {
            let earlier = released.len();
            let wanted = earlier + std::mem::replace(&mut group.batch, 1);
            while released.len() < wanted
                && let Some(to) = group.receivers.pop_front()
            {
                if is_held(&to) {
                    released.push(to);
                }
            }
            group.backoff = (group.backoff * 2).min(MAX_BACKOFF);
            group.retry_at = None;
            if !group.receivers.is_empty() {
                let retry_at = now + group.backoff;
                group.retry_at = Some(retry_at);
                self.retries.insert((retry_at, reason));
            } else if released.len() == earlier {
                self.groups.remove(&reason);
            }
        }
        released
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn next_released(held: &mut Held) -> Vec<String> {
        tokio::time::sleep_until(held.next_retry().unwrap()).await;
        let released = held.release_due(|to| to.as_str() != "canceled");
        released.iter().map(RunId::to_string).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn held_starts_are_tried_one_at_a_time_until_one_arrives() {
        let mut held = Held::default();
        let reason = HoldReason::Workflow("limited".parse().unwrap());
        for id in ["a", "canceled", "b", "c", "d"] {
            held.hold(id.parse().unwrap(), reason.clone());
        }
        assert_eq!(next_released(&mut held).await, ["a"]);
        held.hold("a".parse().unwrap(), reason.clone());
        assert_eq!(next_released(&mut held).await, ["b"]);
        held.succeeded(&reason);
        assert_eq!(held.next_retry(), Some(Instant::now()));
        assert_eq!(next_released(&mut held).await, ["c", "d"]);
        assert_eq!(next_released(&mut held).await, ["a"]);
        assert_eq!(held.next_retry(), None);
    }
}
