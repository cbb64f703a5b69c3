//! What a run has done: its events, logs and spans.

use axum::Json;
use reprise_core::chronicle::Span;
use reprise_core::event::{Event, Recorded};
use reprise_core::{Duration, Error, Name, Result, Seq, Time};
use reprise_engine::Until;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{Read, Request, limit, wait};
use crate::problem::Reply;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_history))
        .routes(routes!(show_logs))
        .routes(routes!(list_spans))
        .routes(routes!(show_step))
        .routes(routes!(show_state))
        .routes(routes!(show_call))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct From {
    /// The first event to read.
    from: Option<u64>,
    /// The most events to read.
    limit: Option<usize>,
    /// The longest to wait if there are none yet.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Spans {
    /// Only these kinds, with commas between them.
    kind: Option<String>,
    offset: Option<usize>,
    limit: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct WaitForEnd {
    /// The longest to wait for it to end.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Serialize, ToSchema)]
struct History {
    #[schema(value_type = Vec<Object>)]
    events: Vec<Recorded>,
    /// Pass it as `from`. Null once there are no more events for now.
    next: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct Logs {
    logs: Vec<Log>,
    /// Pass it as `from`. Null at the end of a closed run.
    next: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct Log {
    seq: u64,
    time: Time,
    /// The state, call or step that printed it.
    source: Name,
    text: String,
}

#[derive(Serialize, ToSchema)]
struct SpanPage {
    spans: Vec<Span>,
    /// Pass it as `offset`.
    next: Option<usize>,
}

impl Request<Read, From> {
    /// A page of events, where the next would begin, and whether more are there now and may yet come.
    async fn events(&self, default_limit: usize) -> Result<(Vec<Recorded>, Seq, bool, bool)> {
        let (key, from) = (self.key()?, self.params.from.unwrap_or(0));
        let limit = limit(self.params.limit, default_limit, 10_000)?;
        let run = self.engine().show(&key, Until::Changed(from), wait(self.params.wait)).await?;
        let events = self.engine().history(&key, from, limit).await?;
        let next = events.last().map_or(from.max(run.events), |last| last.seq + 1);
        Ok((events, next, next < run.events, !run.status.is_closed()))
    }
}

/// Show a run's history
#[utoipa::path(get, path = "/v1/runs/{id}/history", params(From), responses((status = 200, body = History)))]
async fn show_history(request: Request<Read, From>) -> Reply<History> {
    let (events, next, has_more, _) = request.events(1000).await?;
    Ok(Json(History { events, next: has_more.then_some(next) }))
}

/// Show what a run has printed
#[utoipa::path(get, path = "/v1/runs/{id}/logs", params(From), responses((status = 200, body = Logs)))]
async fn show_logs(request: Request<Read, From>) -> Reply<Logs> {
    let (events, next, has_more, is_open) = request.events(10_000).await?;
    let logs = events.into_iter().filter_map(|Recorded { seq, time, event, .. }| match event {
        Event::Printed { source, text } => Some(Log { seq, time, source, text }),
        _ => None,
    });
    Ok(Json(Logs { logs: logs.collect(), next: (has_more || is_open).then_some(next) }))
}

/// List a run's states, updates and operations
#[utoipa::path(get, path = "/v1/runs/{id}/spans", params(Spans), responses((status = 200, body = SpanPage)))]
async fn list_spans(request: Request<Read, Spans>) -> Reply<SpanPage> {
    let (offset, limit) = (request.params.offset.unwrap_or(0), limit(request.params.limit, 1000, 10_000)?);
    let (page, mut seen) = (offset..offset.saturating_add(limit), 0);
    let wanted = |span: &Span| {
        let is_of_kind =
            request.params.kind.as_ref().is_none_or(|kinds| kinds.split(',').any(|kind| kind == span.kind));
        seen += usize::from(is_of_kind);
        is_of_kind && page.contains(&(seen - 1))
    };
    let spans = request.engine().spans(&request.key()?, wanted).await?;
    Ok(Json(SpanPage { spans, next: (seen > page.end).then_some(page.end) }))
}

async fn show_span(request: &Request<Read, WaitForEnd>, kind: &str) -> Reply<Span> {
    let (key, name) = (request.key()?, request.name()?);
    let span = request.engine().span(&key, kind, &name, wait(request.params.wait)).await?;
    let unknown =
        || Error::not_found(format!("run `{}` has no {kind} `{name}` so far; its history shows what it has", key.id));
    Ok(Json(span.ok_or_else(unknown)?))
}

/// Show a step
#[utoipa::path(get, path = "/v1/runs/{id}/steps/{name}", params(WaitForEnd), responses((status = 200, body = Span)))]
async fn show_step(request: Request<Read, WaitForEnd>) -> Reply<Span> {
    show_span(&request, "step").await
}

/// Show the last visit to a state
#[utoipa::path(get, path = "/v1/runs/{id}/states/{name}", params(WaitForEnd), responses((status = 200, body = Span)))]
async fn show_state(request: Request<Read, WaitForEnd>) -> Reply<Span> {
    show_span(&request, "state").await
}

/// Show an update, with its reply
#[utoipa::path(get, path = "/v1/runs/{id}/calls/{name}", params(WaitForEnd), responses((status = 200, body = Span)))]
async fn show_call(request: Request<Read, WaitForEnd>) -> Reply<Span> {
    show_span(&request, "update").await
}
