//! The store as a whole.

use axum::Json;
use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use futures::{StreamExt, stream};
use reprise_engine::Verification;
use tokio_util::io::ReaderStream;
use utoipa_axum::routes;

use super::Routes;
use crate::extract::Caller;
use crate::problem::{Problem, Reply};

const BUFFER_BYTES: usize = 256 << 10;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(verify))
        .routes(routes!(export))
}

/// Check the whole store
#[utoipa::path(post, path = "/v1/verify", responses((status = 200, body = Verification)))]
async fn verify(caller: Caller) -> Reply<Verification> {
    caller.token.check_owns_store()?;
    Ok(Json(caller.app.engine.verify().await?))
}

/// Give the whole store as one file
#[utoipa::path(post, path = "/v1/export", responses((status = 200, content_type = "application/octet-stream")))]
async fn export(caller: Caller) -> Result<impl IntoResponse, Problem> {
    caller.token.check_owns_store()?;
    let (backup, (writer, reader)) = (
        caller.app.engine.backup().await?,
        tokio::io::duplex(BUFFER_BYTES),
    );
    let writing = tokio::spawn(backup.write_to(writer));
    // It is too late for a status, so a fault breaks the connection, and no client takes a part for the whole.
    let fault = stream::once(writing).filter_map(async |written| {
        let error = written.map_or_else(
            |error| Some(error.to_string()),
            |written| Some(written.err()?.message),
        )?;
        tracing::warn!(%error, "an export broke off");
        Some(Err(std::io::Error::other(error)))
    });
    let body = Body::from_stream(ReaderStream::with_capacity(reader, BUFFER_BYTES).chain(fault));
    Ok(([(CONTENT_TYPE, "application/octet-stream")], body))
}
