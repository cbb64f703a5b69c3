//! Begins guests, and replays their journals.
//!
//! A replay rebuilds an instance that was dropped, or shows whether other code would do the same.

use reprise_core::event::Recorded;
use reprise_core::guest::{BEHAVIOUR, Ending, Invocation, Location, Request, Response};
use reprise_core::manifest::standalone_step;
use reprise_core::run::{Replay, ThreadJournal, journals};
use reprise_core::{Failure, Result, RunKey, kind};
use reprise_sandbox::{Guest, Profile, Program};

/// Begins a state or handler in a fresh instance.
pub(crate) fn begin_guest(
    program: &dyn Program,
    invocation: Invocation,
    profile: Option<Profile>,
) -> Guest {
    if invocation.behaviour > BEHAVIOUR {
        let message = format!(
            "a newer Reprise began this journal, with sandbox behaviour {}, and this one knows \
             only {BEHAVIOUR}; upgrade, then resume the run",
            invocation.behaviour
        );
        return Guest::new(|_| async { Ending::OverLimit(Failure::new(kind::LIMIT, message)) });
    }
    match standalone_step(&invocation.info.workflow) {
        Some(step) => single_step_workflow(step, &invocation),
        None => program.begin(invocation, profile),
    }
}

/// The workflow `step:NAME` runs one step and returns its output. The host provides its code.
fn single_step_workflow(step: &str, invocation: &Invocation) -> Guest {
    let request = Request::Step {
        name: step.into(),
        input: invocation.input.to_string(),
        options: "{}".into(),
    };
    Guest::new(|port| async move {
        port.send(request).await;
        match port.send(Request::Next).await {
            Response::Woken {
                by: Ok((_, Ok(output))),
                ..
            } => Ending::Complete(output.to_string()),
            Response::Woken {
                by: Ok((_, Err(failure))) | Err(failure),
                ..
            } => Ending::Failed(failure),
            other => Ending::Failed(Failure::new(
                kind::INVALID,
                format!("`next` got the response {other:?}"),
            )),
        }
    })
}

/// Returns the guest, which waits where its journal ends. Returns `None` if the journal is empty.
pub(crate) async fn replay(
    program: &dyn Program,
    replay: Replay<'_>,
    profile: Option<Profile>,
) -> Result<Option<Guest>, Failure> {
    replay_and_locate(program, replay, profile, drop).await
}

/// The same, and passes on each location that the guest reports.
pub(crate) async fn replay_and_locate(
    program: &dyn Program,
    mut replay: Replay<'_>,
    profile: Option<Profile>,
    mut on_location: impl FnMut(Location),
) -> Result<Option<Guest>, Failure> {
    let Some(invocation) = replay.invocation() else {
        return Ok(None);
    };
    let mut guest = begin_guest(program, invocation, profile);
    let mut response = Some(Response::Done);
    while let Some(recorded) = response {
        let request = guest.resume(recorded).await;
        response = if let Request::Located(location) = request {
            on_location(location);
            Some(Response::Done)
        } else {
            replay.handle(request)?
        };
        // The run's log already has what the guest prints during a replay.
        guest.take_printed();
    }
    metrics::counter!("reprise_replayed_entries_total").increment(replay.entries);
    Ok(Some(guest))
}

pub struct ReplayReport {
    /// How many states and calls were replayed.
    pub replayed: usize,
    /// One failure for each state or call that did not do what its journal records.
    pub differences: Vec<Failure>,
}

/// Replays every state and call in a history.
pub async fn replay_history(
    program: &dyn Program,
    key: &RunKey,
    history: &[Recorded],
) -> Result<ReplayReport> {
    let journals = journals(key, history)?;
    let mut differences = Vec::new();
    for ThreadJournal { info, thread, end } in &journals {
        let journal = Replay::new(info.clone(), thread, end.as_ref());
        if let Err(difference) = replay(program, journal, None).await {
            differences.push(difference);
        }
    }
    Ok(ReplayReport {
        replayed: journals.len(),
        differences,
    })
}
