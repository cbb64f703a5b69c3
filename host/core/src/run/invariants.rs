//! Debug assertions, so that a wrong decision fails at once and not at some later step.
//!
//! They check only the decisions of this process. Stored bytes must never cause a panic, so
//! [`Run::apply`] asserts nothing, and the assertions stay off for a run that was already
//! inconsistent when it was loaded.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;

use super::{Deadline, Phase, Progress, Run, Thread};
use crate::event::{Action, Event, OperationKey, Wake};
use crate::operation::Operation;
use crate::{Name, OperationId, Status, ThreadId};

/// A full check visits every thread and open operation, so checking each commit of a large run
/// would take quadratic time. Instead, each event pays for this many visits. A run with fewer
/// threads and operations than this is checked at every commit.
const VISITS_PER_EVENT: usize = 16;

/// A failed check holds a description of what is wrong.
type Check = Result<(), String>;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Assertions {
    /// This is always false in a release build.
    enabled: bool,
    /// The part of the last full check that later events have not paid for yet.
    unpaid_visits: usize,
}

impl Run {
    pub(super) fn enable_assertions_if_consistent(&mut self) {
        self.assertions.enabled = cfg!(debug_assertions) && self.check_invariants().is_ok();
    }

    /// Call this before the run takes over `stored`, which was built from stored events.
    pub(super) fn disable_assertions_if_inconsistent(&mut self, stored: &Self) {
        if self.assertions.enabled && stored.check_invariants().is_err() {
            self.assertions.enabled = false;
        }
    }

    pub(super) fn debug_assert_fits(&self, event: &Event) {
        debug_assert!(
            !self.assertions.enabled || self.fits(event),
            "a decision emitted an event that does not fit run `{}`, which is {:?}: {event:?}",
            self.key,
            self.phase
        );
    }

    pub(super) fn debug_assert_invariants(&mut self) {
        if !cfg!(debug_assertions) || !self.assertions.enabled {
            return;
        }
        let paid = self.changes.events.len() * VISITS_PER_EVENT;
        self.assertions.unpaid_visits = self.assertions.unpaid_visits.saturating_sub(paid);
        if self.assertions.unpaid_visits > 0 {
            return;
        }
        if let Err(problem) = self.check_invariants() {
            panic!(
                "run `{}` is inconsistent before event {}: {problem}",
                self.key, self.next_seq
            );
        }
        let threads = self.threads.values();
        let visits = threads.map(|thread| 1 + thread.operations.len() + thread.locks.len());
        self.assertions.unpaid_visits = visits.sum::<usize>() + self.channels.len();
    }

