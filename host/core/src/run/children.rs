//! The children that a run must cancel when it closes, is replaced or is canceled.

use std::collections::BTreeMap;

use super::{Change, Run};
use crate::command::Command;
use crate::event::{ChildLink, Event, OperationKey};
use crate::options::{CancelOptions, OnParentCancel, OnParentClose};
use crate::{RunId, serde_as_tuple};

#[derive(Clone, Debug)]
pub(super) struct Child {
    pub started_by: OperationKey,
    pub policy: OnParentClose,
}

serde_as_tuple!(Child { started_by, policy });

/// A child that is canceled as soon as its parent is.
#[derive(Clone, Debug)]
pub(super) struct Follower {
    pub started_by: OperationKey,
    pub policy: OnParentCancel,
}

serde_as_tuple!(Follower { started_by, policy });

impl Run {
    /// Remembers a child, unless its policies are to leave it alone.
    pub(super) fn add_child(&mut self, link: &ChildLink) {
        let started_by = link.started_by;
        if link.on_parent_close != OnParentClose::Leave {
            let policy = link.on_parent_close;
            self.children
                .insert(link.run.clone(), Child { started_by, policy });
        }
        if link.on_parent_cancel != OnParentCancel::Leave {
            let policy = link.on_parent_cancel;
            self.followers
                .insert(link.run.clone(), Follower { started_by, policy });
        }
    }

    pub(super) fn remove_child(&mut self, id: &RunId) {
        self.children.remove(id);
        self.followers.remove(id);
        self.stop_waiting_for_child(id);
    }

    fn stop_waiting_for_child(&mut self, id: &RunId) {
        let Some(starter) = self.stopping_children.remove(id) else {
            return;
        };
        self.maybe_ready.push_back(starter);
        if self.stopping_children.is_empty() {
            self.maybe_ready.extend(self.threads.keys());
        }
    }

    /// Returns the operation that started a child, if the run remembers the child.
    pub(super) fn child_started_by(&self, id: &RunId) -> Option<OperationKey> {
        if let Some(child) = self.children.get(id) {
            return Some(child.started_by);
        }
        Some(self.followers.get(id)?.started_by)
    }

    /// Returns the children that the run remembers.
    pub(super) fn child_links(&self) -> Vec<ChildLink> {
        let mut links = BTreeMap::new();
        let left_alone = |run: &RunId, started_by| ChildLink {
            run: run.clone(),
            started_by,
            on_parent_close: OnParentClose::Leave,
            on_parent_cancel: OnParentCancel::Leave,
        };
        for (id, child) in &self.children {
            let link = links.entry(id).or_insert(left_alone(id, child.started_by));
            link.on_parent_close = child.policy;
        }
        for (id, follower) in &self.followers {
            let link = links
                .entry(id)
                .or_insert(left_alone(id, follower.started_by));
            link.on_parent_cancel = follower.policy;
        }
        links.into_values().collect()
    }

    /// Forgets all children, and cancels those that are not in `kept`.
    pub(super) fn cancel_children_except(&mut self, kept: &BTreeMap<RunId, Child>) {
        self.followers.clear();
        self.stopping_children.clear();
        for (id, child) in std::mem::take(&mut self.children) {
            if kept.contains_key(&id) {
                continue;
            }
            let options = CancelOptions {
                force: child.policy == OnParentClose::ForceCancel,
                reason: Some(format!("its parent `{}` closed", self.key.id)),
                ..CancelOptions::default()
            };
            self.add_to_outbox(&id, Command::Cancel(options), None);
        }
    }

    /// Tells a child to resume. If the child's start was dropped, this sends the start again.
    pub(super) fn revive_child(&mut self, link: &ChildLink) {
        self.add_child(link);
        let unsent = self.unsent.remove(&link.run).unwrap_or_default();
        let started_by = Some(link.started_by);
        if unsent.first().and_then(|start| start.operation_key) != started_by {
            self.add_to_outbox(&link.run, Command::Revive, started_by);
            return;
        }
        for entry in unsent {
            self.add_to_outbox(&entry.to, entry.command, entry.operation_key);
        }
    }

    pub(super) fn apply_start_dropped(&mut self, child: &RunId, numbers: &[u64]) {
        let mut entries = Vec::new();
        for number in numbers {
            entries.extend(self.outbox.remove(number));
        }
        entries.retain(|entry| !entry.cancels_child() && !matches!(entry.command, Command::Revive));
        let started_by = entries.first().and_then(|start| start.operation_key);
        if started_by == self.child_started_by(child) {
            self.stop_waiting_for_child(child);
        }
        // Otherwise a later incarnation has begun, and nothing can revive the child.
        if self.is_closed() || self.cancel.is_some() {
            self.unsent.insert(child.clone(), entries);
        }
    }
}

impl Change<'_> {
    /// Drops a child's start if this run has canceled the child since, together with the entries
    /// between the two. Returns how many entries it dropped.
    ///
    /// `numbers` are all the entries for that child, in order, and none may be on its way. The
    /// cancel is still delivered, because an earlier try of the start may have arrived.
    pub fn drop_canceled_start(&mut self, numbers: impl Iterator<Item = u64>) -> usize {
        let mut entries = numbers.filter_map(|number| self.outbox.get_key_value(&number));
        let Some((&first, start)) = entries.next() else {
            return 0;
        };
        if !matches!(start.command, Command::Start(_)) || self.has_old_readers {
            return 0;
        }
        let mut dropped = vec![first];
        // How many entries come before the last cancel, unless a revival has followed that cancel.
        let mut before_cancel = None;
        for (&number, entry) in entries {
            if entry.cancels_child() {
                before_cancel = Some(dropped.len());
            } else if matches!(entry.command, Command::Revive) {
                before_cancel = None;
            } else if matches!(entry.command, Command::Start(_)) {
                break;
            }
            dropped.push(number);
        }
        let Some(count) = before_cancel else { return 0 };
        dropped.truncate(count);
        self.emit(Event::StartDropped {
            child: start.to.clone(),
            entries: dropped,
        });
        self.close_if_done();
        count
    }
}

