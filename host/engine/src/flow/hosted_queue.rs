//! A queue whose owner is also its worker. This lets a queue's limits apply to ordinary steps.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::catalog::NamespaceCatalog;
use reprise_core::command::{Command, Report};
use reprise_core::run::lost_too_often;
use reprise_core::streams::Batch;
use reprise_core::{Duration, Json, Name, Outcome, Result, RunKey};
use reprise_sandbox::Attempt;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use super::queue_worker::{Dispatcher, QueueWorker};
use crate::client::{Client, QueueClient};
use crate::native::{NativeAttempt, NativeOutcome};
use crate::protocol::{ClientInfo, Envelope, ResourceKey, Task, TaskToken};
use crate::services::{Holder, Line, PartitionScope, Slot, retry_host_faults};

const POLL_WAIT: Duration = Duration::from_secs(60);

pub(crate) fn hosted_queues(catalog: &NamespaceCatalog) -> BTreeMap<Name, ()> {
    let hosted = catalog
        .queues
        .iter()
        .filter(|(_, settings)| settings.hosted);
    hosted.map(|(name, _)| (name.clone(), ())).collect()
}

pub(crate) struct HostedQueue {
    client: Client,
    queue_client: QueueClient,
    scope: Arc<PartitionScope>,
    queue: ResourceKey,
    /// The queue has one place in the line for step slots, so its tasks take turns to wait there.
    holder: Mutex<Holder>,
}

impl HostedQueue {
    pub fn new(client: Client, scope: Arc<PartitionScope>, queue: ResourceKey) -> Self {
        let line = Line {
            namespace: queue.namespace.clone(),
            workflow: queue.name.clone(),
        };
        Self {
            holder: Mutex::new(Holder { line, run: None }),
            queue_client: QueueClient::new(client.clone()),
            client,
            scope,
            queue,
        }
    }

    /// Runs the queue's tasks until `stop` is canceled, or the partition refuses new steps.
    pub async fn run(self, stop: CancellationToken) {
        let name = self.queue.name.clone();
        let concurrency = self.client.services().config.max_steps_per_run();
        // One guard covers all the tasks, until their results have been reported.
        let Some(_guard) = self.scope.begin_step() else {
            return;
        };
        let stop_polling = self.scope.refusing_steps().child_token();
        let pass_on_stop = async {
            stop.cancelled().await;
            stop_polling.cancel();
            std::future::pending().await
        };
        let worker = QueueWorker::new(self, concurrency).run(&stop_polling);
        let result = tokio::select! {
            biased;
            result = worker => result,
            never = pass_on_stop => never,
        };
        if let Err(error) = result {
            tracing::warn!(queue = %name, %error, "stopped serving a queue");
        }
    }

    async fn run_hosted(&self, task: &Task, attempt: Arc<Attempt>) -> Option<Outcome> {
        let services = self.client.services();
        let prepare = async {
            let program = retry_host_faults(|| {
                services.step_program(&attempt.info, &task.digest, task.component.as_ref())
            })
            .await?;
            Ok((program, self.acquire_slot().await))
        };
        // A step that began late in a drain could be cut off, and would then act twice.
        let prepared = tokio::select! {
            biased;
            prepared = prepare => prepared,
            () = self.scope.refusing_steps().cancelled() => return None,
        };
        let (program, _slot) = match prepared {
            Ok(prepared) => prepared,
            Err(failure) => return Some(Err(failure)),
        };
        metrics::counter!("reprise_step_attempts_total").increment(1);
        Some(program.run_step(attempt).await)
    }

    async fn acquire_slot(&self) -> Slot {
        let holder = self.holder.lock().await;
        let slots = &self.client.services().permits.hosted_slots;
        slots.acquire(&holder).await
    }

    /// This daemon keeps the queue's claim while a worker runs the step.
    async fn run_native(&self, task: &Task, attempt: &Attempt) -> Option<Outcome> {
        let key = RunKey {
            namespace: task.info.namespace.clone(),
            id: task.info.run.clone(),
        };
        let run = retry_host_faults(|| self.client.load(&key)).await.ok()?;
        let mut native = NativeAttempt::of(&run, task.token.operation_key)?;
        // The copy of the run does not say which steps have emitted values.
        let streams = retry_host_faults(|| self.client.streams(key.clone())).await;
        if streams.is_ok_and(|streams| !streams.is_empty()) {
            native.mark_as_repeat();
        }
        // A task that no worker has must not hold up a planned stop.
        let recall = self.scope.refusing_steps();
        let outcome = tokio::select! {
            biased;
            outcome = native.run(&self.client, &self.scope, recall, attempt) => outcome,
            () = attempt.stop_requested() => return None,
        };
        let (finished, _posted) = match outcome {
            NativeOutcome::Finished(finished, posted) => (finished, posted),
            NativeOutcome::Released => return None,
            NativeOutcome::GivenUp => {
                let limits = self.client.services().limits();
                let reason = Some(lost_too_often(&task.info.name, limits).message);
                let pause = Envelope::new(key, Command::Pause { reason });
                self.client.submit(pause).await.ok();
                return None;
            }
        };
        attempt.printed.write(finished.log.as_bytes());
        if let Some(details) = finished.heartbeat {
            attempt.heartbeat(details);
        }
        Some(finished.outcome)
    }
}

#[async_trait]
impl Dispatcher for HostedQueue {
    async fn poll(&self) -> Result<Option<Task>> {
        let worker = format!("daemon {}", self.client.router().me().id);
        self.queue_client
            .poll(&self.queue, worker, Some(QueueWorker::LEASE), POLL_WAIT)
            .await
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool> {
        self.queue_client
            .heartbeat(&self.queue.namespace, token, details)
            .await
    }

    async fn print(&self, task: &Task, log: &str) -> Result<()> {
        let name = task.info.name.clone();
        self.queue_client
            .print_as(None, &self.queue.namespace, &task.token, name, log)
            .await
    }

    async fn emit(&self, token: &TaskToken, batch: Batch) -> Result<()> {
        self.client
            .emit_from_task(&self.queue.namespace, token, batch)
            .await
    }

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<()> {
        self.queue_client
            .report(
                &self.queue.namespace,
                token,
                report,
                log,
                ClientInfo::default(),
            )
            .await
    }

    async fn run_step(&self, task: &Task, attempt: Arc<Attempt>) -> Option<Outcome> {
        if self
            .client
            .services()
            .goes_to_worker(&task.info, &task.digest, task.component.as_ref())
        {
            return self.run_native(task, &attempt).await;
        }
        self.run_hosted(task, attempt).await
    }
}
