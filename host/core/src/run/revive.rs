//! Resumes a run's children together with the run.
//!
//! `Resumed` itself revives the children that an open operation waits for. This file has the
//! others: a child that an earlier state started, and one whose failure the code has not seen.

use std::collections::{BTreeMap, BTreeSet};

use super::{Change, OpenOperation, Run};
use crate::command::Command;
use crate::event::{Action, ChildLink, End, Event, OperationKey, Recorded};
use crate::operation::Operation;
use crate::options::{OnParentCancel, OnParentClose};
use crate::{Failure, RunId, Status, ThreadId, kind};

/// The children that a closed run has canceled. A closed run does not remember them, so they are
/// found in its history.
#[derive(Default)]
pub struct StoppedChildren {
    children: BTreeMap<RunId, ChildLink>,
    is_canceling: bool,
    is_closed: bool,
}

impl StoppedChildren {
    /// Reads the next event of the run's current incarnation.
    pub fn read(&mut self, recorded: &Recorded) {
        match &recorded.event {
            Event::Turn {
                thread, actions, ..
            } => {
                for action in actions {
                    if let Action::Start(id, operation) = action
                        && let Some(link) =
                            ChildLink::of(OperationKey::new(*thread, *id), operation)
                    {
                        self.add(link);
                    }
                }
            }
            Event::ChildRevived(link) => self.add(link.clone()),
            Event::ChildClosed(child) => {
                let got_cancel = self.children.get(child).is_some_and(|link| {
                    self.is_canceling && link.on_parent_cancel != OnParentCancel::Leave
                });
                if !got_cancel {
                    self.children.remove(child);
                }
            }
            Event::CancelRequested(_) => self.is_canceling = true,
            Event::Closed { .. } => self.is_closed = true,
            Event::Resumed { .. } if self.is_closed => {
                self.is_canceling = false;
                self.is_closed = false;
            }
            // An override has ended the closed run's work, so its children stay canceled.
            Event::Ended {
                end: End::Abandoned,
                ..
            } if self.is_closed => self.children.clear(),
            Event::Reset { run, .. } => {
                *self = Self::default();
                for link in run.child_links() {
                    self.add(link);
                }
            }
            // No other event starts, stops or revives a child.
            _ => {}
        }
    }

    /// Leaves canceled the children that these threads have started.
    pub(super) fn leave_those_of(&mut self, threads: &[ThreadId]) {
        self.children
            .retain(|_, link| !threads.contains(&link.started_by.thread));
    }

    fn add(&mut self, link: ChildLink) {
        if link.on_parent_close != OnParentClose::Leave
            || link.on_parent_cancel != OnParentCancel::Leave
        {
            self.children.insert(link.run.clone(), link);
        }
    }
}

impl Change<'_> {
    /// Call this before `Resumed`. A request for a child's reply then follows the child's revival.
    pub(super) fn revive_for_resume(&mut self, stopped: StoppedChildren) {
        for link in stopped.children.into_values() {
            let key = link.started_by;
            let is_awaited = self.open_operation(key).is_some() || self.has_unseen_failure(key);
            if !is_awaited && !self.has_old_readers {
                self.emit(Event::ChildRevived(link));
            }
        }
    }

    /// Call this before `Reset`, which makes the run `past`. `history` is the whole incarnation.
    pub(super) fn revive_for_reset(&mut self, past: &mut Run, history: &[Recorded]) {
        let mut stopped = StoppedChildren::default();
        for recorded in history {
            stopped.read(recorded);
        }
        for link in past.child_links() {
            if past.open_operation(link.started_by).is_some() {
                continue;
            }
            let got_cancel =
                self.cancel.is_some() && link.on_parent_cancel != OnParentCancel::Leave;
            if stopped.children.get(&link.run) != Some(&link) {
                // The child has closed since the reset point, and will not reply again.
                past.remove_child(&link.run);
            } else if (self.is_closed() || got_cancel) && !self.has_old_readers {
                self.emit(Event::ChildRevived(link));
            }
        }
        let mut unsent = self.unsent.clone();
        unsent.retain(|_, entries| {
            let started_by = entries.first().and_then(|start| start.operation_key);
            started_by.is_some_and(|key| past.open_operation(key).is_some())
        });
        past.unsent = unsent;
    }

    /// Call this after `Resumed`. Another run that failed may have been resumed since, so the
    /// operations whose failures the code has not seen wait for that run's present outcome.
    pub(super) fn reopen_failed_waits(&mut self, was_canceled: bool) {
        if self.has_old_readers {
            return;
        }
        let mut events = Vec::new();
        for (&id, thread) in &self.threads {
            for unseen in &thread.unseen {
                let Err(failure) = &unseen.outcome else {
                    continue;
                };
                let revives = match thread.started_operation(unseen.operation).map(|op| &**op) {
                    Some(Operation::Child { options, .. }) if !may_be_refusal(failure) => {
                        was_canceled && options.on_parent_cancel != OnParentCancel::Leave
                    }
                    Some(Operation::AwaitRun { .. }) => false,
                    Some(_) | None => continue,
                };
                events.push(Event::Reopened {
                    operation_key: OperationKey::new(id, unseen.operation),
                    revives,
                });
            }
        }
        for event in events {
            self.emit(event);
        }
    }
}

