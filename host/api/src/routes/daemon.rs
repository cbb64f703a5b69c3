//! The routes that show the daemon's metrics and peers.

use std::sync::LazyLock;

use axum::Json;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use reprise_engine::Cluster;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Read, Request};

static METRICS: LazyLock<Option<PrometheusHandle>> =
    LazyLock::new(|| PrometheusBuilder::new().install_recorder().ok());

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_metrics))
        .routes(routes!(show_cluster))
}

/// Until this is called, metrics are discarded.
pub(crate) fn record_metrics() {
    LazyLock::force(&METRICS);
    metrics::counter!("reprise_replayed_entries_total").increment(0);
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
