//! The routes that limit how many of a workflow's runs are running and pending.

use axum::Json;
use reprise_core::catalog::WorkflowLimits;
use reprise_engine::GateView;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Admin, Read, Request};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show_limits, set_limits))
}

/// Show a workflow's limits, and how many runs count against them
#[utoipa::path(
    get,
    path = "/v1/workflows/{name}/limits",
    responses((status = 200, body = GateView))
)]
async fn show_limits(request: Request<Read>) -> JsonResult<GateView> {
    let workflow = request.resource_key()?;
    Ok(Json(request.client().gate(&workflow).await?))
}

/// Replace a workflow's limits
#[utoipa::path(
    put,
    path = "/v1/workflows/{name}/limits",
    request_body = WorkflowLimits,
    responses((status = 200, body = GateView))
)]
async fn set_limits(mut request: Request<Admin>) -> JsonResult<GateView> {
    let workflow = request.resource_key()?;
    let limits = request.options().await?;
    let client = request.client();
    client
        .set_limits(&workflow, limits, request.sender_name())
        .await?;
    Ok(Json(client.gate(&workflow).await?))
}
