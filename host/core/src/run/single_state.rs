//! Reruns or cancels one state, such as a task of a graph, while the run's other threads go on.

use std::collections::{BTreeMap, BTreeSet};

use super::visits::visits;
use super::{Change, Phase, Run, StoppedChildren};
use crate::command::Target;
use crate::event::{End, Event, Recorded};
use crate::guest::Entry;
use crate::streams::Discard;
use crate::{Error, Json, Name, Result, ThreadId, kind, reason};

impl Run {
    /// Returns the threads that are in a state, with those that have failed there.
    pub fn threads_in(&self, state: &Name) -> Vec<ThreadId> {
        let entry = Entry::State(state.clone());
        let threads = self.threads.iter();
        threads
            .filter(|(_, thread)| thread.entry == entry)
            .map(|(&id, _)| id)
            .collect()
    }

    /// Returns the thread and input of each visit that an operator has ended, and not entered again.
    fn canceled_visits(
        &self,
        state: &Name,
        history: &[Recorded],
    ) -> Result<BTreeMap<ThreadId, Json>> {
        let mut canceled = BTreeSet::new();
        for recorded in history {
            if let Event::Ended { thread, end } = &recorded.event
                && *end == End::Abandoned
            {
                canceled.insert(*thread);
            } else if let Event::Entered {
                state: entered,
                from: None,
                ..
            } = &recorded.event
                && entered == state
            {
                canceled.clear();
            } else if let Event::Reset { .. } = recorded.event {
                // A reset may have undone a visit, or its cancel.
                canceled.clear();
            }
        }
        let mut inputs = BTreeMap::new();
        for visit in visits(history, state) {
            if canceled.contains(&visit.thread) {
                inputs.insert(visit.thread, visit.input.clone());
            }
        }
        if !inputs.is_empty() {
            return Ok(inputs);
        }
        Err(Error::conflict(format!(
            "run `{}` has no open, failed or canceled `{state}`; to run that and all that follows \
             it, use `override --start {state}`",
            self.key.id
        ))
        .because(reason::NOT_WAITING))
    }

    fn is_paused(&self) -> bool {
        let failure = self.failure.as_ref();
        self.phase == Phase::Suspended && failure.is_some_and(|why| why.kind == kind::PAUSED)
    }
}

