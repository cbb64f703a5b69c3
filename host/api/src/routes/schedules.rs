//! The routes for schedules.

use axum::Json;
use axum::http::StatusCode;
use reprise_core::catalog::{Edit, ScheduleSettings};
use reprise_core::view::RunView;
use reprise_core::{Error, Name, Result};
use reprise_engine::{ResourceKey, ScheduleView};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::paging::{NamePageParams, page_of};
use super::runs::Wait;
use crate::app::Routes;
use crate::extract::{Admin, Operate, Read, Request};
use crate::problem::{JsonResult, Problem};

const DEFAULT_UPCOMING: usize = 5;
const MAX_UPCOMING: usize = 1000;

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
    /// Pass this as `after` to get the next page.
    next: Option<Name>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Show {
    /// How many of the next ticks to return.
    upcoming: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Set {
    /// How many of the next ticks to return.
    upcoming: Option<usize>,
    /// Only report what the schedule would do, and store nothing.
    dry_run: Option<bool>,
}

fn upcoming(requested: Option<usize>) -> Result<usize> {
    let count = requested.unwrap_or(DEFAULT_UPCOMING);
    if count > MAX_UPCOMING {
        return Err(Error::invalid(format!(
            "`upcoming` is at most {MAX_UPCOMING}, not {count}"
        )));
    }
    Ok(count)
}

/// List schedules
#[utoipa::path(
    get,
    path = "/v1/schedules",
    params(NamePageParams),
    responses((status = 200, body = Schedules))
)]
async fn list_schedules(request: Request<Read, NamePageParams>) -> JsonResult<Schedules> {
    let schedules = request.engine().schedules();
    let catalog = request.engine().catalog();
    let names = catalog.namespace(&request.namespace)?.schedules.keys();
    let show = |key: ResourceKey| async move { schedules.show(&key, DEFAULT_UPCOMING).await };
    let page = page_of(&request, names, show).await?;
    Ok(Json(Schedules {
        schedules: page.views,
        next: page.next,
    }))
}

/// Show a schedule, with its last and next ticks
#[utoipa::path(
    get,
    path = "/v1/schedules/{name}",
    params(Show),
    responses((status = 200, body = ScheduleView))
)]
async fn show_schedule(request: Request<Read, Show>) -> JsonResult<ScheduleView> {
    let key = request.resource_key()?;
    let count = upcoming(request.params.upcoming)?;
    Ok(Json(request.engine().schedules().show(&key, count).await?))
}

/// Create or replace a schedule
#[utoipa::path(
    put,
    path = "/v1/schedules/{name}",
    params(Set),
    request_body = ScheduleSettings,
    responses((status = 200, body = ScheduleView))
)]
async fn set_schedule(mut request: Request<Admin, Set>) -> JsonResult<ScheduleView> {
    let key = request.resource_key()?;
    let count = upcoming(request.params.upcoming)?;
    let settings = request.options().await?;
    let schedules = request.engine().schedules();
    if request.params.dry_run == Some(true) {
        return Ok(Json(schedules.preview(&key, settings, count).await?));
    }
    let warnings = schedules.set(&key, settings, request.sender_name()).await?;
    let view = schedules.show(&key, count).await?;
    Ok(Json(ScheduleView { warnings, ..view }))
}

/// Delete a schedule, and leave its runs
#[utoipa::path(delete, path = "/v1/schedules/{name}", responses((status = 204)))]
async fn delete_schedule(mut request: Request<Admin>) -> Result<StatusCode, Problem> {
    request.no_options().await?;
    let edit = Edit::DeleteSchedule {
        name: request.name()?,
    };
    request
        .client()
        .edit_catalog(&request.namespace, edit, request.sender_name())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Pause a schedule
#[utoipa::path(
    post,
    path = "/v1/schedules/{name}/pause",
    responses((status = 200, body = ScheduleView))
)]
async fn pause_schedule(request: Request<Operate>) -> JsonResult<ScheduleView> {
    set_paused(request, true).await
}

/// Resume a schedule, from its next tick
#[utoipa::path(
    post,
    path = "/v1/schedules/{name}/resume",
    responses((status = 200, body = ScheduleView))
)]
async fn resume_schedule(request: Request<Operate>) -> JsonResult<ScheduleView> {
    set_paused(request, false).await
}

async fn set_paused(mut request: Request<Operate>, paused: bool) -> JsonResult<ScheduleView> {
    request.no_options().await?;
    let key = request.resource_key()?;
    let edit = Edit::PauseSchedule {
        name: key.name.clone(),
        paused,
    };
    request
        .client()
        .edit_catalog(&key.namespace, edit, request.sender_name())
        .await?;
    let schedules = request.engine().schedules();
    Ok(Json(schedules.show(&key, DEFAULT_UPCOMING).await?))
}

/// Start a schedule's run now, in addition to its ticks
#[utoipa::path(
    post,
    path = "/v1/schedules/{name}/trigger",
    params(Wait),
    responses((status = 200, body = RunView))
)]
async fn trigger_schedule(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    request.no_options().await?;
    let name = request.name()?;
    let catalog = request.engine().catalog();
    let schedule = catalog.namespace(&request.namespace)?.schedule(&name)?;
    let options = Box::new(schedule.spec.start_options());
    request.start_with_new_id(&name, options).await
}
