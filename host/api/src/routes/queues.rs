//! The routes with which operators set and show queues. The routes for workers are in `tasks.rs`.

use axum::Json;
use reprise_core::catalog::QueueSettings;
use reprise_engine::{QueueView, ResourceKey};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::paging::{NamePageParams, page_of};
use crate::app::Routes;
use crate::extract::{Admin, Read, Request};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_queues))
        .routes(routes!(show_queue, set_queue))
}

#[derive(Serialize, ToSchema)]
struct Queues {
    queues: Vec<QueueView>,
    /// Pass this as `after` to get the next page.
    next: Option<reprise_core::Name>,
}

/// List the queues that have tasks or settings
#[utoipa::path(
    get,
    path = "/v1/queues",
    params(NamePageParams),
    responses((status = 200, body = Queues))
)]
async fn list_queues(request: Request<Read, NamePageParams>) -> JsonResult<Queues> {
    let queues = request.engine().queues();
    let names = queues.names(&request.namespace).await?;
    let show = |queue: ResourceKey| async move { queues.show(&queue).await };
    let page = page_of(&request, &names, show).await?;
    Ok(Json(Queues {
        queues: page.views,
        next: page.next,
    }))
}

/// Show a queue
#[utoipa::path(get, path = "/v1/queues/{name}", responses((status = 200, body = QueueView)))]
async fn show_queue(request: Request<Read>) -> JsonResult<QueueView> {
    let queue = request.resource_key()?;
    Ok(Json(request.engine().queues().show(&queue).await?))
}

/// Replace a queue's settings
#[utoipa::path(
    put,
    path = "/v1/queues/{name}",
    request_body = QueueSettings,
    responses((status = 200, body = QueueView))
)]
async fn set_queue(mut request: Request<Admin>) -> JsonResult<QueueView> {
    let queue = request.resource_key()?;
    let settings = request.options().await?;
    let queues = request.engine().queues();
    queues.set(&queue, settings, request.sender_name()).await?;
    Ok(Json(queues.show(&queue).await?))
}
