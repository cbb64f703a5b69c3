//! How a worker reaches its daemon: over HTTP, or directly if the daemon is in this process.

use std::time::Duration;

use async_trait::async_trait;
use reprise_core::command::Report;
use reprise_core::streams::{Batch, Emitted};
use reprise_core::{Error, Failure, Json, Name, Namespace, Result};
use reprise_engine::{
    Assignments, Engine, QueueWorker, ResourceKey, Task, TaskToken, WorkerBatch, WorkerPoll,
    WorkerReport,
};
use reqwest::StatusCode;
use serde::{Deserialize, Serialize};

use crate::client::{Client, Problem, Request};

/// The limits for a native poll are short, so that a worker stops waiting for a frozen daemon in
/// time to announce its tasks to the next daemon.
const NATIVE_POLL_WAIT: Duration = Duration::from_secs(2);
const NATIVE_POLL_HEADER_TIMEOUT: Duration = Duration::from_secs(5);
const QUEUE_POLL_WAIT: Duration = Duration::from_secs(30);

#[async_trait]
pub trait Connection: Send + Sync + 'static {
    async fn poll_native(&self, poll: WorkerPoll) -> Result<Assignments>;

    async fn report_native(&self, report: WorkerReport) -> Result<()>;

    async fn emit_native(&self, values: WorkerBatch) -> Result<()>;

    async fn poll_queue(&self, queue: &Name, worker: &str) -> Result<Option<Task>>;

    /// Returns whether the task was canceled.
    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool>;

    async fn print(&self, task: &Task, log: &str) -> Result<()>;

    async fn emit_from_task(&self, token: &TaskToken, batch: Batch) -> Result<()>;

    async fn report_task(&self, token: &TaskToken, report: Report, log: &str) -> Result<()>;
}

pub struct InProcess {
    pub engine: Engine,
    pub namespace: Namespace,
}

#[async_trait]
impl Connection for InProcess {
    async fn poll_native(&self, poll: WorkerPoll) -> Result<Assignments> {
        self.engine
            .workers()
            .poll(&self.namespace, poll, NATIVE_POLL_WAIT.into())
            .await
    }

    async fn report_native(&self, report: WorkerReport) -> Result<()> {
        self.engine.workers().report(&self.namespace, report).await
    }

    async fn emit_native(&self, values: WorkerBatch) -> Result<()> {
        self.engine.client().emit(&self.namespace, values).await
    }

    async fn poll_queue(&self, queue: &Name, worker: &str) -> Result<Option<Task>> {
        let queue = ResourceKey {
            namespace: self.namespace.clone(),
            name: queue.clone(),
        };
        self.engine
            .queues()
            .poll(
                &queue,
                worker.into(),
                Some(QueueWorker::LEASE),
                QUEUE_POLL_WAIT.into(),
            )
            .await
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool> {
        self.engine
            .queues()
            .heartbeat(&self.namespace, token, details)
            .await
    }

    async fn print(&self, task: &Task, log: &str) -> Result<()> {
        self.engine
            .queues()
            .print(&self.namespace, &task.token, task.info.name.clone(), log)
            .await
    }

    async fn emit_from_task(&self, token: &TaskToken, batch: Batch) -> Result<()> {
        let client = self.engine.client();
        client.emit_from_task(&self.namespace, token, batch).await
    }

    async fn report_task(&self, token: &TaskToken, report: Report, log: &str) -> Result<()> {
        self.engine
            .queues()
            .report(&self.namespace, token, report, log, Default::default())
            .await
    }
}

/// The body of any request about a queue's task.
#[derive(Serialize)]
struct TaskRequest<'a> {
    token: &'a TaskToken,
    #[serde(flatten)]
    update: TaskUpdate<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum TaskUpdate<'a> {
    Heartbeat { details: Option<Json> },
    Printed { name: &'a Name, log: &'a str },
    Emitted { offset: u64, values: Vec<Emitted> },
    Completed { output: Json, log: &'a str },
    Failed { failure: Failure, log: &'a str },
    Canceled {},
}

#[async_trait]
impl Connection for Client {
    async fn poll_native(&self, poll: WorkerPoll) -> Result<Assignments> {
        let request = Request::post(&["workers", "poll"])
            .wait(NATIVE_POLL_WAIT)
            .header_timeout(NATIVE_POLL_HEADER_TIMEOUT);
        self.decode(request.body(&poll)).await.map_err(classify)
    }

    async fn report_native(&self, report: WorkerReport) -> Result<()> {
        let request = Request::post(&["workers", "report"]).body(&report);
        self.send(&request).await.map_err(classify)?;
        Ok(())
    }

    async fn emit_native(&self, values: WorkerBatch) -> Result<()> {
        let request = Request::post(&["workers", "emit"]).body(&values);
        self.send(&request).await.map_err(classify)?;
        Ok(())
    }

    async fn poll_queue(&self, queue: &Name, worker: &str) -> Result<Option<Task>> {
        let body = serde_json::json!({"worker": worker, "lease": QueueWorker::LEASE});
        let request = Request::post(&["queues", queue, "poll"])
            .wait(QUEUE_POLL_WAIT)
            .body(&body);
        let reply = self.send(&request).await.map_err(classify)?;
        if reply.status == StatusCode::NO_CONTENT {
            return Ok(None);
        }
        reply.decode().map(Some).map_err(classify)
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool> {
        #[derive(Deserialize)]
        struct Reply {
            cancel: bool,
        }
        let body = TaskRequest {
            token,
            update: TaskUpdate::Heartbeat { details },
        };
        let reply = self
            .decode::<Reply>(Request::post(&["tasks", "heartbeat"]).body(&body))
            .await;
        Ok(reply.map_err(classify)?.cancel)
    }

    async fn print(&self, task: &Task, log: &str) -> Result<()> {
        let name = &task.info.name;
        let request = Request::post(&["tasks", "log"]).body(&TaskRequest {
            token: &task.token,
            update: TaskUpdate::Printed { name, log },
        });
        self.send(&request).await.map_err(classify)?;
        Ok(())
    }

    async fn emit_from_task(&self, token: &TaskToken, batch: Batch) -> Result<()> {
        let Batch { offset, values, .. } = batch;
        let update = TaskUpdate::Emitted { offset, values };
        let request = Request::post(&["tasks", "emit"]).body(&TaskRequest { token, update });
        self.send(&request).await.map_err(classify)?;
        Ok(())
    }

    async fn report_task(&self, token: &TaskToken, report: Report, log: &str) -> Result<()> {
        let (action, update) = match report {
            Report::Completed(output) => ("complete", TaskUpdate::Completed { output, log }),
            Report::Failed(failure) => ("fail", TaskUpdate::Failed { failure, log }),
            Report::Canceled => ("confirm-cancel", TaskUpdate::Canceled {}),
        };
        let request = Request::post(&["tasks", action]).body(&TaskRequest { token, update });
        self.send(&request).await.map_err(classify)?;
        Ok(())
    }
}

/// Converts a failed request to an error whose kind tells the worker what to do.
fn classify(error: anyhow::Error) -> Error {
    let message = format!("{error:#}");
    match error
        .downcast_ref::<Problem>()
        .map(|problem| problem.status)
    {
        Some(StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE) => Error::invalid(message),
        Some(StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => Error::forbidden(message),
        Some(StatusCode::NOT_FOUND) => Error::not_found(message),
        Some(StatusCode::CONFLICT) => Error::conflict(message),
        _ => Error::unavailable(message),
    }
}