    /// Returns whether a decision may emit this event now.
    fn fits(&self, event: &Event) -> bool {
        let is_open = !self.is_closed();
        let has_begun = self.start_time.is_some();
        let has_thread = |id: &ThreadId| self.threads.contains_key(id);
        match event {
            // A caller would never get its reply if its call were dropped without an `Ended`.
            Event::Started(_) => !self.has_calls(),
            Event::Debounced(start) => {
                self.is_debouncing() && start.incarnation == self.start.incarnation
            }
            Event::BecameDue => self.is_delayed_with_key(),
            Event::Prioritized => !self.prioritized,
            Event::Reset { run, .. } => !self.has_calls() && run.key == self.key,
            Event::Closed { status, .. } => is_open && status.is_closed() && !self.has_calls(),
            Event::Began { thread } => {
                self.phase == Phase::Pending && !has_begun && *thread == self.next_thread
            }
            Event::Entered { thread, from, .. } => {
                is_open
                    && has_begun
                    && *thread == self.next_thread
                    && from.as_ref().is_none_or(has_thread)
            }
            Event::Called { thread, .. } => is_open && *thread == self.next_thread,
            Event::Turn {
                thread,
                wake,
                actions,
            } => self.is_next_wake(*thread, wake) && self.uses_next_ids(*thread, actions),
            Event::Ended { thread, .. } => has_thread(thread),
            Event::Stopped { thread, .. } => self
                .threads
                .get(thread)
                .is_some_and(|thread| thread.call.is_none() && thread.stopped.is_none()),
            // A send to the run itself is reported as finished even if its own turn canceled it.
            Event::Finished { operation_key, .. } => {
                self.open_operation(*operation_key).is_some()
                    || self.was_canceled_in_last_turn(*operation_key)
            }
            Event::TimerSkipped { operation_key } => self
                .open_operation(*operation_key)
                .is_some_and(|open| matches!(*open.operation, Operation::Timer { .. })),
            Event::AttemptFailed { operation_key, .. }
            | Event::Heartbeat { operation_key, .. }
            | Event::RanOnWorker { operation_key, .. } => {
                self.step_progress(*operation_key).is_some()
            }
            Event::Retrying { operation_key } => matches!(
                self.step_progress(*operation_key),
                Some(Progress::Backoff { .. } | Progress::Claimed { .. })
            ),
            Event::AttemptLost { operation_key } => matches!(
                self.step_progress(*operation_key),
                Some(Progress::Claimed { .. })
            ),
            Event::Claimed { operation_key, .. } => {
                self.phase == Phase::Running
                    && matches!(
                        self.step_progress(*operation_key),
                        Some(Progress::Ready { .. })
                    )
            }
            Event::Withdrawn { ticket } => self.revoked_tickets.contains(ticket),
            Event::Message { .. } | Event::Suspended(_) => is_open,
            Event::MessageDropped { message, .. } => *message < self.next_seq,
            Event::CallbackUsed(token) => self.has_callback_token(token),
            Event::ChildClosed(child) => self.child_started_by(child).is_some(),
            Event::ChildRevived(_) => !is_open || self.cancel.is_some(),
            Event::StartDropped { child, entries } => entries.iter().all(|number| {
                let entry = self.outbox.get(number);
                entry.is_some_and(|entry| entry.to == *child)
            }),
            Event::Reopened { operation_key, .. } => {
                is_open && self.has_unseen_failure(*operation_key)
            }
            Event::CancelRepeated { threads } => {
                self.is_canceling() && threads.iter().all(has_thread)
            }
            Event::FailureHookQueued { .. } => true,
            Event::FailureHookBlocked { entry, .. } | Event::FailureHookDropped { entry } => {
                let entry = self.outbox.get(entry);
                entry.is_some_and(|entry| entry.starts_failure_hook())
            }
            Event::Delivered(number) => self.outbox.contains_key(number),
            Event::Upgraded {
                version, threads, ..
            } => (is_open || *version == self.version) && threads.iter().all(has_thread),
            Event::CallCancelRequested { thread, .. } => self
                .threads
                .get(thread)
                .is_some_and(|thread| thread.call.is_some() && thread.has_begun()),
            Event::CancelRequested(_) => is_open && has_begun && self.cancel.is_none(),
            Event::Resumed { retry } => {
                !matches!(
                    self.phase,
                    Phase::Running | Phase::Closed(Status::Successful)
                ) && retry.is_none_or(|key| has_thread(&key.thread))
            }
            Event::ClockSetBack { deadlines, .. } => deadlines
                .iter()
                .all(|&(key, _)| self.open_operation(key).is_some()),
            Event::DeadlineRestored { operation_key } => self
                .open_operation(*operation_key)
                .is_some_and(|open| open.moved_deadline.is_some()),
            Event::Requeued => self.holds_slot(),
            Event::Readmitted => self.phase == Phase::Pending && self.requeue_time.is_some(),
            Event::Printed { .. } | Event::Watched(_) | Event::Overridden { .. } => true,
        }
    }

    fn has_calls(&self) -> bool {
        self.threads.values().any(|thread| thread.call.is_some())
    }

    fn is_next_wake(&self, thread: ThreadId, wake: &Wake) -> bool {
        let Some(next) = self.next_wake(thread) else {
            return false;
        };
        if let Wake::Begin { .. } = next.wake {
            // The seeds differ, because each turn generates its own.
            return matches!(wake, Wake::Begin { .. });
        }
        next.wake == *wake
    }

    fn uses_next_ids(&self, thread: ThreadId, actions: &[Action]) -> bool {
        let Some(thread) = self.threads.get(&thread) else {
            return false;
        };
        let mut expected = thread.next_operation;
        for action in actions {
            if let Action::Start(id, _) = action {
                if *id != expected {
                    return false;
                }
                expected = expected.next();
            }
        }
        true
    }

    fn was_canceled_in_last_turn(&self, key: OperationKey) -> bool {
        let thread = self.threads.get(&key.thread);
        let Some(turn) = thread.and_then(|thread| thread.journal.last()) else {
            return false;
        };
        turn.actions
            .iter()
            .any(|action| matches!(action, Action::Cancel(id) if *id == key.operation))
    }

