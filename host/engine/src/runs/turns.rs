//! Runs a run's guest code, one turn at a time.

use std::collections::BTreeMap;

use reprise_core::callback::CallbackToken;
use reprise_core::catalog::NamespaceCatalog;
use reprise_core::guest::Request;
use reprise_core::run::{NewCallback, Next, Replay, Turn, TurnContext, TurnEnd};
use reprise_core::{ErrorKind, Failure, Result, Run, ThreadId, kind};
use reprise_sandbox::Guest;
use reprise_store::Partition;
use tokio::sync::OwnedSemaphorePermit;

use super::history::read_starter;
use crate::services::{Services, begin_guest, replay};

/// A run with this many uncommitted events waits for the store before it does anything more.
pub(super) const MAX_UNCOMMITTED_EVENTS: usize = 2048;
/// After this many turns in a row, the actor reads its mailbox.
const MAX_TURNS_IN_A_ROW: usize = 128;

/// The instances of a run's waiting threads. Any of them can be dropped, and rebuilt by replay.
#[derive(Default)]
pub(super) struct Guests {
    parked: BTreeMap<ThreadId, ParkedGuest>,
}

struct ParkedGuest {
    guest: Guest,
    permit: OwnedSemaphorePermit,
}

impl Guests {
    pub fn clear(&mut self) {
        self.parked.clear();
    }

    /// Fires the run's due timers, and gives turns to the threads that are ready.
    pub async fn take_turns(
        &mut self,
        services: &Services,
        partition: &Partition,
        run: &mut Run,
    ) -> Result<()> {
        run.at(services.now()).process_deadlines();
        for _ in 0..MAX_TURNS_IN_A_ROW {
            let Some(thread) = run.ready_thread() else {
                break;
            };
            if run.uncommitted().len() >= MAX_UNCOMMITTED_EVENTS {
                break;
            }
            match self.take_turn(services, partition, run, thread).await {
                Ok(()) => tokio::task::coop::consume_budget().await,
                Err(error) if error.kind == ErrorKind::Unavailable => return Err(error),
                // The component is damaged or no longer loads. The workflow has not failed.
                Err(error) => run
                    .at(services.now())
                    .suspend(Failure::new(kind::INVALID, error.message)),
            }
        }
        Ok(())
    }

    #[tracing::instrument(level = "debug", name = "turn", skip_all, fields(
        reprise.namespace = %run.key().namespace,
        reprise.run = %run.key().id,
        reprise.workflow = %run.start().workflow,
        reprise.state = run.threads().get(&id).map(|thread| thread.entry.name().as_str()),
    ))]
    async fn take_turn(
        &mut self,
        services: &Services,
        partition: &Partition,
        run: &mut Run,
        id: ThreadId,
    ) -> Result<()> {
        let catalog = services.catalog.get();
        let namespace_catalog = catalog.namespace(&run.key().namespace)?;
        upgrade_new_thread(services, namespace_catalog, run, id).await?;
        let Some(thread) = run.threads().get(&id) else {
            return Ok(());
        };
        let manifest = &namespace_catalog.file(&thread.version)?.manifest;
        let context = TurnContext {
            limits: services.limits(),
            namespace_catalog,
            manifest,
            workflow: manifest.workflow(&run.start().workflow)?,
        };
        let (parked, permit) = match self.parked.remove(&id) {
            Some(ParkedGuest { guest, permit }) => (Some(guest), Some(permit)),
            None => (None, None),
        };
        let Some(mut turn) = run.turn(id, services.now(), || services.random.generate()) else {
            return Ok(());
        };

        let mut guest = None;
        let end = match turn.first_response(run) {
            Next::Stop(end) => end,
            first @ Next::Respond(_) => {
                match prepare_guest(services, run, id, &turn, parked).await? {
                    Ok(ready) => {
                        let guest = guest.insert(ready);
                        run_guest(services, guest, &mut turn, partition, run, context, first)
                            .await?
                    }
                    Err(failure) => TurnEnd::ReplayFailed(failure),
                }
            }
        };
        let printed = guest.as_ref().map(Guest::take_printed).unwrap_or_default();
        let is_waiting = run.at(services.now()).end_turn(turn, end, printed, context);
        metrics::counter!("reprise_turns_total").increment(1);

        if is_waiting
            && !services.config.replay_every_turn
            && let Some(guest) = guest
            && let Some(permit) = services.permits.try_park(guest.memory_bytes(), permit)
            && guest.try_keep()
        {
            self.parked.insert(id, ParkedGuest { guest, permit });
        }
        Ok(())
    }
}

