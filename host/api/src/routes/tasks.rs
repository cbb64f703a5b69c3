//! The routes with which workers take and end the tasks of a queue.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use reprise_core::command::Report;
use reprise_core::{Duration, Error, Failure, Json, Name};
use reprise_engine::{Task, TaskToken};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Request, Work};
use crate::params::wait;
use crate::problem::{JsonResult, Problem};

const MIN_LEASE: Duration = Duration::from_secs(1);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(poll_queue))
        .routes(routes!(heartbeat))
        .routes(routes!(add_to_log))
        .routes(routes!(complete_task))
        .routes(routes!(fail_task))
        .routes(routes!(confirm_cancel))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct PollWait {
    /// The longest time to wait for a task.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Poll {
    /// The worker's name in the history. The default is the name of the access token.
    worker: Option<Name>,
    /// If the worker is silent for this long, the task goes back to the queue, and no attempt is
    /// spent.
    lease: Option<Duration>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Heartbeat {
    token: TaskToken,
    /// The next attempt gets these details. If they are left out, the previous details are kept.
    details: Option<Json>,
}

#[derive(Serialize, ToSchema)]
struct HeartbeatReply {
    /// The worker should stop, and confirm the cancel.
    cancel: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TaskLog {
    token: TaskToken,
    /// The task's `name`, which the log shows as the source.
    name: Name,
    /// Text to add to the run's log.
    log: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TaskCompleted {
    token: TaskToken,
    #[serde(default)]
    output: Json,
    /// Text to add to the run's log.
    log: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TaskFailed {
    token: TaskToken,
    failure: Failure,
    /// Text to add to the run's log.
    log: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TaskCanceled {
    token: TaskToken,
}

/// Take a queue's next task
#[utoipa::path(
    post,
    path = "/v1/queues/{name}/poll",
    params(PollWait),
    request_body = Poll,
    responses((status = 200, body = Task), (status = 204, description = "No task came in time."))
)]
async fn poll_queue(mut request: Request<Work, PollWait>) -> Result<Response, Problem> {
    let Poll { worker, lease } = request.options().await?;
    if lease.is_some_and(|lease| lease < MIN_LEASE) {
        return Err(Error::invalid(format!("`lease` is at least {MIN_LEASE}")).into());
    }
    let worker = match worker {
        Some(name) => name.to_string(),
        None => request.sender_name().unwrap_or_default(),
    };
    let queue = request.resource_key()?;
    let wait = wait(request.params.wait);
    let queues = request.engine().queues();
    match queues.poll(&queue, worker, lease, wait).await? {
        Some(task) => Ok(axum::Json(task).into_response()),
        None => Ok(StatusCode::NO_CONTENT.into_response()),
    }
}

/// Say that a task is still in progress, and how far it has come
#[utoipa::path(
    post,
    path = "/v1/tasks/heartbeat",
    request_body = Heartbeat,
    responses((status = 200, body = HeartbeatReply))
)]
async fn heartbeat(mut request: Request<Work>) -> JsonResult<HeartbeatReply> {
    let Heartbeat { token, details } = request.options().await?;
    let queues = request.engine().queues();
    let cancel = queues
        .heartbeat(&request.namespace, &token, details)
        .await?;
    Ok(axum::Json(HeartbeatReply { cancel }))
}

/// Add to the run's log while a task is in progress
#[utoipa::path(post, path = "/v1/tasks/log", request_body = TaskLog, responses((status = 204)))]
async fn add_to_log(mut request: Request<Work>) -> Result<StatusCode, Problem> {
    let TaskLog { token, name, log } = request.options().await?;
    let queues = request.engine().queues();
    queues.print(&request.namespace, &token, name, &log).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// End a task with its output
#[utoipa::path(
    post,
    path = "/v1/tasks/complete",
    request_body = TaskCompleted,
    responses((status = 204))
)]
async fn complete_task(mut request: Request<Work>) -> Result<StatusCode, Problem> {
    let TaskCompleted { token, output, log } = request.options().await?;
    request.report(&token, Report::Completed(output), log).await
}

/// End a task's attempt with a failure
#[utoipa::path(post, path = "/v1/tasks/fail", request_body = TaskFailed, responses((status = 204)))]
async fn fail_task(mut request: Request<Work>) -> Result<StatusCode, Problem> {
    let TaskFailed {
        token,
        failure,
        log,
    } = request.options().await?;
    request.report(&token, Report::Failed(failure), log).await
}

/// Confirm that a canceled task has stopped
#[utoipa::path(
    post,
    path = "/v1/tasks/confirm-cancel",
    request_body = TaskCanceled,
    responses((status = 204))
)]
async fn confirm_cancel(mut request: Request<Work>) -> Result<StatusCode, Problem> {
    let TaskCanceled { token } = request.options().await?;
    request.report(&token, Report::Canceled, None).await
}

impl Request<Work> {
    async fn report(
        &self,
        token: &TaskToken,
        report: Report,
        log: Option<String>,
    ) -> Result<StatusCode, Problem> {
        let log = log.unwrap_or_default();
        let queues = self.engine().queues();
        queues
            .report(&self.namespace, token, report, &log, self.sender.clone())
            .await?;
        Ok(StatusCode::NO_CONTENT)
    }
}