/// If a start was refused, the run with that id is not the child.
fn may_be_refusal(failure: &Failure) -> bool {
    [kind::CONFLICT, kind::INVALID, kind::NOT_FOUND].contains(&failure.kind.as_str())
}

/// The closed children that a run may still need: to revive them, or to read their outcomes.
pub enum ChildrenInUse {
    All,
    /// Those of these runs that did not succeed.
    Unsuccessful(BTreeSet<RunId>),
}

impl ChildrenInUse {
    pub fn includes(&self, child: &Run) -> bool {
        match self {
            Self::All => true,
            Self::Unsuccessful(ids) => {
                child.status() != Status::Successful && ids.contains(&child.key.id)
            }
        }
    }
}

impl Run {
    pub fn children_in_use(&self) -> ChildrenInUse {
        if matches!(
            self.status(),
            Status::Resumable | Status::Failed | Status::Canceled
        ) {
            return ChildrenInUse::All;
        }
        // A run that has succeeded has no threads.
        let mut ids = BTreeSet::new();
        let turns = self.threads.values().flat_map(|thread| &thread.journal);
        for action in turns.flat_map(|turn| &turn.actions) {
            if let Action::Start(_, operation) = action {
                ids.extend(operation.run().cloned());
            }
        }
        ChildrenInUse::Unsuccessful(ids)
    }

    pub(super) fn has_unseen_failure(&self, key: OperationKey) -> bool {
        let Some(thread) = self.threads.get(&key.thread) else {
            return false;
        };
        let mut unseen = thread.unseen.iter();
        unseen.any(|unseen| unseen.operation == key.operation && unseen.outcome.is_err())
    }

