//! The routes that show the daemon's health, metrics and peers.

use std::sync::{Arc, LazyLock};

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use reprise_core::Error;
use reprise_engine::Cluster;
use utoipa_axum::routes;

use crate::app::{App, DAEMON_HEADER, Routes};
use crate::extract::{Read, Request};
use crate::problem::Problem;

static METRICS: LazyLock<Option<PrometheusHandle>> =
    LazyLock::new(|| PrometheusBuilder::new().install_recorder().ok());

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(health))
        .routes(routes!(show_metrics))
        .routes(routes!(show_cluster))
}

/// Until this is called, metrics are discarded.
pub(crate) fn record_metrics() {
    LazyLock::force(&METRICS);
    metrics::counter!("reprise_replayed_entries_total").increment(0);
}

/// Say whether requests can be served
#[utoipa::path(
    get,
    path = "/healthz",
    responses((status = 200, body = String), (status = 503, body = Problem))
)]
async fn health(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<&'static str, Problem> {
    if headers.contains_key(DAEMON_HEADER) {
        app.check_daemon_id(&headers)?;
    }
    let Err(error) = app.engine.health() else {
        return Ok("ok\n");
    };
    // This route needs no token. So a daemon with tokens hides the error, which may name the store.
    let detail = if app.tokens.is_empty() {
        error.message
    } else {
        "a partition is not served".into()
    };
    Err(Error::unavailable(detail).into())
}

/// Give metrics for Prometheus
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String)))]
async fn show_metrics(request: Request<Read>) -> String {
    request.engine().update_gauges();
    METRICS
        .as_ref()
        .map(PrometheusHandle::render)
        .unwrap_or_default()
}

/// Show the live daemons, and who serves each partition
#[utoipa::path(get, path = "/v1/cluster", responses((status = 200, body = Cluster)))]
async fn show_cluster(request: Request<Read>) -> Json<Cluster> {
    Json(request.engine().cluster())
}
