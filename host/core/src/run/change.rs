//! Decisions change a run only by emitting events through a [`Change`].

use std::collections::BTreeSet;
use std::ops::Deref;

use super::Run;
use super::failure_hook::RunFailure;
use crate::callback::CallbackToken;
use crate::event::{Event, OperationKey, Recorded};
use crate::{Duration, Error, Limits, Outcome, Result, Time, reason};

/// What has happened to a run since its last commit.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    pub events: Vec<Recorded>,
    /// The operations that opened, closed or changed.
    pub operation_keys: BTreeSet<OperationKey>,
    /// The failures whose hooks have not been queued yet.
    pub(super) failures: Vec<RunFailure>,
    /// The callback URLs that were made or have ended.
    pub callbacks: BTreeSet<CallbackToken>,
}

/// A run, together with the time and the author of the events that a decision will emit.
pub struct Change<'a> {
    pub(super) run: &'a mut Run,
    pub(super) now: Time,
    /// What the daemon's clock shows. This is before `now` if that clock is behind the run.
    pub(super) clock: Time,
    pub(super) by: Option<String>,
    /// The longest delay that a failing step may name.
    pub(super) max_delay: Duration,
}

impl Run {
    /// Begins a change at this time, or at the time of the last event if that is later.
    pub fn at(&mut self, now: Time) -> Change<'_> {
        Change {
            now: now.max(self.time),
            clock: now,
            run: self,
            by: None,
            max_delay: Limits::default().timer,
        }
    }

    /// Returns the events that have not been committed yet.
    pub fn uncommitted(&self) -> &[Recorded] {
        &self.changes.events
    }

    /// Returns the operations that have opened, closed or changed since the last commit.
    pub fn changed_operations(&self) -> impl Iterator<Item = OperationKey> {
        self.changes.operation_keys.iter().copied()
    }

    /// Call this after rebuilding a run from the store, so that all its open work counts as new.
    pub fn mark_loaded(&mut self) {
        self.changes = Changes::default();
        self.reindex_all();
        self.enable_assertions_if_consistent();
    }

    pub fn set_old_readers(&mut self, has_old_readers: bool) {
        self.has_old_readers = has_old_readers;
    }

    pub fn has_old_readers(&self) -> bool {
        self.has_old_readers
    }

    /// Refuses a feature whose records an old daemon could not read. `what` completes the words
    /// "too old for".
    pub fn require_new_readers(&self, what: &str) -> Result<()> {
        if self.has_old_readers {
            return Err(Error::conflict(format!(
                "a daemon is too old for {what}; upgrade every daemon, and then try again"
            ))
            .because(reason::UPGRADE_NEEDED));
        }
        Ok(())
    }

    /// Call this after applying events to a copy that is only read. It drops the notes of work to
    /// do, which would otherwise grow with each event.
    pub fn forget_changes(&mut self) {
        self.changes = Changes::default();
        self.maybe_ready.clear();
    }

    pub fn take_changes(&mut self) -> Changes {
        self.debug_assert_invariants();
        std::mem::take(&mut self.changes)
    }
}

impl Change<'_> {
    /// Names who makes the change, for the history.
    pub fn by(self, by: Option<String>) -> Self {
        Self { by, ..self }
    }

    /// Applies the daemon's limits, in place of the default ones.
    pub fn within(self, limits: &Limits) -> Self {
        Self {
            max_delay: limits.timer,
            ..self
        }
    }

    pub(super) fn emit(&mut self, event: Event) {
        self.run.debug_assert_fits(&event);
        self.run.update_streams(&event);
        let recorded = Recorded {
            seq: self.run.next_seq,
            time: self.now,
            by: self.by.clone(),
            event,
        };
        self.run.apply(&recorded);
        self.run.changes.events.push(recorded);
    }

    /// Finishes an operation that is not a step.
    pub(super) fn emit_finished(&mut self, operation_key: OperationKey, outcome: Outcome) {
        self.emit(Event::Finished {
            operation_key,
            outcome,
            began: None,
        });
    }
}

impl Deref for Change<'_> {
    type Target = Run;
    fn deref(&self) -> &Run {
        self.run
    }
}
