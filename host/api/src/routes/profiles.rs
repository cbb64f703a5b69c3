//! The routes that profile guest code.

use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use reprise_core::{Duration, Name};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Operate, Request};
use crate::params::wait;
use crate::problem::Problem;

const DEFAULT_WAIT: Duration = Duration::from_secs(60);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(profile_replay))
        .routes(routes!(profile_step))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Replay {
    /// The state or update. The default is the latest.
    #[param(value_type = Option<String>)]
    state: Option<Name>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct NextAttempt {
    /// The longest time to wait for the attempt to end. The default is 1 minute.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

/// Profile a replay of one of a run's states or updates
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/profile",
    params(Replay),
    responses((status = 200, body = Object))
)]
async fn profile_replay(request: Request<Operate, Replay>) -> Result<impl IntoResponse, Problem> {
    let profile = request
        .engine()
        .profile_replay(&request.run_key()?, request.params.state.as_ref())
        .await?;
    Ok(([(CONTENT_TYPE, "application/json")], profile))
}

/// Profile a step's next attempt
#[utoipa::path(
    post,
    path = "/v1/steps/{name}/profile",
    params(NextAttempt),
    responses((status = 200, body = Object))
)]
async fn profile_step(
    request: Request<Operate, NextAttempt>,
) -> Result<impl IntoResponse, Problem> {
    let wait = wait(request.params.wait.or(Some(DEFAULT_WAIT)));
    let profile = request
        .engine()
        .profile_step(&request.namespace, &request.name()?, wait)
        .await?;
    Ok(([(CONTENT_TYPE, "application/json")], profile))
}
