//! Queues that their owner serves itself, so that a queue's limits can apply to ordinary steps.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::catalog::Space;
use reprise_core::command::Report;
use reprise_core::{Duration, Json, Name, Outcome, Result};
use reprise_sandbox::Attempt;
use tokio_util::sync::CancellationToken;

use super::{Dispatcher, Subject, Task, TaskToken, Worker};
use crate::programs::until_available;
use crate::shard::Shard;
use crate::{Client, Engine};

const WAIT: Duration = Duration::from_secs(60);

pub(super) fn in_use(space: &Space) -> Vec<(Name, ())> {
    space.queues.iter().filter(|(_, settings)| settings.hosted).map(|(name, _)| (name.clone(), ())).collect()
}

impl Shard {
    pub(super) async fn host_queue(self: Arc<Self>, queue: Subject, (): (), stop: CancellationToken) {
        // The share of the step slots that one run may have.
        let concurrency = (self.engine.config.instances as usize / 8).max(1);
        let worker = Worker::new(Hosted { engine: self.engine.clone(), queue: queue.clone() }, concurrency);
        if let Err(error) = worker.run(&stop).await {
            tracing::warn!(queue = %queue.name, %error, "stopped serving a queue");
        }
    }
}

struct Hosted {
    engine: Engine,
    queue: Subject,
}

#[async_trait]
impl Dispatcher for Hosted {
    async fn poll(&self) -> Result<Option<Task>> {
        self.engine.poll(&self.queue, format!("daemon {}", self.engine.me.id), Some(Worker::LEASE), WAIT).await
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool> {
        self.engine.heartbeat(&self.queue.namespace, token, details).await
    }

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<()> {
        self.engine.report(&self.queue.namespace, token, report, log, Client::default()).await
    }

    async fn run_step(&self, task: &Task, attempt: Arc<Attempt>) -> Outcome {
        let load = || self.engine.step_program(&attempt, &task.digest, task.component.as_ref());
        let program = until_available(load).await?;
        let _slot = self.engine.step_slots.acquire().await;
        metrics::counter!("reprise_step_attempts_total").increment(1);
        program.run_step(attempt).await
    }
}
