//! Limits on how many of a workflow's runs are running and pending.

use axum::Json;
use reprise_core::catalog::WorkflowLimits;
use reprise_engine::GateView;
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{Admin, Read, Request};
use crate::problem::Reply;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show_limits, set_limits))
}

/// Show a workflow's limits, and how many runs count against them
#[utoipa::path(get, path = "/v1/workflows/{name}/limits", responses((status = 200, body = GateView)))]
async fn show_limits(request: Request<Read>) -> Reply<GateView> {
    Ok(Json(
        request.engine().client().gate(&request.subject()?).await?,
    ))
}

/// Replace a workflow's limits
#[utoipa::path(put, path = "/v1/workflows/{name}/limits", request_body = WorkflowLimits,
    responses((status = 200, body = GateView)))]
async fn set_limits(mut request: Request<Admin>) -> Reply<GateView> {
    let (workflow, limits) = (request.subject()?, request.options().await?);
    request
        .engine()
        .client()
        .set_limits(&workflow, limits, request.client.name.clone())
        .await?;
    Ok(Json(request.engine().client().gate(&workflow).await?))
}
