//! The routes that read a run's streams, and those with which workers add to them.

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::IntoResponse;
use reprise_core::streams::{Batch, Emitted};
use reprise_core::{Duration, Error, Result};
use reprise_engine::{ReadStream, StreamView, TaskToken, WorkerBatch};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::app::Routes;
use crate::event_stream::EventStream;
use crate::extract::{Read, Request, Work};
use crate::problem::{JsonResult, Problem};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_streams))
        .routes(routes!(follow_stream))
        .routes(routes!(emit_from_task))
        .routes(routes!(emit_from_native_step))
}

#[derive(Serialize, ToSchema)]
struct StreamList {
    streams: Vec<StreamView>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Follow {
    /// Begin after the event with this id. The header `Last-Event-ID` takes precedence.
    after: Option<u64>,
    /// If this is false, the reply ends with what the stream has now.
    follow: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TaskValues {
    token: TaskToken,
    /// How many values the task has emitted before these, so that a request is safe to repeat.
    offset: u64,
    /// With no values and the offset 0, readers discard all that the task has emitted.
    values: Vec<Emitted>,
}

/// List a run's streams
#[utoipa::path(get, path = "/v1/runs/{id}/streams", responses((status = 200, body = StreamList)))]
async fn list_streams(request: Request<Read>) -> JsonResult<StreamList> {
    let streams = request.client().streams(request.run_key()?).await?;
    Ok(axum::Json(StreamList { streams }))
}

/// Follow a stream, as server-sent events, until its run closes
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/streams/{name}",
    params(
        Follow,
        ("Last-Event-ID" = Option<String>, Header, description = "Begin after this event.")
    ),
    responses((status = 200, content_type = "text/event-stream", body = String))
)]
async fn follow_stream(
    headers: HeaderMap,
    request: Request<Read, Follow>,
) -> Result<impl IntoResponse, Problem> {
    let position = ReadStream {
        key: request.run_key()?,
        stream: request.name()?,
        after: last_event_id(&headers)?.or(request.params.after),
        lineage: None,
        wait: Duration::ZERO,
    };
    let Ok(permit) = request.app.stream_readers.clone().try_acquire_owned() else {
        return Err(Error::overloaded(
            "this daemon is at its limit `stream_readers`; try again later, or raise that under \
             [limits]",
        )
        .into());
    };
    let mut last_id = None;
    if request.params.follow == Some(false) {
        let streams = request.client().streams(position.key.clone()).await?;
        let stream = streams.iter().find(|stream| stream.name == position.stream);
        last_id = Some(stream.map_or(0, |stream| stream.last_id));
    }
    let first = request.client().read_stream(position.clone()).await?;
    let events = EventStream {
        app: request.app.clone(),
        headers,
        position,
        last_id,
        _permit: permit,
    };
    let headers = [
        (CONTENT_TYPE, "text/event-stream"),
        (CACHE_CONTROL, "no-cache, no-transform"),
        // Without this, nginx holds events back until its buffer is full.
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, events.into_body(first)))
}

fn last_event_id(headers: &HeaderMap) -> Result<Option<u64>> {
    let Some(header) = headers.get("last-event-id") else {
        return Ok(None);
    };
    let text = String::from_utf8_lossy(header.as_bytes());
    if text.is_empty() {
        return Ok(None);
    }
    let id = text.parse().map_err(|_| {
        Error::invalid(format!(
            "Last-Event-ID is the `id` of an event, which is a number, and not `{text:.40}`"
        ))
    })?;
    Ok(Some(id))
}

/// Add a task's values to its run's streams
#[utoipa::path(post, path = "/v1/tasks/emit", request_body = TaskValues, responses((status = 204)))]
async fn emit_from_task(mut request: Request<Work>) -> Result<StatusCode, Problem> {
    let TaskValues {
        token,
        offset,
        values,
    } = request.options().await?;
    let batch = Batch {
        execution: 0,
        offset,
        values,
    };
    let client = request.client();
    client
        .emit_from_task(&request.namespace, &token, batch)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Add a native step's values to its run's streams
#[utoipa::path(
    post,
    path = "/v1/workers/emit",
    request_body = WorkerBatch,
    responses((status = 204))
)]
async fn emit_from_native_step(mut request: Request<Work>) -> Result<StatusCode, Problem> {
    let values = request.options().await?;
    request.client().emit(&request.namespace, values).await?;
    Ok(StatusCode::NO_CONTENT)
}
