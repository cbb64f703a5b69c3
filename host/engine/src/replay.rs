//! Replays journals: to rebuild an instance, or to see whether other code would do the same.

use reprise_core::catalog::Component;
use reprise_core::event::Recorded;
use reprise_core::guest::Response;
use reprise_core::run::{Replay, journals};
use reprise_core::{Error, Failure, Result, Run, RunKey};
use reprise_sandbox::{Guest, Profile, Program};

use crate::{Engine, programs};

/// Gives the guest, waiting where its journal ends, or nothing if the journal is empty.
pub(crate) async fn replay(
    program: &dyn Program,
    mut replay: Replay<'_>,
    profile: Option<Profile>,
) -> Result<Option<Guest>, Failure> {
    let Some(invocation) = replay.invocation() else {
        return Ok(None);
    };
    let mut guest = programs::begin(program, invocation, profile);
    let mut response = Some(Response::Done);
    while let Some(recorded) = response {
        response = replay.handle(guest.resume(recorded).await)?;
        guest.take_printed();
    }
    metrics::counter!("reprise_replayed_entries_total").increment(replay.entries);
    Ok(Some(guest))
}

/// Replays every state and call in a history. Gives how many there were, and how each that differs does.
pub async fn replay_history(
    program: &dyn Program,
    key: &RunKey,
    history: &[Recorded],
) -> Result<(usize, Vec<Failure>)> {
    let journals = journals(key, history)?;
    let mut differences = Vec::new();
    for (info, thread, end) in &journals {
        differences.extend(
            replay(
                program,
                Replay::new(info.clone(), thread, end.as_ref()),
                None,
            )
            .await
            .err(),
        );
    }
    Ok((journals.len(), differences))
}

impl Engine {
    /// Says why the run's live threads could not go on with this component.
    pub(crate) async fn check_replay(&self, run: &Run, component: &Component) -> Result<()> {
        let program = self.program(&component.digest).await?;
        component.manifest.workflow(&run.start().workflow)?;
        for thread in run
            .threads()
            .values()
            .filter(|thread| thread.version != component.digest)
        {
            self.check_entry(
                component,
                &run.start().workflow,
                &thread.entry,
                &thread.input,
            )
            .await?;
            let replayed = replay(
                &*program,
                Replay::new(run.info(thread.entry.clone()), thread, None),
                None,
            )
            .await;
            replayed.map_err(|failure| Error::conflict(failure.message))?;
        }
        Ok(())
    }
}