    /// Returns `None` unless the operation is an open step.
    fn step_progress(&self, key: OperationKey) -> Option<&Progress> {
        let open = self.open_operation(key)?;
        open.operation.step()?;
        Some(&open.progress)
    }

    /// Checks that the parts of the run agree with each other. Each derived set must equal the
    /// value that is recomputed from the threads.
    pub(super) fn check_invariants(&self) -> Check {
        self.check_phase()?;
        self.check_counters()?;
        self.check_operation_indexes()?;
        self.check_locks()?;
        self.check_updates()?;
        for thread in self.threads.values() {
            check_receives(thread)?;
            self.check_local_caller(thread)?;
        }
        let has_empty_channel = self.channels.values().any(|unread| unread.is_empty());
        require(!has_empty_channel, "an empty channel must be removed")
    }

    fn check_phase(&self) -> Check {
        require(
            self.is_closed() == self.close_time.is_some(),
            "a run must have a close time exactly when it is closed",
        )?;
        require(
            self.requeue_time.is_none() || (self.start.gated && self.start_time.is_some()),
            "a requeued run must be gated, and must have begun",
        )?;
        require(
            !self.is_closed() || !self.has_calls(),
            "a closed run must have no calls",
        )?;
        match self.phase {
            Phase::Pending | Phase::Running => {
                require_equal("the phase", &self.phase, &self.active_phase())
            }
            Phase::Suspended => require(self.failure.is_some(), "a suspended run needs a failure"),
            Phase::Closed(status) => require(
                status.is_closed() && self.failure.is_none() == (status == Status::Successful),
                "a closed run must have a failure exactly when it did not succeed",
            ),
        }
    }

    /// A counter that is too low would give out an id for the second time.
    fn check_counters(&self) -> Check {
        require(
            self.next_thread < ThreadId::MAX && is_above_keys(self.next_thread, &self.threads),
            "the next thread id must be unused",
        )?;
        require(
            is_above_keys(self.next_outbox_number, &self.outbox),
            "the next outbox number must be unused",
        )?;
        for thread in self.threads.values() {
            let next = thread.next_operation;
            require(
                next < OperationId::MAX
                    && is_above_keys(next, &thread.operations)
                    && is_above_keys(next, &thread.locks)
                    && is_above_keys(next, &thread.received),
                "a thread's next operation id must be unused",
            )?;
        }
        Ok(())
    }

    fn check_operation_indexes(&self) -> Check {
        let mut deadlines = BTreeSet::new();
        let mut asks = BTreeSet::new();
        let mut hosted_steps = BTreeSet::new();
        for (key, open) in self.open_operations() {
            let is_ready = matches!(open.progress, Progress::Ready { .. });
            let step = open.operation.step();
            require(
                is_ready || step.is_some(),
                "only a step may be claimed or in a backoff",
            )?;
            if self.threads[&key.thread].stopped.is_some() {
                require(
                    open.due.is_none(),
                    "a stopped thread must have no deadlines",
                )?;
                continue;
            }
            require_equal("an operation's due time", &open.due, &open.deadline())?;
            if let Some(time) = open.due {
                deadlines.insert(Deadline { time, key });
            }
            if let Operation::Ask(_) = *open.operation {
                asks.insert(key);
            }
            if is_ready && step.is_some_and(|step| step.options.queue.is_none()) {
                hosted_steps.insert(key);
            }
        }
        require_equal("`deadlines`", &self.deadlines, &deadlines)?;
        require_equal("`asks`", &self.asks, &asks)?;
        require_equal("`hosted_steps`", &self.hosted_steps, &hosted_steps)
    }

    fn check_locks(&self) -> Check {
        let mut in_queues = Vec::new();
        for (name, queue) in &self.locks {
            require(!queue.is_empty(), "a free lock must be removed")?;
            for (index, &key) in queue.iter().enumerate() {
                require(
                    self.open_operation(key).is_some() == (index > 0),
                    "a lock must be granted to the first operation in its queue, and to no other",
                )?;
                in_queues.push((key, name));
            }
        }
        in_queues.sort();
        let mut in_threads = Vec::new();
        for (&thread_id, thread) in &self.threads {
            for (&id, name) in &thread.locks {
                in_threads.push((OperationKey::new(thread_id, id), name));
            }
        }
        require_equal("`locks`", &in_queues, &in_threads)
    }