#[cfg(test)]
mod tests {
    use crate::Json;
    use crate::guest::Request;
    use crate::run::test_run::request::{child, complete, step};
    use crate::run::test_run::{LINEAGE, TestRun, key};

    /// The run has three children, one for each policy, and waits for the step `key(0, 3)`.
    fn with_children() -> TestRun {
        let mut test = TestRun::new("plain");
        test.turn([
            child(r#"{"id": "a"}"#),
            child(r#"{"id": "b", "on_parent_close": "force_cancel"}"#),
            child(r#"{"id": "c", "on_parent_close": "leave"}"#),
            step("x"),
        ]);
        assert_eq!(test.deliver(), ["start a", "start b", "start c"]);
        test
    }

    #[test]
    fn each_child_follows_its_policy_when_the_parent_completes() {
        let mut test = with_children();
        test.succeed_step(key(0, 3));
        test.turn([complete()]);
        assert_eq!(test.deliver(), ["cancel a", "force-cancel b"]);
    }

    #[test]
    fn a_child_that_has_closed_is_not_canceled() {
        let mut test = with_children();
        let child = "a".parse().unwrap();
        test.change()
            .take_reply(&child, LINEAGE, key(0, 0), Ok(Json::null()));
        test.force_cancel();
        assert_eq!(test.deliver(), ["force-cancel b"]);
    }

    #[test]
    fn a_resumed_parent_revives_its_children_and_cancels_them_again_when_it_closes() {
        let mut test = with_children();
        test.force_cancel();
        test.deliver();
        test.change().resume().unwrap();
        assert_eq!(test.deliver(), ["revive a", "revive b", "revive c"]);
        test.force_cancel();
        assert_eq!(test.deliver(), ["cancel a", "force-cancel b"]);
    }

    #[test]
    fn a_reset_cancels_only_the_children_that_it_undoes() {
        let mut test = with_children();
        test.succeed_step(key(0, 3));
        test.turn([child(r#"{"id": "d"}"#), step("y")]);
        test.deliver();
        test.reset(r#"{"step": "work_1"}"#).unwrap();
        assert_eq!(
            test.deliver(),
            ["cancel d", "revive a", "revive b", "revive c"]
        );
    }

    /// Tries to drop each child's start, as the engine does before it sends one.
    fn drop_starts(test: &mut TestRun) {
        for child in ["a", "b"] {
            let mut outbox = test.run.outbox().clone();
            outbox.retain(|_, entry| entry.to.as_str() == child);
            test.change().drop_canceled_start(outbox.into_keys());
        }
    }

    /// The outbox has the start of `a`, a message to it, and the start of the detached `b`.
    fn with_unsent_children() -> TestRun {
        let mut test = TestRun::new("plain");
        let send = Request::Send {
            run: Some("a".into()),
            channel: "in".into(),
            message: "1".into(),
            options: "{}".into(),
        };
        test.turn([
            child(r#"{"id": "a"}"#),
            send,
            child(r#"{"id": "b", "on_parent_close": "leave"}"#),
            step("x"),
        ]);
        test
    }

    #[test]
    fn a_closed_run_drops_its_unsent_starts_and_a_resume_sends_them_again() {
        let mut test = with_unsent_children();
        drop_starts(&mut test);
        assert_eq!(test.run.outbox().len(), 3);
        test.force_cancel();
        drop_starts(&mut test);
        assert_eq!(test.deliver(), ["start b", "cancel a"]);
        test.resume_with_children().unwrap();
        assert_eq!(test.deliver(), ["start a", "send a", "revive b"]);
    }

    #[test]
    fn a_reset_sends_the_dropped_starts_of_the_children_that_it_keeps() {
        let mut test = with_unsent_children();
        test.succeed_step(key(0, 3));
        test.turn([step("y")]);
        test.force_cancel();
        drop_starts(&mut test);
        test.deliver();
        test.reset(r#"{"step": "work_1"}"#).unwrap();
        assert_eq!(test.deliver(), ["start a", "send a", "revive b"]);
    }

    #[test]
    fn a_start_is_kept_if_the_run_was_resumed_or_an_old_daemon_is_alive() {
        let mut resumed = with_unsent_children();
        resumed.force_cancel();
        resumed.resume_with_children().unwrap();
        let mut shared = with_unsent_children();
        shared.force_cancel();
        shared.run.set_old_readers(true);
        for mut test in [resumed, shared] {
            drop_starts(&mut test);
            assert_eq!(test.deliver()[..2], ["start a", "send a"]);
        }
    }

    #[test]
    fn a_start_is_dropped_if_the_run_was_resumed_and_has_closed_again() {
        let mut test = with_unsent_children();
        test.force_cancel();
        test.resume_with_children().unwrap();
        test.force_cancel();
        drop_starts(&mut test);
        assert_eq!(test.deliver(), ["start b", "revive b", "cancel a"]);
        test.resume_with_children().unwrap();
        assert_eq!(test.deliver(), ["start a", "send a", "revive b"]);
    }

    #[test]
    fn a_canceled_run_does_not_wait_for_a_child_whose_start_it_has_dropped() {
        let mut test = TestRun::new("plain");
        test.turn([child(
            r#"{"id": "a", "on_parent_cancel": "cancel_and_wait"}"#,
        )]);
        test.cancel();
        assert!(test.ready_threads().is_empty());
        drop_starts(&mut test);
        assert_eq!(test.ready_threads(), [0]);
    }
}
