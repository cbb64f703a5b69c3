//! The runs of one partition that are in memory.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use reprise_core::{Error, Name, Result, RunKey};
use reprise_store::Partition;
use tokio::sync::{mpsc, oneshot};

use super::actor::RunActor;
use super::alarms::Alarms;
use super::backlog::{Backlog, ScanReason};
use super::context::RunContext;
use super::mailbox::{Mailbox, Mailboxes, QueuedCommand};
use super::priority::Priority;
use super::profilers::Profilers;
use crate::client::Client;
use crate::protocol::{Ack, Envelope, ProfileStep};
use crate::services::{PartitionScope, SlotNotice, changing_owner, retry_transient};

/// How often a command that waits for room looks again.
const ROOM_POLL_INTERVAL: Duration = Duration::from_millis(10);
/// A listed run costs about a hundredth of a loaded one.
const LISTED_PER_LOADED_RUN: usize = 10;

#[derive(Clone)]
pub(crate) struct RunTable {
    context: Arc<RunContext>,
}

impl RunTable {
    pub fn new(client: Client, partition: Arc<Partition>, scope: Arc<PartitionScope>) -> Self {
        let loaded_runs = client.services().limits().loaded_runs.get();
        let (slot_address, slot_notices) = mpsc::unbounded_channel();
        let context = RunContext {
            mailboxes: Mailboxes::new(loaded_runs),
            alarms: Alarms::default(),
            backlog: Backlog::new(loaded_runs.saturating_mul(LISTED_PER_LOADED_RUN)),
            slot_address,
            profilers: Profilers::default(),
            opened: client.services().now(),
            client,
            partition,
            scope: scope.clone(),
        };
        let table = Self {
            context: Arc::new(context),
        };
        scope.spawn_background(table.clone().pass_on_slots(slot_notices));
        table
    }

    /// Hands an envelope to its run's actor, and spawns that actor if the run is not in memory.
    pub async fn deliver(&self, envelope: Envelope) -> Result<Ack> {
        let priority = Priority::of(&envelope);
        self.deliver_as(envelope, priority).await
    }

    /// Loads a run that has something to do, however long that takes.
    pub async fn load(&self, key: RunKey, priority: Priority) {
        let wake = || self.deliver_as(Envelope::wake(key.clone()), priority);
        if let Err(error) = retry_transient(wake).await {
            tracing::debug!(run = %key, %error, "cannot load a run");
        }
    }

    async fn deliver_as(&self, envelope: Envelope, priority: Priority) -> Result<Ack> {
        let scope = &self.context.scope;
        // A run that waited here would keep its own place in memory. So it is refused instead.
        let waits_for_room = !envelope.is_from_outbox()
            && !matches!(priority, Priority::NewWork | Priority::Delivery);
        let (respond_to, ack) = oneshot::channel();
        let mut command = QueuedCommand {
            envelope: Box::new(envelope),
            respond_to,
        };
        loop {
            if scope.is_draining() {
                return Err(changing_owner(scope.number()));
            }
            match self.context.mailboxes.send(command, priority) {
                Ok(new_mailbox) => {
                    self.spawn_actor(new_mailbox);
                    break;
                }
                Err(refused) if waits_for_room => command = refused.command,
                Err(refused) => return Err(refused.error),
            }
            tokio::time::sleep(ROOM_POLL_INTERVAL).await;
        }
        ack.await.map_err(|_| {
            Error::unavailable("the partition closed before the request was confirmed; try again")
        })?
    }

    fn spawn_actor(&self, new_mailbox: Option<Mailbox>) {
        if let Some(mailbox) = new_mailbox {
            // The actor's future is large, and boxing it once saves copying it into each wrapper.
            let actor = Box::pin(RunActor::run(self.context.clone(), mailbox));
            self.context.scope.spawn(actor);
        }
    }

    /// Takes each step slot to the run that has waited for it, which may mean loading that run.
    async fn pass_on_slots(self, mut notices: mpsc::UnboundedReceiver<SlotNotice>) {
        let scans = &self.context.backlog.scans;
        while let Some(notice) = notices.recv().await {
            match notice {
                SlotNotice::Granted(slot) => {
                    let Some(id) = slot.holder.run.clone() else {
                        continue;
                    };
                    let namespace = slot.holder.line.namespace.clone();
                    let key = RunKey { namespace, id };
                    self.spawn_actor(self.context.mailboxes.grant(key, slot));
                }
                SlotNotice::Full(line) => scans.withdraw(&ScanReason::Line(line)),
                SlotNotice::Short(line) => scans.request(ScanReason::Line(line)),
            }
        }
    }

    /// If some of a run's steps wait for a slot, returns the names of those that have one.
    pub fn steps_with_slots(&self, key: &RunKey) -> Option<Vec<Name>> {
        if let Some(tray) = self.context.mailboxes.slot_tray(key) {
            return tray.running_steps.lock().clone();
        }
        // A run that is not in memory has no running step. It may have just finished, though.
        if self.context.services().permits.runs_waiting_for_slots() == 0 {
            return None;
        }
        Some(Vec::new())
    }

    /// Returns the profile of the step's next attempt, or `None` if none ends during the wait.
    pub async fn profile_step(&self, request: ProfileStep) -> Result<Option<Bytes>> {
        self.context.profilers.wait_for_profile(request).await
    }

    pub fn alarms(&self) -> &Alarms {
        &self.context.alarms
    }

    pub fn backlog(&self) -> &Backlog {
        &self.context.backlog
    }

    pub fn loaded_runs(&self) -> usize {
        self.context.mailboxes.count()
    }
}
