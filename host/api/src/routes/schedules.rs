//! Schedules.

use axum::Json;
use axum::http::StatusCode;
use reprise_core::catalog::{Edit, ScheduleSettings};
use reprise_core::view::RunView;
use reprise_core::{Error, Name, Result};
use reprise_engine::{ResourceKey, ScheduleView};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::names::{NamePage, page_of};
use super::runs::Wait;
use crate::extract::{Admin, Operate, Read, Request};
use crate::problem::{Problem, Reply};

const DEFAULT_UPCOMING: usize = 5;
const MOST_UPCOMING: usize = 1000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_schedules))
        .routes(routes!(show_schedule, set_schedule, delete_schedule))
        .routes(routes!(pause_schedule))
        .routes(routes!(resume_schedule))
        .routes(routes!(trigger_schedule))
}

#[derive(Serialize, ToSchema)]
struct Schedules {
    schedules: Vec<ScheduleView>,
    /// Pass it as `after` for the next page.
    next: Option<Name>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Show {
    /// How many of the next ticks to give.
    upcoming: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Set {
    /// How many of the next ticks to give.
    upcoming: Option<usize>,
    /// Only say what the schedule would be.
    dry_run: Option<bool>,
}

fn upcoming(asked: Option<usize>) -> Result<usize> {
    match asked.unwrap_or(DEFAULT_UPCOMING) {
        count @ ..=MOST_UPCOMING => Ok(count),
        count => Err(Error::invalid(format!(
            "`upcoming` is at most {MOST_UPCOMING}, not {count}"
        ))),
    }
}

/// List schedules
#[utoipa::path(get, path = "/v1/schedules", params(NamePage), responses((status = 200, body = Schedules)))]
async fn list_schedules(request: Request<Read, NamePage>) -> Reply<Schedules> {
    let (engine, catalog) = (request.engine(), request.engine().catalog());
    let show = |schedule: ResourceKey| async move {
        engine.schedules().show(&schedule, DEFAULT_UPCOMING).await
    };
    let (schedules, next) = page_of(
        &request,
        catalog.namespace(&request.namespace)?.schedules.keys(),
        show,
    )
    .await?;
    Ok(Json(Schedules { schedules, next }))
}

/// Show a schedule, with its last and next ticks
#[utoipa::path(get, path = "/v1/schedules/{name}", params(Show), responses((status = 200, body = ScheduleView)))]
async fn show_schedule(request: Request<Read, Show>) -> Reply<ScheduleView> {
    Ok(Json(
        request
            .engine()
            .schedules()
            .show(&request.subject()?, upcoming(request.params.upcoming)?)
            .await?,
    ))
}

/// Create or replace a schedule
#[utoipa::path(put, path = "/v1/schedules/{name}", params(Set), request_body = ScheduleSettings,
    responses((status = 200, body = ScheduleView)))]
async fn set_schedule(mut request: Request<Admin, Set>) -> Reply<ScheduleView> {
    let (schedule, count, spec) = (
        request.subject()?,
        upcoming(request.params.upcoming)?,
        request.options().await?,
    );
    let engine = request.engine();
    if request.params.dry_run == Some(true) {
        return Ok(Json(
            engine.schedules().preview(&schedule, spec, count).await?,
        ));
    }
    engine
        .schedules()
        .set(&schedule, spec, request.client.name.clone())
        .await?;
    Ok(Json(engine.schedules().show(&schedule, count).await?))
}

/// Delete a schedule, and leave its runs
#[utoipa::path(delete, path = "/v1/schedules/{name}", responses((status = 204)))]
async fn delete_schedule(mut request: Request<Admin>) -> Result<StatusCode, Problem> {
    request.no_options().await?;
    let edit = Edit::DeleteSchedule {
        name: request.name()?,
    };
    request
        .engine()
        .client()
        .edit_catalog(&request.namespace, edit, request.client.name.clone())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Pause a schedule
#[utoipa::path(post, path = "/v1/schedules/{name}/pause", responses((status = 200, body = ScheduleView)))]
async fn pause_schedule(request: Request<Operate>) -> Reply<ScheduleView> {
    set_paused(request, true).await
}

/// Resume a schedule, from its next tick
#[utoipa::path(post, path = "/v1/schedules/{name}/resume", responses((status = 200, body = ScheduleView)))]
async fn resume_schedule(request: Request<Operate>) -> Reply<ScheduleView> {
    set_paused(request, false).await
}

async fn set_paused(mut request: Request<Operate>, paused: bool) -> Reply<ScheduleView> {
    request.no_options().await?;
    let edit = Edit::PauseSchedule {
        name: request.name()?,
        paused,
    };
    request
        .engine()
        .client()
        .edit_catalog(&request.namespace, edit, request.client.name.clone())
        .await?;
    Ok(Json(
        request
            .engine()
            .schedules()
            .show(&request.subject()?, DEFAULT_UPCOMING)
            .await?,
    ))
}

/// Start a schedule's run now, apart from its ticks
#[utoipa::path(post, path = "/v1/schedules/{name}/trigger", params(Wait), responses((status = 200, body = RunView)))]
async fn trigger_schedule(mut request: Request<Operate, Wait>) -> Reply<RunView> {
    request.no_options().await?;
    let name = request.name()?;
    let options = request
        .engine()
        .catalog()
        .namespace(&request.namespace)?
        .schedule(&name)?
        .spec
        .start_options();
    request.start_with_new_id(&name, Box::new(options)).await
}
