//! Serves a queue with a component's steps, or with a project's native steps.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::command::Report;
use reprise_core::{Json, Name, Outcome, Result};
use reprise_engine::flow::{Dispatcher, Task, TaskToken};
use reprise_engine::sandbox::{Attempt, Program};

use super::connection::Connection;
use super::pool::Pool;

pub enum Runner {
    Component(Arc<dyn Program>),
    Native(Arc<Pool>),
}

pub struct QueueDispatcher {
    pub connection: Arc<dyn Connection>,
    pub queue: Name,
    /// The worker's name, for histories.
    pub worker: String,
    pub runner: Runner,
}

#[async_trait]
impl Dispatcher for QueueDispatcher {
    async fn poll(&self) -> Result<Option<Task>> {
        self.connection.poll_queue(&self.queue, &self.worker).await
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool> {
        self.connection.heartbeat(token, details).await
    }

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<()> {
        self.connection.report_task(token, report, log).await
    }

    async fn run_step(&self, _: &Task, attempt: Arc<Attempt>) -> Outcome {
        match &self.runner {
            Runner::Component(program) => program.run_step(attempt).await,
            Runner::Native(pool) => pool.run_to_outcome(&attempt).await,
        }
    }
}
