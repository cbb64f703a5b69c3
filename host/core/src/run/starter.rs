//! Assigns an ask to whoever started the run.
//!
//! Only the history records that person. So a run that was loaded from a snapshot does not know
//! the name, and the engine looks it up when an ask needs it.

use super::Turn;
use crate::event::Start;
use crate::guest::Request;

/// The assignee that stands for whoever started the run.
pub const STARTER: &str = "run:starter";

#[derive(Clone, Debug, Default, PartialEq)]
pub enum StartedBy {
    #[default]
    NotLoaded,
    /// Another run started this one, or retention has trimmed the start from the history.
    Nobody,
    Client(String),
}

impl StartedBy {
    /// Reads the start of an incarnation. A whole-run retry keeps the starter that it had.
    pub fn read(&mut self, start: &Start, by: &Option<String>) {
        if start.retry.is_none() {
            *self = by.clone().map_or(Self::Nobody, Self::Client);
        }
    }
}

impl Turn {
    /// Returns whether to call [`Turn::set_starter`] before this request is handled.
    pub fn needs_starter(&self, request: &Request) -> bool {
        self.started_by == StartedBy::NotLoaded
            && matches!(request, Request::Ask { options, .. } if options.contains(STARTER))
    }

    pub fn set_starter(&mut self, started_by: StartedBy) {
        self.started_by = started_by;
    }

    /// If nobody started the run, [`STARTER`] stays among the assignees. An empty list would let
    /// anybody answer.
    pub(super) fn name_starter(&self, assignees: &mut [String]) {
        let StartedBy::Client(name) = &self.started_by else {
            return;
        };
        for assignee in assignees {
            if assignee == STARTER {
                assignee.clone_from(name);
            }
        }
    }
}