/// Moves a thread that has not begun to the workflow's current version, if that version can run it.
async fn upgrade_new_thread(
    services: &Services,
    catalog: &NamespaceCatalog,
    run: &mut Run,
    id: ThreadId,
) -> Result<()> {
    let start = run.start();
    let Some(thread) = run.threads().get(&id) else {
        return Ok(());
    };
    if thread.has_begun() || start.pinned {
        return Ok(());
    }
    let Some(registered) = catalog.workflows.get(&start.workflow) else {
        return Ok(());
    };
    let current = &registered.current;
    if current.digest == thread.version && current.digest == *run.version() {
        return Ok(());
    }
    match services
        .programs
        .check_entry(current, &start.workflow, &thread.entry, &thread.input)
        .await
    {
        Ok(()) => {
            let workflow = current.manifest.workflow(&start.workflow)?;
            run.at(services.now())
                .upgrade(&current.digest, workflow, vec![id]);
            Ok(())
        }
        Err(error) if error.is_transient() => Err(error),
        // The thread stays on its old version.
        Err(_) => Ok(()),
    }
}

/// Returns a guest that is ready for this turn: the parked one, a fresh one, or one that a replay
/// has rebuilt. The inner error says why the replay failed.
async fn prepare_guest(
    services: &Services,
    run: &Run,
    id: ThreadId,
    turn: &Turn,
    parked: Option<Guest>,
) -> Result<Result<Guest, Failure>> {
    if let Some(guest) = parked {
        return Ok(Ok(guest));
    }
    let thread = &run.threads()[&id];
    let program = services.programs.get(&thread.version).await?;
    if let Some(invocation) = turn.invocation(run) {
        return Ok(Ok(begin_guest(&*program, invocation, None)));
    }
    let journal = Replay::new(run.info(thread.entry.clone()), thread, None);
    Ok(match replay(&*program, journal, None).await {
        Ok(Some(guest)) => Ok(guest),
        Ok(None) => Err(Failure::new(
            kind::MISMATCH,
            "the journal has no first turn",
        )),
        Err(failure) => Err(failure),
    })
}

/// Responds to the guest's requests until it waits or ends.
async fn run_guest(
    services: &Services,
    guest: &mut Guest,
    turn: &mut Turn,
    partition: &Partition,
    run: &Run,
    context: TurnContext<'_>,
    mut next: Next,
) -> Result<TurnEnd> {
    loop {
        match next {
            Next::Respond(response) => {
                let request = guest.resume(response).await;
                if turn.needs_starter(&request) {
                    // Boxed, so that other turns do not carry this future.
                    turn.set_starter(Box::pin(read_starter(partition, run)).await?);
                }
                if let Request::CallbackUrl { .. } = request {
                    turn.prepare_callback(new_callback(services, run));
                }
                next = turn.handle(run, context, request);
            }
            Next::Stop(end) => return Ok(end),
        }
    }
}

/// Returns `None` if the daemon does not know its public URL.
fn new_callback(services: &Services, run: &Run) -> Option<NewCallback> {
    let public_url = services.config.public_url.clone()?;
    let random = services.random.generate();
    let token = CallbackToken::new(run.key(), random, services.store.secret());
    Some(NewCallback { public_url, token })
}