    pub(super) fn apply_reopened(&mut self, key: OperationKey, revives: bool) {
        let Some(thread) = self.threads.get_mut(&key.thread) else {
            return;
        };
        let Some(operation) = thread.started_operation(key.operation).cloned() else {
            return;
        };
        let Some(other) = operation.run() else { return };
        thread.take_unseen(key.operation);
        let open = OpenOperation::new(operation.clone(), self.time);
        thread.operations.insert(key.operation, open);
        self.reindex_operation(key);

        if let Some(link) = ChildLink::of(key, &operation) {
            if revives {
                self.revive_child(&link);
                return;
            }
            self.add_child(&link);
        }
        self.add_to_outbox(other, Command::Watch, Some(key));
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::{Ending, Request};
    use crate::run::test_run::request::{child, complete, fail, receive, step};
    use crate::run::test_run::{LINEAGE, TestRun, key, woken_by};
    use crate::{Failure, Json, OperationId, Status, kind};

    fn await_run(id: &str) -> Request {
        Request::AwaitRun { run: id.into() }
    }

    fn fail_as_canceled(cause: u64) -> Request {
        Request::End(Ending::Failed(Failure {
            cause: Some(OperationId::new(cause)),
            ..Failure::new(kind::CANCELED, "the run was canceled")
        }))
    }

    /// The first state has started the children `a` and `detached`. Thread 1 has not begun.
    fn after_a_state_with_children() -> TestRun {
        let mut test = TestRun::new("plain");
        test.turn([
            child(r#"{"id": "a"}"#),
            child(r#"{"id": "detached", "on_parent_close": "leave"}"#),
            Request::End(Ending::GoTo(vec![("s".into(), "null".into())])),
        ]);
        test.deliver();
        test
    }

    #[test]
    fn a_resume_revives_the_child_of_an_earlier_state_before_it_awaits_that_child() {
        let mut test = after_a_state_with_children();
        test.turn([await_run("a")]);
        test.deliver();
        for _ in 0..2 {
            test.force_cancel();
            assert_eq!(test.deliver(), ["cancel a"]);
            test.resume_with_children().unwrap();
            assert_eq!(test.deliver(), ["revive a", "watch a"]);
        }
    }

    #[test]
    fn a_child_that_closed_by_itself_is_not_revived() {
        let mut test = after_a_state_with_children();
        test.close_child_as_canceled("a", key(0, 0));
        test.turn([fail(None)]);
        test.resume_with_children().unwrap();
        assert_eq!(test.deliver(), [""; 0]);
    }

    #[test]
    fn a_reset_revives_the_child_of_an_earlier_state() {
        let mut test = after_a_state_with_children();
        test.turn([step("x")]);
        test.force_cancel();
        test.deliver();
        test.reset(r#"{"step": "work"}"#).unwrap();
        assert_eq!(test.deliver(), ["revive a"]);
    }

    #[test]
    fn after_a_reset_a_cancel_does_not_wait_for_a_child_that_has_closed() {
        let mut test = TestRun::new("plain");
        test.turn([
            child(r#"{"id": "a", "on_parent_cancel": "cancel_and_wait"}"#),
            Request::End(Ending::GoTo(vec![("s".into(), "null".into())])),
        ]);
        test.turn([step("x")]);
        test.deliver();
        test.close_child_as_canceled("a", key(0, 0));
        test.reset(r#"{"step": "work"}"#).unwrap();
        test.turn([step("x")]);
        test.cancel();
        assert_eq!(test.ready_threads(), [1]);
    }

    #[test]
    fn children_stay_canceled_after_an_override() {
        let mut test = after_a_state_with_children();
        test.force_cancel();
        test.override_with(r#"{"cancel": true, "start": [{"state": "s"}]}"#)
            .unwrap();
        test.turn([fail(None)]);
        test.deliver();
        test.resume_with_children().unwrap();
        assert_eq!(test.deliver(), [""; 0]);
    }

    #[test]
    fn a_run_that_failed_with_another_run_s_cancel_waits_for_that_run_again() {
        for (request, expected) in [
            (child(r#"{"id": "a"}"#), "revive a"),
            (await_run("a"), "watch a"),
        ] {
            let mut test = TestRun::new("plain");
            test.turn([request]);
            test.deliver();
            test.close_child_as_canceled("a", key(0, 0));
            test.turn([fail_as_canceled(0)]);
            assert_eq!(test.run.status(), Status::Failed);

            test.resume_with_children().unwrap();
            assert_eq!(test.deliver(), [expected]);
            assert!(test.ready_threads().is_empty());
            let other = "a".parse().unwrap();
            test.change()
                .take_reply(&other, LINEAGE, key(0, 0), Ok(Json::null()));
            assert_eq!(
                woken_by(&test.turn([complete()])),
                Some((0, Ok(Json::null())))
            );
        }
    }

    #[test]
    fn a_paused_run_asks_again_for_a_failure_that_it_has_not_seen() {
        let mut test = TestRun::new("plain");
        test.turn([child(r#"{"id": "a"}"#)]);
        test.deliver();
        test.change().pause(None).unwrap();
        test.close_child_as_canceled("a", key(0, 0));
        test.resume_with_children().unwrap();
        assert_eq!(test.deliver(), ["watch a"]);
        assert!(test.ready_threads().is_empty());
    }

    #[test]
    fn a_resume_revives_a_child_to_which_the_cancel_was_passed_on() {
        let mut test = TestRun::new("plain");
        test.turn([child(
            r#"{"id": "a", "on_parent_cancel": "cancel_and_wait"}"#,
        )]);
        test.cancel();
        test.deliver();
        test.close_child_as_canceled("a", key(0, 0));
        test.turn([fail(None)]);
        assert_eq!(test.run.status(), Status::Canceled);
        test.resume_with_children().unwrap();
        assert_eq!(test.deliver(), ["revive a"]);
    }

    #[test]
    fn a_parent_needs_a_closed_child_while_it_can_be_resumed() {
        let mut failed_child = TestRun::new("plain");
        failed_child.turn([fail(None)]);
        let mut parent = TestRun::new("plain");
        parent.turn([receive()]);
        assert!(!parent.run.children_in_use().includes(&failed_child.run));
        parent.change().pause(None).unwrap();
        assert!(parent.run.children_in_use().includes(&failed_child.run));
    }
}
