//! Step queues, as operators see them. Workers use [`tasks`](super::tasks).

use axum::Json;
use reprise_core::catalog::QueueSettings;
use reprise_engine::{QueueView, ResourceKey};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::names::{NamePage, page_of};
use crate::extract::{Admin, Read, Request};
use crate::problem::Reply;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_queues))
        .routes(routes!(show_queue, set_queue))
}

#[derive(Serialize, ToSchema)]
struct Queues {
    queues: Vec<QueueView>,
    /// Pass it as `after` for the next page.
    next: Option<reprise_core::Name>,
}

/// List the queues that have tasks or settings
#[utoipa::path(get, path = "/v1/queues", params(NamePage), responses((status = 200, body = Queues)))]
async fn list_queues(request: Request<Read, NamePage>) -> Reply<Queues> {
    let engine = request.engine();
    let names = engine.queues().names(&request.namespace).await?;
    let (queues, next) = page_of(&request, &names, |queue: ResourceKey| async move {
        engine.queues().show(&queue).await
    })
    .await?;
    Ok(Json(Queues { queues, next }))
}

/// Show a queue
#[utoipa::path(get, path = "/v1/queues/{name}", responses((status = 200, body = QueueView)))]
async fn show_queue(request: Request<Read>) -> Reply<QueueView> {
    Ok(Json(
        request.engine().queues().show(&request.subject()?).await?,
    ))
}

/// Replace a queue's settings
#[utoipa::path(put, path = "/v1/queues/{name}", request_body = QueueSettings,
    responses((status = 200, body = QueueView)))]
async fn set_queue(mut request: Request<Admin>) -> Reply<QueueView> {
    let (queue, settings) = (request.subject()?, request.options().await?);
    request
        .engine()
        .queues()
        .set(&queue, settings, request.client.name.clone())
        .await?;
    Ok(Json(request.engine().queues().show(&queue).await?))
}
