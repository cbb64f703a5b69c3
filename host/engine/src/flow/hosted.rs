//! Queues that their owner serves itself, so that a queue's limits can apply to ordinary steps.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::catalog::Space;
use reprise_core::command::Report;
use reprise_core::{Duration, Json, Name, Outcome, Result, RunKey};
use reprise_sandbox::Attempt;
use tokio_util::sync::CancellationToken;

use super::{Dispatcher, Subject, Task, TaskToken, Worker};
use crate::Client;
use crate::native::{NativeAttempt, NativeOutcome};
use crate::programs::until_available;
use crate::shard::Shard;

const WAIT: Duration = Duration::from_secs(60);

pub(super) fn in_use(space: &Space) -> Vec<(Name, ())> {
    space
        .queues
        .iter()
        .filter(|(_, settings)| settings.hosted)
        .map(|(name, _)| (name.clone(), ()))
        .collect()
}

impl Shard {
    pub(super) async fn host_queue(
        self: Arc<Self>,
        queue: Subject,
        (): (),
        stop: CancellationToken,
    ) {
        // The share of the step slots that one run may have.
        let concurrency = (self.engine.config.instances as usize / 8).max(1);
        let worker = Worker::new(
            Hosted {
                shard: self.clone(),
                queue: queue.clone(),
            },
            concurrency,
        );
        if let Err(error) = worker.run(&stop).await {
            tracing::warn!(queue = %queue.name, %error, "stopped serving a queue");
        }
    }
}

struct Hosted {
    shard: Arc<Shard>,
    queue: Subject,
}

#[async_trait]
impl Dispatcher for Hosted {
    async fn poll(&self) -> Result<Option<Task>> {
        self.shard
            .engine
            .poll(
                &self.queue,
                format!("daemon {}", self.shard.engine.me.id),
                Some(Worker::LEASE),
                WAIT,
            )
            .await
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool> {
        self.shard
            .engine
            .heartbeat(&self.queue.namespace, token, details)
            .await
    }

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<()> {
        self.shard
            .engine
            .report(&self.queue.namespace, token, report, log, Client::default())
            .await
    }

    async fn run_step(&self, task: &Task, attempt: Arc<Attempt>) -> Option<Outcome> {
        if self
            .shard
            .engine
            .goes_to_worker(&task.info, &task.digest, task.component.as_ref())
        {
            return self.run_native(task, &attempt).await;
        }
        Some(self.run_hosted(task, attempt).await)
    }
}

impl Hosted {
    async fn run_hosted(&self, task: &Task, attempt: Arc<Attempt>) -> Outcome {
        let engine = &self.shard.engine;
        let program = until_available(|| {
            engine.step_program(&attempt, &task.digest, task.component.as_ref())
        })
        .await?;
        let _slot = engine.step_slots.acquire().await;
        metrics::counter!("reprise_step_attempts_total").increment(1);
        program.run_step(attempt).await
    }

    /// The queue's claim stays with this daemon, while a worker runs the step.
    async fn run_native(&self, task: &Task, attempt: &Attempt) -> Option<Outcome> {
        let key = RunKey {
            namespace: task.info.namespace.clone(),
            id: task.info.run.clone(),
        };
        let run = until_available(|| self.shard.engine.load(&key))
            .await
            .ok()?;
        let native = NativeAttempt::of(&run, task.token.site())?;
        let never = CancellationToken::new();
        let outcome = tokio::select! {
            biased;
            outcome = native.run(&self.shard, &never) => outcome,
            () = attempt.asked_to_stop() => return None,
        };
        let NativeOutcome::Finished(finished, _posted) = outcome else {
            return None;
        };
        attempt.printed.write(finished.log.as_bytes());
        if let Some(details) = finished.heartbeat {
            attempt.beat(details);
        }
        Some(finished.outcome)
    }
}
