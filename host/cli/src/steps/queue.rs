//! Serves a queue with a component's steps, or with a project's native steps.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::command::Report;
use reprise_core::streams::Batch;
use reprise_core::{Error, ErrorKind, Json, Name, Outcome, Result};
use reprise_engine::sandbox::{Attempt, Program};
use reprise_engine::{Dispatcher, Task, TaskResult, TaskToken};

use super::connection::Connection;
use super::pool::Pool;

pub enum Runner {
    Component(Arc<dyn Program>),
    Native(Arc<Pool>),
}

pub struct QueueDispatcher {
    pub connection: Arc<dyn Connection>,
    pub queue: Name,
    /// The worker's name, as run histories show it.
    pub worker: String,
    pub runner: Runner,
}

#[async_trait]
impl Dispatcher for QueueDispatcher {
    async fn poll(&self) -> Result<Option<Task>> {
        match self.connection.poll_queue(&self.queue, &self.worker).await {
            // A proxy with no daemon behind it may return 404, so retry. If the namespace is wrong,
            // the native worker's own poll reports that.
            Err(error)
                if error.kind == ErrorKind::NotFound
                    && matches!(self.runner, Runner::Native(_)) =>
            {
                Err(Error::unavailable(error.message))
            }
            polled => polled,
        }
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool> {
        self.connection.heartbeat(token, details).await
    }

    async fn print(&self, task: &Task, log: &str) -> Result<()> {
        self.connection.print(task, log).await
    }

    async fn emit(&self, token: &TaskToken, batch: Batch) -> Result<()> {
        self.connection.emit_from_task(token, batch).await
    }

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<()> {
        self.connection.report_task(token, report, log).await
    }

    async fn run_step(&self, task: &Task, attempt: Arc<Attempt>) -> Option<Outcome> {
        let pool = match &self.runner {
            Runner::Component(program) => return Some(program.run_step(attempt).await),
            Runner::Native(pool) => pool,
        };
        let is_of_another_build = task
            .build
            .as_ref()
            .is_some_and(|build| *build != pool.launcher().build);
        match pool.run(&attempt, None).await? {
            // During a rolling deploy, a worker of the task's own build can run it.
            TaskResult::Unfit(_) if is_of_another_build => None,
            result => Some(result.into_outcome()),
        }
    }
}
