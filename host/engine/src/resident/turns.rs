//! Lets a run's threads take their turns.

use std::collections::BTreeMap;

use reprise_core::catalog::Space;
use reprise_core::run::{Next, Replay, Rules, Turn, TurnEnd};
use reprise_core::{Failure, Result, Run, ThreadId, kind};
use reprise_sandbox::Guest;
use tokio::sync::OwnedSemaphorePermit;

use super::Resident;
use crate::replay::replay;
use crate::{Engine, programs};

/// After this many turns in a row, a run reads its mail.
const TURNS_AT_A_TIME: usize = 128;
const PLACE_BYTES: usize = 4 << 20;

/// The instances of threads that wait. Any of them can be dropped, and rebuilt by replay.
pub(super) type Guests = BTreeMap<ThreadId, (Guest, OwnedSemaphorePermit)>;

impl Resident {
    /// True if there are more to take.
    pub(super) async fn take_turns(&mut self) -> Result<bool> {
        let is_working = self.is_working();
        let Some(run) = self.run.as_deref_mut().filter(|_| is_working) else {
            return Ok(false);
        };
        let engine = &self.shard.engine;
        let seen = run.uncommitted().len();
        run.at(engine.now()).tick();
        for _ in 0..TURNS_AT_A_TIME {
            let Some(thread) = run
                .ready_thread()
                .filter(|_| run.uncommitted().len() < super::MOST_UNCOMMITTED)
            else {
                break;
            };
            match take_turn(engine, run, &mut self.guests, thread).await {
                Err(error) if error.kind == reprise_core::ErrorKind::Unavailable => {
                    return Err(error);
                }
                // Its component is damaged or no longer loads. That is no failure of the workflow's.
                Err(error) => run
                    .at(engine.now())
                    .suspend(Failure::new(kind::INVALID, error.message)),
                Ok(()) => tokio::task::coop::consume_budget().await,
            }
        }
        self.jobs.begin_eager(&self.shard, run, seen);
        if run.is_closed() {
            self.guests.clear();
        }
        Ok(run.ready_thread().is_some())
    }
}

#[tracing::instrument(level = "debug", name = "turn", skip_all, fields(
    reprise.namespace = %run.key().namespace, reprise.run = %run.key().id, reprise.workflow = %run.start().workflow,
    reprise.state = run.threads().get(&id).map(|thread| thread.entry.name().as_str()),
))]
async fn take_turn(
    engine: &Engine,
    run: &mut Run,
    guests: &mut Guests,
    id: ThreadId,
) -> Result<()> {
    let catalog = engine.catalog();
    let space = catalog.space(&run.key().namespace)?;
    adopt_newest(engine, space, run, id).await?;
    let Some(thread) = run.threads().get(&id) else {
        return Ok(());
    };
    let manifest = &space.file(&thread.version)?.manifest;
    let rules = Rules {
        limits: engine.limits(),
        space,
        manifest,
        workflow: manifest.workflow(&run.start().workflow)?,
    };
    let (parked, parking) = guests.remove(&id).unzip();
    let Some(mut turn) = run.turn(id, engine.now(), || engine.random()) else {
        return Ok(());
    };

    let (end, guest) = match (turn.first(run), parked) {
        (Next::Stop(end), _) => (end, None),
        (first, parked) => match wake_guest(engine, run, id, &turn, parked).await? {
            Ok(mut guest) => (
                converse(&mut guest, &mut turn, run, rules, first).await,
                Some(guest),
            ),
            Err(failure) => (TurnEnd::OverLimit(failure), None),
        },
    };
    let printed = guest.as_ref().map(Guest::take_printed).unwrap_or_default();
    let waits = run.at(engine.now()).end_turn(turn, end, printed, rules);
    metrics::counter!("reprise_turns_total").increment(1);
    if let Some(guest) = guest.filter(|_| waits && !engine.config.replay_every_turn)
        && let Some(parking) = park(engine, &guest, parking)
    {
        guests.insert(id, (guest, parking));
    }
    Ok(())
}

/// Finds room for a guest to wait in. A large one takes several places.
fn park(
    engine: &Engine,
    guest: &Guest,
    held: Option<OwnedSemaphorePermit>,
) -> Option<OwnedSemaphorePermit> {
    let most = (engine.config.instances / 2) as usize;
    let places = guest.memory_bytes().div_ceil(PLACE_BYTES).clamp(1, most);
    held.filter(|held| held.num_permits() == places)
        .or_else(|| {
            engine
                .parking
                .clone()
                .try_acquire_many_owned(places as u32)
                .ok()
        })
}

/// Moves a thread that has yet to begin to the newest version that can take it.
async fn adopt_newest(engine: &Engine, space: &Space, run: &mut Run, id: ThreadId) -> Result<()> {
    let start = run.start();
    let Some(thread) = run
        .threads()
        .get(&id)
        .filter(|thread| !thread.has_begun() && !start.pinned)
    else {
        return Ok(());
    };
    let newest = space
        .workflows
        .get(&start.workflow)
        .map(|registered| &registered.current);
    let Some(newest) =
        newest.filter(|newest| newest.digest != thread.version || newest.digest != *run.version())
    else {
        return Ok(());
    };
    match engine
        .check_entry(newest, &start.workflow, &thread.entry, &thread.input)
        .await
    {
        Ok(()) => {
            let workflow = newest.manifest.workflow(&start.workflow)?;
            run.at(engine.now())
                .upgrade(&newest.digest, workflow, vec![id]);
            Ok(())
        }
        Err(error) if error.is_passing() => Err(error),
        Err(_) => Ok(()),
    }
}

/// A guest that is ready for this turn: the one that waited, a fresh one, or one rebuilt by replay.
async fn wake_guest(
    engine: &Engine,
    run: &Run,
    id: ThreadId,
    turn: &Turn,
    parked: Option<Guest>,
) -> Result<Result<Guest, Failure>> {
    if let Some(guest) = parked {
        return Ok(Ok(guest));
    }
    let thread = &run.threads()[&id];
    let program = engine.program(&thread.version).await?;
    if let Some(invocation) = turn.invocation(run) {
        return Ok(Ok(programs::begin(&*program, invocation, None)));
    }
    let replayed = replay(
        &*program,
        Replay::new(run.info(thread.entry.clone()), thread, None),
        None,
    )
    .await;
    Ok(replayed.and_then(|guest| {
        guest.ok_or_else(|| Failure::new(kind::MISMATCH, "the journal has no first turn"))
    }))
}

async fn converse(
    guest: &mut Guest,
    turn: &mut Turn,
    run: &Run,
    rules: Rules<'_>,
    mut next: Next,
) -> TurnEnd {
    loop {
        match next {
            Next::Respond(response) => next = turn.handle(run, rules, guest.resume(response).await),
            Next::Stop(end) => return end,
        }
    }
}
