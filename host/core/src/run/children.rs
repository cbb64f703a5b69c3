//! What happens to a run's children when the run closes or is replaced.

use std::collections::BTreeMap;

use super::Run;
use crate::command::Command;
use crate::event::OperationKey;
use crate::options::{CancelOptions, OnParentClose};
use crate::{RunId, serde_as_tuple};

#[derive(Clone, Debug)]
pub(super) struct Child {
    pub started_by: OperationKey,
    pub policy: OnParentClose,
}

serde_as_tuple!(Child { started_by, policy });

impl Run {
    /// Remembers a child, unless its policy is to be left alone.
    pub(super) fn add_child(
        &mut self,
        id: &RunId,
        started_by: OperationKey,
        policy: OnParentClose,
    ) {
        if policy != OnParentClose::Leave {
            self.children
                .insert(id.clone(), Child { started_by, policy });
        }
    }

    /// Forgets all children, and cancels those that are not in `kept`.
    pub(super) fn cancel_children_except(&mut self, kept: &BTreeMap<RunId, Child>) {
        for (id, child) in std::mem::take(&mut self.children) {
            if kept.contains_key(&id) {
                continue;
            }
            let options = CancelOptions {
                force: child.policy == OnParentClose::ForceCancel,
                reason: Some(format!("its parent `{}` closed", self.key.id)),
            };
            self.add_to_outbox(&id, Command::Cancel(options), None);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::Json;
    use crate::command::Command;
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
        assert_eq!(deliver(&mut test), ["start a", "start b", "start c"]);
        test
    }

    /// Empties the outbox, and describes each entry.
    fn deliver(test: &mut TestRun) -> Vec<String> {
        let mut described = Vec::new();
        for (number, entry) in test.run.outbox().clone() {
            let verb = match entry.command {
                Command::Start(_) => "start",
                Command::Cancel(options) if options.force => "force-cancel",
                Command::Cancel(_) => "cancel",
                Command::Revive => "revive",
                other => panic!("unexpected {other:?}"),
            };
            described.push(format!("{verb} {}", entry.to));
            test.change().delivered(number, None);
        }
        described
    }

    #[test]
    fn each_child_follows_its_policy_when_the_parent_completes() {
        let mut test = with_children();
        test.succeed_step(key(0, 3));
        test.turn([complete()]);
        assert_eq!(deliver(&mut test), ["cancel a", "force-cancel b"]);
    }

    #[test]
    fn a_child_that_has_closed_is_not_canceled() {
        let mut test = with_children();
        let child = "a".parse().unwrap();
        test.change()
            .take_reply(&child, LINEAGE, key(0, 0), Ok(Json::null()));
        test.force_cancel();
        assert_eq!(deliver(&mut test), ["force-cancel b"]);
    }

    #[test]
    fn a_resumed_parent_revives_its_children_and_cancels_them_again_when_it_closes() {
        let mut test = with_children();
        test.force_cancel();
        deliver(&mut test);
        test.change().resume().unwrap();
        assert_eq!(deliver(&mut test), ["revive a", "revive b", "revive c"]);
        test.force_cancel();
        assert_eq!(deliver(&mut test), ["cancel a", "force-cancel b"]);
    }

    #[test]
    fn a_reset_cancels_only_the_children_that_it_undoes() {
        let mut test = with_children();
        test.succeed_step(key(0, 3));
        test.turn([child(r#"{"id": "d"}"#), step("y")]);
        deliver(&mut test);
        test.reset(r#"{"step": "work_1"}"#).unwrap();
        assert_eq!(
            deliver(&mut test),
            ["cancel d", "revive a", "revive b", "revive c"]
        );
    }
}
