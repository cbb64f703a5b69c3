//! The routes that `reprise worker FOLDER` uses for native steps.

use axum::Json;
use axum::http::StatusCode;
use reprise_core::Duration;
use reprise_engine::{Assignments, WorkerPoll, WorkerReport};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Request, Work};
use crate::params::wait;
use crate::problem::{JsonResult, Problem};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(poll_native_steps))
        .routes(routes!(report_native_step))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct PollWait {
    /// The longest time to wait for a task or a cancel.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

/// Say what a worker holds, and wait for native steps to begin or cancel
#[utoipa::path(
    post,
    path = "/v1/workers/poll",
    params(PollWait),
    request_body = WorkerPoll,
    responses((status = 200, body = Assignments))
)]
async fn poll_native_steps(mut request: Request<Work, PollWait>) -> JsonResult<Assignments> {
    let poll = request.options().await?;
    let wait = wait(request.params.wait);
    let workers = request.engine().workers();
    Ok(Json(workers.poll(&request.namespace, poll, wait).await?))
}

/// Give a native step's heartbeat or result
#[utoipa::path(
    post,
    path = "/v1/workers/report",
    request_body = WorkerReport,
    responses((status = 204))
)]
async fn report_native_step(mut request: Request<Work>) -> Result<StatusCode, Problem> {
    let report = request.options().await?;
    let workers = request.engine().workers();
    workers.report(&request.namespace, report).await?;
    Ok(StatusCode::NO_CONTENT)
}