    /// The reply to a call from this run itself must not finish any other operation.
    fn check_local_caller(&self, thread: &Thread) -> Check {
        let Some(caller) = thread.call.as_ref().and_then(|call| call.caller.as_ref()) else {
            return Ok(());
        };
        if caller.run != self.key.id {
            return Ok(());
        }
        let key = caller.operation_key;
        let has_started = match self.threads.get(&key.thread) {
            Some(calling_thread) => key.operation < calling_thread.next_operation,
            None => key.thread < self.next_thread,
        };
        let is_call = self
            .open_operation(key)
            .is_none_or(|open| matches!(*open.operation, Operation::Call { .. }));
        require(
            has_started && is_call,
            "a caller must be a call that has started",
        )
    }

    fn check_updates(&self) -> Check {
        // Thread ids increase, so their order is the order in which the calls were accepted.
        let mut queued = Vec::new();
        let mut updates_in_progress = 0;
        for (&id, thread) in &self.threads {
            let is_inline = thread.call.as_ref().is_some_and(|call| call.inline);
            if self.updating.contains(&id) {
                updates_in_progress += usize::from(!is_inline);
            } else if thread.call.is_some() {
                require(
                    !is_inline && !thread.has_begun(),
                    "a queued update must wait",
                )?;
                queued.push(id);
            }
        }
        require_equal(
            "`queued_updates`",
            &Vec::from(self.queued_updates.clone()),
            &queued,
        )?;
        require(
            updates_in_progress <= 1,
            "only one update may run at a time",
        )?;
        require(
            self.updating.iter().all(|id| self.threads.contains_key(id)),
            "`updating` must hold only live threads",
        )?;
        require(
            queued.is_empty() || self.start_time.is_none() || !self.updating.is_empty(),
            "the first queued update must begin when no update is in progress",
        )
    }
}

fn check_receives(thread: &Thread) -> Check {
    let mut receives = BTreeMap::<Name, BTreeSet<OperationId>>::new();
    for (&id, open) in &thread.operations {
        if let Operation::Receive { channel } = &*open.operation {
            receives.entry(channel.clone()).or_default().insert(id);
        }
    }
    require_equal("`receives`", &thread.receives, &receives)
}

fn is_above_keys<K: Ord, V>(next: K, map: &BTreeMap<K, V>) -> bool {
    map.last_key_value().is_none_or(|(last, _)| *last < next)
}

fn require(condition: bool, rule: &str) -> Check {
    if condition { Ok(()) } else { Err(rule.into()) }
}

fn require_equal<T: PartialEq + Debug>(what: &str, stored: &T, recomputed: &T) -> Check {
    if stored != recomputed {
        return Err(format!(
            "{what} is {stored:?}, but should be {recomputed:?}"
        ));
    }
    Ok(())
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use super::*;
    use crate::run::test_run::request::step;
    use crate::run::test_run::{TestRun, key};

    #[test]
    #[should_panic(expected = "does not fit")]
    fn emitting_an_event_that_does_not_fit_panics() {
        let mut test = TestRun::new("plain");
        test.change().emit(Event::Readmitted);
    }

    #[test]
    #[should_panic(expected = "`hosted_steps` is {}")]
    fn committing_a_wrong_derived_set_panics() {
        let mut test = TestRun::new("plain");
        test.turn([step("a")]);
        test.run.hosted_steps.clear();
        test.commit();
    }

    #[test]
    #[should_panic(expected = "does not fit")]
    fn a_loaded_run_is_checked_too() {
        let mut test = TestRun::new("plain");
        let mut loaded = test.load_from_history();
        loaded.at(test.now).emit(Event::Readmitted);
    }

    #[test]
    fn a_run_from_an_inconsistent_snapshot_does_not_panic() {
        let test = TestRun::new("plain");
        let mut loaded = test.run.clone();
        loaded.asks.insert(key(9, 9));
        loaded.mark_loaded();
        loaded.at(test.now).pause(None).unwrap();
        assert_eq!(loaded.take_changes().events.len(), 1);
    }

    #[test]
    fn a_large_run_is_not_checked_at_every_commit() {
        const STEPS: u64 = 2000;
        let mut test = TestRun::new("plain");
        test.turn((0..STEPS).map(|_| step("a")));
        let mut checks = 0;
        for operation in 0..STEPS / 2 {
            test.succeed_step(key(0, operation));
            let unpaid = test.run.assertions.unpaid_visits;
            test.commit();
            if test.run.assertions.unpaid_visits > unpaid {
                checks += 1;
            }
        }
        assert!((5..20).contains(&checks), "{checks} checks");
    }
}