impl Change<'_> {
    /// Ends each thread in a state, and enters the state again with the same input. If the run has
    /// stopped, and nobody has paused it, it resumes. `history` is needed only if no thread is in
    /// the state.
    pub fn rerun_state(
        &mut self,
        state: &Name,
        history: &[Recorded],
        mut stopped: StoppedChildren,
    ) -> Result<()> {
        let threads = self.threads_in(state);
        let mut inputs: BTreeMap<ThreadId, Json> = threads
            .iter()
            .map(|id| (*id, self.threads[id].input.clone()))
            .collect();
        if inputs.is_empty() {
            inputs = self.canceled_visits(state, history)?;
        }
        let resumes = self.is_closed() || (self.phase == Phase::Suspended && !self.is_paused());
        let mut retry = None;
        if resumes {
            retry = self.check_resumable(&threads)?;
        }
        if self.is_canceling() {
            return Err(Error::conflict(format!(
                "run `{}` is canceling; wait until it has closed",
                self.key.id
            )));
        }

        self.discard(&Discard::Threads(inputs.keys().copied().collect()));
        for &thread in &threads {
            self.end_thread(thread, End::Abandoned);
        }
        if resumes {
            stopped.leave_those_of(&threads);
            self.emit_resumed(retry, stopped);
        }
        for input in inputs.into_values() {
            let state = state.clone();
            self.enter_state(Target { state, input }, None);
        }
        Ok(())
    }

    /// Ends each thread in a state, without telling its code. A run that has failed stays so until
    /// it is resumed.
    pub fn cancel_state(&mut self, state: &Name) -> Result<()> {
        let id = &self.key.id;
        if matches!(self.outcome(), Some(Ok(_))) {
            self.require_open("change it")?;
        }
        let threads = self.threads_in(state);
        if threads.is_empty() {
            return Err(Error::conflict(format!(
                "run `{id}` has no open or failed `{state}`; `reprise stack` shows its states"
            ))
            .because(reason::NOT_WAITING));
        }
        // With no thread left, the run would pass for a success.
        let states = self.threads.values().filter(|thread| thread.call.is_none());
        if states.count() == threads.len() && self.completions.is_empty() {
            return Err(Error::conflict(format!(
                "`{state}` is all that run `{id}` has left; cancel the run, or use `override \
                 --cancel --start` to go on elsewhere"
            )));
        }
        for thread in threads {
            self.end_thread(thread, End::Abandoned);
        }
        self.close_if_done();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::run::StepAction;
    use crate::run::test_run::request::{complete, fail, step};
    use crate::run::test_run::{TestRun, key, name};
    use crate::{Status, ThreadId};

    /// Thread 0 is in `s` and thread 1 in `t`, and each waits for a step.
    fn two_branches() -> TestRun {
        let mut test = TestRun::new("gated");
        test.change().admit().unwrap();
        test.override_with(r#"{"start": [{"state": "t", "input": 7}]}"#)
            .unwrap();
        test.turn_of(0, [step("a")]);
        test.turn_of(1, [step("b")]);
        test
    }

    fn assert_only_t_begins_again(test: &TestRun) {
        assert_eq!(test.run.status(), Status::Running);
        assert_eq!(test.run.step_action(key(0, 0)), StepAction::Run(1));
        assert_eq!(test.run.step_action(key(1, 0)), StepAction::Stop);
        assert_eq!(test.ready_threads(), [2]);
        assert_eq!(test.run.threads()[&ThreadId::new(2)].input.as_str(), "7");
    }

    #[test]
    fn an_open_state_and_a_canceled_one_can_be_rerun() {
        let mut open = two_branches();
        open.rerun("t").unwrap();
        assert_only_t_begins_again(&open);

        let mut canceled = two_branches();
        canceled.change().cancel_state(&name("t")).unwrap();
        canceled.rerun("t").unwrap();
        assert_only_t_begins_again(&canceled);
    }

    #[test]
    fn a_rerun_resumes_a_failed_run_even_if_that_state_has_acted_on_its_failure() {
        let mut test = two_branches();
        test.fail_step(key(1, 0));
        test.turn_of(1, [step("undo")]);
        test.succeed_step(key(1, 1));
        test.turn_of(1, [fail(Some(0))]);
        assert!(test.change().resume().is_err());
        test.rerun("t").unwrap();
        assert_only_t_begins_again(&test);
    }

    #[test]
    fn a_failed_state_can_be_canceled_so_that_the_rest_resumes() {
        let mut test = two_branches();
        test.fail_step(key(1, 0));
        test.turn_of(1, [fail(Some(0))]);
        test.change().cancel_state(&name("t")).unwrap();
        assert_eq!(test.run.status(), Status::Failed);
        test.change().resume().unwrap();
        test.succeed_step(key(0, 0));
        test.turn_of(0, [complete()]);
        assert_eq!(test.run.status(), Status::Successful);
    }

    #[test]
    fn a_rerun_enters_every_visit_that_a_cancel_has_ended() {
        let mut test = two_branches();
        test.override_with(r#"{"start": [{"state": "t", "input": 8}]}"#)
            .unwrap();
        test.change().cancel_state(&name("t")).unwrap();
        test.rerun("t").unwrap();
        let threads = test.run.threads().values();
        let inputs: Vec<&str> = threads.map(|thread| thread.input.as_str()).collect();
        assert_eq!(inputs, ["null", "7", "8"]);
    }

    #[test]
    fn a_paused_run_stays_paused() {
        let mut test = two_branches();
        test.change().pause(None).unwrap();
        test.rerun("t").unwrap();
        assert_eq!(test.run.status(), Status::Resumable);
    }

    #[test]
    fn a_finished_state_is_not_rerun_and_the_last_one_is_not_canceled() {
        let mut test = two_branches();
        test.change().cancel_state(&name("t")).unwrap();
        let next_seq = test.run.next_seq();
        assert!(test.change().cancel_state(&name("t")).is_err());
        assert!(test.change().cancel_state(&name("s")).is_err());
        assert_eq!(test.run.next_seq(), next_seq);

        test.rerun("t").unwrap();
        test.turn_of(2, [complete()]);
        assert!(test.rerun("t").is_err());
        test.cancel();
        assert!(test.rerun("s").is_err());
    }
}
