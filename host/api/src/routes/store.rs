//! The routes that act on the whole store.

use axum::Json;
use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use futures::{StreamExt, stream};
use reprise_engine::Verification;
use tokio_util::io::ReaderStream;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::Caller;
use crate::problem::{JsonResult, Problem};

const BUFFER_BYTES: usize = 256 << 10;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(verify))
        .routes(routes!(export))
}

/// Check the whole store
#[utoipa::path(post, path = "/v1/verify", responses((status = 200, body = Verification)))]
async fn verify(caller: Caller) -> JsonResult<Verification> {
    caller.token.check_store_admin()?;
    Ok(Json(caller.app.engine.verify().await?))
}

/// Give the whole store as one file
#[utoipa::path(
    post,
    path = "/v1/export",
    responses((status = 200, content_type = "application/octet-stream"))
)]
async fn export(caller: Caller) -> Result<impl IntoResponse, Problem> {
    caller.token.check_store_admin()?;
    let backup = caller.app.engine.backup().await?;
    let (writer, reader) = tokio::io::duplex(BUFFER_BYTES);
    let writing = tokio::spawn(backup.write_to(writer));
    let file = ReaderStream::with_capacity(reader, BUFFER_BYTES);
    // The status is sent before the file. So a later error must break the connection, or a client
    // would take a part of the file for the whole.
    let final_error = stream::once(writing).filter_map(async |joined| {
        let error = match joined {
            Ok(Ok(())) => return None,
            Ok(Err(error)) => error.message,
            Err(panic) => panic.to_string(),
        };
        tracing::warn!(%error, "an export failed");
        Some(Err(std::io::Error::other(error)))
    });
    let body = Body::from_stream(file.chain(final_error));
    Ok(([(CONTENT_TYPE, "application/octet-stream")], body))
}
