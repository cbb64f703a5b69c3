//! Finds in a history each time that a run entered a state.

use crate::event::{Event, Recorded};
use crate::{Json, Name, ThreadId};

pub(super) struct Visit<'a> {
    pub thread: ThreadId,
    pub input: &'a Json,
}

/// Returns the visits of a state in an incarnation's history, earliest first.
pub(super) fn visits<'a>(history: &'a [Recorded], wanted: &Name) -> Vec<Visit<'a>> {
    let mut start_input = None;
    let mut visits = Vec::new();
    for recorded in history {
        if let Event::Started(start) | Event::Debounced(start) = &recorded.event
            && start.state == *wanted
        {
            start_input = Some(&start.input);
        } else if let Event::Began { thread } = recorded.event
            && let Some(input) = start_input
        {
            visits.push(Visit { thread, input });
        } else if let Event::Entered {
            thread,
            state,
            input,
            ..
        } = &recorded.event
            && state == wanted
        {
            visits.push(Visit {
                thread: *thread,
                input,
            });
        }
    }
    visits
}
