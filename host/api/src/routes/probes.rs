//! The routes for load balancers and supervisors. They need no token.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::extract::State;
use axum::http::HeaderMap;
use reprise_core::Error;
use reprise_engine::Unready;
use utoipa_axum::routes;

use crate::address::is_loopback_url;
use crate::app::{App, DAEMON_HEADER, Routes};
use crate::problem::Problem;

pub(crate) const PATHS: [&str; 3] = ["/healthz", "/livez", "/readyz"];
const OK: &str = "ok\n";

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(health))
        .routes(routes!(liveness))
        .routes(routes!(readiness))
}

/// Say whether requests can be served, for every partition
#[utoipa::path(
    get,
    path = "/healthz",
    responses((status = 200, body = String), (status = 503, body = Problem))
)]
async fn health(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<&'static str, Problem> {
    // A command that has found this daemon in the store has no other to turn to, and many commands
    // need neither a component nor a peer.
    let checked = if headers.contains_key(DAEMON_HEADER) {
        app.check_daemon_id(&headers)?;
        app.engine.check_owners()
    } else if app.engine.is_compiling() {
        return Err(unready(Unready::Compiling));
    } else {
        app.engine.health().await
    };
    let Err(error) = checked else {
        return Ok(OK);
    };
    // A daemon with tokens hides the error, which may name the store.
    if app.access().is_open() {
        Err(unready(error))
    } else {
        Err(unready("a partition is not served"))
    }
}

/// Say that this daemon responds
#[utoipa::path(get, path = "/livez", responses((status = 200, body = String)))]
async fn liveness() -> &'static str {
    OK
}

/// Say whether this daemon should get requests
#[utoipa::path(
    get,
    path = "/readyz",
    responses((status = 200, body = String), (status = 503, body = Problem))
)]
async fn readiness(State(app): State<Arc<App>>) -> Result<&'static str, Problem> {
    if app.stopping.is_cancelled() {
        return Err(unready(Unready::Stopping));
    }
    if app.joins_without_address.load(Ordering::Relaxed) {
        let peers = app.engine.peers();
        if peers.iter().any(|peer| !is_loopback_url(&peer.address)) {
            return Err(unready(
                "this daemon has no address at which the others can reach it; give it one with \
                 --advertise or REPRISE_ADVERTISE",
            ));
        }
    }
    app.engine.readiness().map_err(unready)?;
    // A peer that joins later cannot reach this daemon and stays unready, so this one must serve.
    app.joins_without_address.store(false, Ordering::Relaxed);
    Ok(OK)
}

fn unready(reason: impl ToString) -> Problem {
    Error::unavailable(reason.to_string()).into()
}
