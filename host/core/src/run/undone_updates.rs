//! The updates that a reset undoes, although the run had acknowledged them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Change, Run};
use crate::event::{Call, End, Event, Recorded};
use crate::{Error, Failure, Limits, Name, Result, ThreadId, kind};

impl Run {
    /// Returns the updates that a reset to `history[point]` would undo, oldest first.
    ///
    /// These came from outside the run, and have either replied or not ended yet. An update that
    /// failed is left out, because its caller knows that.
    pub fn undone_updates(&self, history: &[Recorded], point: usize) -> Vec<Arc<Call>> {
        let kept: BTreeMap<&Name, &Call> = self
            .updates_in_effect(&history[..point])
            .into_values()
            .map(|call| (&call.name, &**call))
            .collect();
        let mut undone = Vec::new();
        for call in self.updates_in_effect(history).into_values() {
            // Calls are compared by name, because one that was reapplied has a new thread.
            let is_kept = kept
                .get(&call.name)
                .is_some_and(|kept| kept.handler == call.handler && kept.input == call.input);
            if !is_kept {
                undone.push(call.clone());
            }
        }
        undone
    }

    fn is_from_outside(&self, call: &Call) -> bool {
        let caller = call.caller.as_ref();
        caller.is_none_or(|caller| caller.run != self.key.id)
    }

    /// Returns the updates from outside that have not failed, and that no reset has undone.
    fn updates_in_effect<'a>(&self, history: &'a [Recorded]) -> BTreeMap<ThreadId, &'a Arc<Call>> {
        let mut updates = BTreeMap::new();
        for recorded in events_in_effect(history) {
            if let Event::Called { thread, call } = &recorded.event {
                if self.is_from_outside(call) {
                    updates.insert(*thread, call);
                }
            } else if let Event::Ended {
                thread,
                end: End::Failed(_),
            } = &recorded.event
            {
                updates.remove(thread);
            }
        }
        updates
    }
}

/// Returns the events that no reset has undone, in order.
fn events_in_effect(history: &[Recorded]) -> Vec<&Recorded> {
    let mut events = Vec::new();
    let mut rest = history;
    while let Some((last, earlier)) = rest.split_last() {
        events.push(last);
        rest = earlier;
        if let Event::Reset { to, .. } = last.event {
            rest = &earlier[..earlier.partition_point(|recorded| recorded.seq < to)];
        }
    }
    events.reverse();
    events
}

impl Change<'_> {
    /// Resets the run, and then queues the undone `updates` again under their own names.
    pub fn reset_and_reapply(
        &mut self,
        history: &[Recorded],
        point: usize,
        incarnation: u64,
        updates: &[Arc<Call>],
        limits: &Limits,
    ) -> Result<()> {
        if updates.len() > limits.backlog {
            return Err(Error::conflict(format!(
                "{} updates to reapply are over the limit `backlog` of {}; reset to a later \
                 point, or raise it under [limits]",
                updates.len(),
                limits.backlog
            )));
        }
        // A caller that still waits must not repeat an update which is about to run again.
        let message = format!(
            "run `{}` was reset before the update ended, and runs the update again; do not \
             repeat the call",
            self.key.id
        );
        let mut open_updates = Vec::new();
        for (&id, thread) in &self.threads {
            if let Some(call) = &thread.call
                && self.is_from_outside(call)
            {
                open_updates.push(id);
            }
        }
        self.fail_calls(open_updates, &Failure::new(kind::CONFLICT, message));

        self.reset(history, point, incarnation)?;
        for call in updates {
            self.accept_call(Call {
                caller: None,
                ..Call::clone(call)
            });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::run::test_run::TestRun;
    use crate::run::test_run::request::{call, complete, dead_end, fail, receive};

    const REAPPLY: &str = r#"{"reapply_updates": true}"#;

    /// `add` has replied, `add_1` has failed, and `add_2` waits for its own inline call.
    fn with_updates() -> TestRun {
        let mut test = TestRun::new("actor");
        test.turn([dead_end()]);
        for request in [complete(), fail(None), call(None, "add")] {
            test.call_update().unwrap();
            test.turn([request]);
        }
        test.turn([receive()]);
        test
    }

    fn thread_names(test: &TestRun) -> Vec<String> {
        let threads = test.run.view(None).threads.into_iter();
        threads.map(|thread| thread.name.to_string()).collect()
    }

    #[test]
    fn a_reset_names_each_acknowledged_update_that_it_drops_once() {
        let mut test = with_updates();
        assert_eq!(test.reset("{}").unwrap(), ["add", "add_2"]);
        assert_eq!(thread_names(&test), ["s"]);
        assert!(test.reset("{}").unwrap().is_empty());
    }

    #[test]
    fn repeated_resets_reapply_each_update_once() {
        let mut test = with_updates();
        for _ in 0..2 {
            test.reset(REAPPLY).unwrap();
            assert_eq!(thread_names(&test), ["s", "add", "add_2"]);
            test.turn([dead_end()]);
            test.turn([complete()]);
        }
    }

    #[test]
    fn an_update_from_before_the_reset_point_runs_again_and_is_not_reapplied() {
        let mut test = TestRun::new("actor");
        test.call_update().unwrap();
        test.turn([dead_end()]);
        test.turn([complete()]);
        assert!(test.reset(REAPPLY).unwrap().is_empty());
        assert_eq!(thread_names(&test), ["s", "add"]);
    }

    #[test]
    fn more_updates_than_the_backlog_holds_are_refused() {
        let mut test = with_updates();
        test.limits.backlog = 1;
        let next_seq = test.run.next_seq();
        assert!(test.reset(REAPPLY).is_err());
        assert_eq!(test.run.next_seq(), next_seq);
    }
}
