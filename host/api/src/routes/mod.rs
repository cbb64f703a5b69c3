//! The routes, with one module for each group. The OpenAPI document is generated from them.

mod callbacks;
mod components;
mod control;
mod daemon;
mod diagrams;
mod failure_hooks;
mod gates;
mod history;
mod hooks;
mod lists;
mod mcp_tools;
mod messages;
mod namespaces;
mod paging;
mod probes;
mod profiles;
mod queues;
mod registry;
mod runs;
mod schedules;
mod store;
mod streams;
mod tasks;
mod workers;

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, StatusCode, Uri};
use axum::routing::{get, post};
use utoipa::OpenApi as _;

pub(crate) use self::daemon::record_metrics;
pub(crate) use self::probes::PATHS as PROBE_PATHS;
use crate::app::{App, Routes};
use crate::extract::{Read, Request};
use crate::problem::Problem;
use crate::{console, mcp, openapi, peers};

/// The routes whose path has a secret, so that they need no token.
pub(crate) const SECRET_PATHS: [&str; 2] = [callbacks::PATH, hooks::PATH];

pub(crate) fn router(app: Arc<App>) -> Router {
    let (router, document) = Routes::with_openapi(openapi::Document::openapi())
        .merge(runs::routes())
        .merge(control::routes())
        .merge(messages::routes())
        .merge(callbacks::routes())
        .merge(history::routes())
        .merge(streams::routes())
        .merge(diagrams::routes())
        .merge(lists::routes())
        .merge(gates::routes())
        .merge(failure_hooks::routes())
        .merge(mcp_tools::routes())
        .merge(queues::routes())
        .merge(tasks::routes())
        .merge(workers::routes())
        .merge(schedules::routes())
        .merge(hooks::routes())
        .merge(components::routes())
        .merge(registry::routes())
        .merge(namespaces::routes())
        .merge(profiles::routes())
        .merge(store::routes())
        .merge(daemon::routes())
        .merge(probes::routes())
        .split_for_parts();
    let document = Arc::new(document);
    let show_document =
        async move |_: Request<Read>| axum::Json(openapi::complete((*document).clone()));
    router
        .route("/openapi.json", get(show_document))
        .route(peers::PATH, post(peers::handle))
        .route("/mcp", post(mcp::handle))
        .merge(console::routes())
        .fallback(unknown_route)
        .method_not_allowed_fallback(unknown_method)
        .with_state(app)
}

async fn unknown_route(uri: Uri) -> Problem {
    let detail = format!("there is no route {}; see /openapi.json", uri.path());
    Problem::new(StatusCode::NOT_FOUND, detail)
}

async fn unknown_method(method: Method, uri: Uri) -> Problem {
    let detail = format!("{} does not take {method}; see /openapi.json", uri.path());
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}
