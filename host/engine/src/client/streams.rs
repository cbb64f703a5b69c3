//! Adds steps' values to their runs' streams, and reads those streams.

use reprise_core::command::Command;
use reprise_core::guest::StepInfo;
use reprise_core::streams::{Batch, Emitter};
use reprise_core::{Error, ErrorKind, Namespace, Result, RunKey, reason};

use super::base::Client;
use crate::protocol::{
    Envelope, ListStreams, ReadStream, StreamPage, StreamView, TaskToken, WorkerBatch,
};

const FEATURE: &str = "streams";

impl WorkerBatch {
    pub fn new(info: &StepInfo, batch: Batch) -> Self {
        Self {
            run: info.run.clone(),
            idempotency_key: info.idempotency_key.clone(),
            attempt: info.attempt,
            batch,
        }
    }
}

impl Client {
    /// Returns when the values of a hosted or native step are durable.
    pub async fn emit(&self, namespace: &Namespace, values: WorkerBatch) -> Result<()> {
        let emitter = Emitter::Attempt {
            idempotency_key: values.idempotency_key,
            attempt: values.attempt,
        };
        let key = RunKey {
            namespace: namespace.clone(),
            id: values.run,
        };
        self.send_batch(key, emitter, values.batch).await
    }

    /// The same, for a task from a queue. Its claim tells its executions apart.
    pub async fn emit_from_task(
        &self,
        namespace: &Namespace,
        token: &TaskToken,
        batch: Batch,
    ) -> Result<()> {
        let emitter = Emitter::Claim {
            operation_key: token.operation_key,
            ticket: token.ticket,
        };
        let key = RunKey {
            namespace: namespace.clone(),
            id: token.run.clone(),
        };
        let execution = token.ticket;
        self.send_batch(key, emitter, Batch { execution, ..batch })
            .await
    }

    async fn send_batch(&self, key: RunKey, emitter: Emitter, batch: Batch) -> Result<()> {
        if let Err(error) = self.services().peers.require_upgraded(FEATURE) {
            // Any step may be announced, and one that emits nothing must not wait for an upgrade.
            if batch.is_restart() {
                return Ok(());
            }
            return Err(Error::unavailable(error.message).because(reason::UPGRADE_NEEDED));
        }
        let command = Command::Emit { emitter, batch };
        match self.deliver(Envelope::new(key, command)).await {
            Ok(_) => Ok(()),
            Err(error) if error.kind == ErrorKind::NotFound => {
                Err(Error::conflict(error.message).because(reason::TASK_ENDED))
            }
            Err(error) => Err(error),
        }
    }

    pub async fn read_stream(&self, request: ReadStream) -> Result<StreamPage> {
        self.services().peers.require_upgraded(FEATURE)?;
        let key = request.key.clone();
        // A temporary engine drives only the runs that somebody waits for.
        if self.services().config.temporary && request.wait > reprise_core::Duration::ZERO {
            self.deliver(Envelope::wake(key.clone())).await?;
        }
        self.router().send_to_run(&key, request).await
    }

    pub async fn streams(&self, key: RunKey) -> Result<Vec<StreamView>> {
        self.services().peers.require_upgraded(FEATURE)?;
        let request = ListStreams { key: key.clone() };
        self.router().send_to_run(&key, request).await
    }
}
