//! The runs of one partition that are in memory.

use std::sync::Arc;

use bytes::Bytes;
use reprise_core::{Error, Result};
use reprise_store::Partition;
use tokio::sync::oneshot;

use super::actor::RunActor;
use super::alarms::Alarms;
use super::context::RunContext;
use super::mailbox::{Mailboxes, QueuedCommand};
use super::profilers::Profilers;
use crate::client::Client;
use crate::protocol::{Ack, Envelope, ProfileStep};
use crate::services::{PartitionScope, changing_owner};

#[derive(Clone)]
pub(crate) struct RunTable {
    context: Arc<RunContext>,
}

impl RunTable {
    pub fn new(client: Client, partition: Arc<Partition>, scope: Arc<PartitionScope>) -> Self {
        let context = RunContext {
            mailboxes: Mailboxes::new(client.services().config.max_loaded_runs),
            alarms: Alarms::default(),
            profilers: Profilers::default(),
            client,
            partition,
            scope,
        };
        Self {
            context: Arc::new(context),
        }
    }

    /// Hands an envelope to its run's actor, and spawns that actor if the run is not in memory.
    pub async fn deliver(&self, envelope: Envelope) -> Result<Ack> {
        let scope = &self.context.scope;
        if scope.is_draining() {
            return Err(changing_owner(scope.number()));
        }
        let (respond_to, ack) = oneshot::channel();
        let command = QueuedCommand {
            envelope: Box::new(envelope),
            respond_to,
        };
        if let Some(mailbox) = self.context.mailboxes.send(command)? {
            // The actor's future is large, and boxing it once saves copying it into each wrapper.
            scope.spawn(Box::pin(RunActor::run(self.context.clone(), mailbox)));
        }
        ack.await.map_err(|_| {
            Error::unavailable("the partition closed before the request was confirmed; try again")
        })?
    }

    /// Returns the profile of the step's next attempt, or `None` if none ends during the wait.
    pub async fn profile_step(&self, request: ProfileStep) -> Result<Option<Bytes>> {
        self.context.profilers.wait_for_profile(request).await
    }

    pub fn alarms(&self) -> &Alarms {
        &self.context.alarms
    }

    pub fn loaded_runs(&self) -> usize {
        self.context.mailboxes.count()
    }
}
