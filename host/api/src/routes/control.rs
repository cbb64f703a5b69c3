//! The routes that stop, resume and repair a run.

use reprise_core::Name;
use reprise_core::command::{Command, Override, ResetTo};
use reprise_core::options::CancelOptions;
use reprise_core::view::RunView;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::runs::Wait;
use crate::app::Routes;
use crate::extract::{Operate, Request};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(cancel_run))
        .routes(routes!(cancel_update))
        .routes(routes!(pause_run))
        .routes(routes!(fail_run))
        .routes(routes!(resume_run))
        .routes(routes!(upgrade_run))
        .routes(routes!(skip_timer))
        .routes(routes!(rerun_state))
        .routes(routes!(cancel_state))
        .routes(routes!(retry_step))
        .routes(routes!(reset_run))
        .routes(routes!(override_run))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Reason {
    reason: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SkipTimer {
    /// The default is the timer that is due first.
    name: Option<Name>,
    /// The `id` of one of the run's waits, in place of a name.
    id: Option<String>,
}

/// Cancel a run
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/cancel",
    params(Wait),
    request_body = CancelOptions,
    responses((status = 200, body = RunView))
)]
async fn cancel_run(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let options: CancelOptions = request.options().await?;
    request.command(Command::Cancel(options)).await
}

/// Cancel one update, whether it is running or queued
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/updates/{name}/cancel",
    params(Wait),
    request_body = CancelOptions,
    responses((status = 200, body = RunView))
)]
async fn cancel_update(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let command = Command::CancelUpdate {
        options: request.options().await?,
        name: request.name()?,
    };
    request.command(command).await
}

/// Pause a run
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/pause",
    params(Wait),
    request_body = Reason,
    responses((status = 200, body = RunView))
)]
async fn pause_run(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let Reason { reason } = request.options().await?;
    request.command(Command::Pause { reason }).await
}

/// Fail a run
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/fail",
    params(Wait),
    request_body = Reason,
    responses((status = 200, body = RunView))
)]
async fn fail_run(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let Reason { reason } = request.options().await?;
    request.command(Command::Fail { reason }).await
}

/// Resume a resumable, failed or canceled run
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/resume",
    params(Wait),
    responses((status = 200, body = RunView))
)]
async fn resume_run(request: Request<Operate, Wait>) -> JsonResult<RunView> {
    request.command(Command::Resume).await
}

/// Move a run to the current version, if its journal replays there
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/upgrade",
    params(Wait),
    responses((status = 200, body = RunView))
)]
async fn upgrade_run(request: Request<Operate, Wait>) -> JsonResult<RunView> {
    request.command(Command::Upgrade).await
}

/// End a timer now
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/skip-timer",
    params(Wait),
    request_body = SkipTimer,
    responses((status = 200, body = RunView))
)]
async fn skip_timer(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let SkipTimer { name, id } = request.options().await?;
    let id = id.as_deref().map(str::parse).transpose()?;
    request.command(Command::SkipTimer { name, id }).await
}

/// Run an open, failed or canceled state again, such as a task of a graph
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/states/{name}/rerun",
    params(Wait),
    responses((status = 200, body = RunView))
)]
async fn rerun_state(request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let name = request.name()?;
    request.command(Command::RerunState { name }).await
}

/// End one state, such as a task of a graph, and leave the others alone
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/states/{name}/cancel",
    params(Wait),
    responses((status = 200, body = RunView))
)]
async fn cancel_state(request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let name = request.name()?;
    request.command(Command::CancelState { name }).await
}

/// End a step's backoff now
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/steps/{name}/retry",
    params(Wait),
    responses((status = 200, body = RunView))
)]
async fn retry_step(request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let name = request.name()?;
    request.command(Command::RetryStep { name }).await
}

/// Take a run back to its beginning, a state or a step
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/reset",
    params(Wait),
    request_body = ResetTo,
    responses((status = 200, body = RunView))
)]
async fn reset_run(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let options: ResetTo = request.options().await?;
    request.command(Command::Reset(options)).await
}

/// Edit attributes, cancel open work and start chosen states
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/override",
    params(Wait),
    request_body = Override,
    responses((status = 200, body = RunView))
)]
async fn override_run(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let options: Override = request.options().await?;
    request.command(Command::Override(options)).await
}
