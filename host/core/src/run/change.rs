//! The one way in which decisions change a run.

use std::collections::BTreeSet;
use std::ops::Deref;

use super::Run;
use crate::Time;
use crate::event::{Event, OperationKey, Recorded};

/// What has happened to a run since its last commit.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    pub events: Vec<Recorded>,
    /// Operations that opened, closed or changed.
    pub operation_keys: BTreeSet<OperationKey>,
    /// Letters that entered the outbox.
    pub outbox_entries: Vec<u64>,
}

/// A run at one moment, on which somebody acts.
pub struct Change<'a> {
    pub(super) run: &'a mut Run,
    pub(super) now: Time,
    pub(super) by: Option<String>,
}

impl Run {
    pub fn at(&mut self, now: Time) -> Change<'_> {
        Change {
            now: now.max(self.time),
            run: self,
            by: None,
        }
    }

    /// The events that have not been committed yet.
    pub fn uncommitted(&self) -> &[Recorded] {
        &self.changes.events
    }
}

impl Change<'_> {
    /// Names who acts, for the history.
    pub fn by(self, by: Option<String>) -> Self {
        Self { by, ..self }
    }

    pub(super) fn emit(&mut self, event: Event) {
        let recorded = Recorded {
            seq: self.run.next_seq,
            time: self.now,
            by: self.by.clone(),
            event,
        };
        self.run.apply(&recorded);
        self.run.changes.events.push(recorded);
    }
}

impl Deref for Change<'_> {
    type Target = Run;
    fn deref(&self) -> &Run {
        self.run
    }
}
