//! The routes that show what a run has done: its events, logs and spans.

use std::str::FromStr;

use axum::Json;
use reprise_core::event::{Event, Recorded};
use reprise_core::hint::suggest;
use reprise_core::spans::{SPAN_KINDS, Span};
use reprise_core::{Duration, Error, Name, Result, Seq, Time};
use reprise_engine::Until;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Read, Request};
use crate::params::{page_size, wait};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_history))
        .routes(routes!(show_logs))
        .routes(routes!(list_spans))
        .routes(routes!(show_step))
        .routes(routes!(show_state))
        .routes(routes!(show_update))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct EventPage {
    /// The `next` of the previous page, or the `seq` of any event.
    after: Option<String>,
    /// The maximum number of events to read.
    limit: Option<usize>,
    /// The longest time to wait if there are no events yet.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct SpanFilter {
    /// A comma-separated list of the kinds to return.
    kind: Option<String>,
    /// The `next` of the previous page.
    after: Option<String>,
    limit: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct WaitForEnd {
    /// The longest time to wait for the span to end.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Serialize, ToSchema)]
struct History {
    events: Vec<HistoryEntry>,
    /// Pass this as `after`. It is null when there are no more events for now.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct HistoryEntry {
    #[schema(value_type = u64)]
    seq: Seq,
    time: Time,
    /// Who caused the event.
    by: Option<String>,
    /// Such as `started`, `finished` or `closed`. A release may add kinds.
    kind: &'static str,
    /// The stored record, for `reprise replay`. Its shape may change, so programs should read
    /// `/spans`.
    #[schema(value_type = Value)]
    event: Event,
}

impl From<Recorded> for HistoryEntry {
    fn from(recorded: Recorded) -> Self {
        Self {
            seq: recorded.seq,
            time: recorded.time,
            by: recorded.by,
            kind: recorded.event.kind(),
            event: recorded.event,
        }
    }
}

#[derive(Serialize, ToSchema)]
struct Logs {
    logs: Vec<Log>,
    /// Pass this as `after`. It is null at the end of a closed run.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Log {
    #[schema(value_type = u64)]
    seq: Seq,
    time: Time,
    /// The state, call or step that printed the text.
    source: Name,
    text: String,
}

#[derive(Serialize, ToSchema)]
struct Spans {
    spans: Vec<Span>,
    /// Pass this as `after`.
    next: Option<String>,
}

/// Parses the parameter `after`, which is a number in all of these routes.
fn parse_cursor<T: FromStr>(after: &Option<String>) -> Result<Option<T>> {
    let text = after.as_deref().unwrap_or_default();
    if text.is_empty() {
        return Ok(None);
    }
    match text.parse() {
        Ok(position) => Ok(Some(position)),
        Err(_) => Err(Error::invalid(
            "`after` is not a place in this list; give the `next` of the previous page",
        )),
    }
}

struct Events {
    events: Vec<Recorded>,
    /// The cursor for the next page.
    next: String,
    /// The history already has more events.
    has_more: bool,
    is_run_open: bool,
}

impl Request<Read, EventPage> {
    async fn events(&self, default_limit: usize) -> Result<Events> {
        let key = self.run_key()?;
        let after: Option<Seq> = parse_cursor(&self.params.after)?;
        let from = after.map_or(Seq::FIRST, Seq::next);
        let limit = page_size(self.params.limit, default_limit, 10_000)?;
        let wait = wait(self.params.wait);
        let run = self.client().show(&key, Until::Changed(from), wait).await?;
        let events = self.client().history(&key, from, limit).await?;
        let end = match events.last() {
            Some(last) => last.seq.next(),
            None => from.max(run.events),
        };
        Ok(Events {
            events,
            next: end.previous().to_string(),
            has_more: end < run.events,
            is_run_open: !run.status.is_closed(),
        })
    }
}

/// Show a run's history
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/history",
    params(EventPage),
    responses((status = 200, body = History))
)]
async fn show_history(request: Request<Read, EventPage>) -> JsonResult<History> {
    let page = request.events(1000).await?;
    let events = page.events.into_iter().map(HistoryEntry::from).collect();
    let next = if page.has_more { Some(page.next) } else { None };
    Ok(Json(History { events, next }))
}

/// Show what a run has printed
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/logs",
    params(EventPage),
    responses((status = 200, body = Logs))
)]
async fn show_logs(request: Request<Read, EventPage>) -> JsonResult<Logs> {
    let page = request.events(10_000).await?;
    let mut logs = Vec::new();
    for recorded in page.events {
        if let Event::Printed { source, text } = recorded.event {
            logs.push(Log {
                seq: recorded.seq,
                time: recorded.time,
                source,
                text,
            });
        }
    }
    let may_have_more = page.has_more || page.is_run_open;
    let next = if may_have_more { Some(page.next) } else { None };
    Ok(Json(Logs { logs, next }))
}

/// List a run's states, updates and operations
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/spans",
    params(SpanFilter),
    responses((status = 200, body = Spans))
)]
async fn list_spans(request: Request<Read, SpanFilter>) -> JsonResult<Spans> {
    let offset: usize = parse_cursor(&request.params.after)?.unwrap_or(0);
    let limit = page_size(request.params.limit, 1000, 10_000)?;
    let page = offset..offset.saturating_add(limit);
    let kinds = parse_kinds(request.params.kind.as_deref())?;
    let mut seen = 0;
    let is_on_page = |span: &Span| {
        if !kinds.contains(&span.kind.as_str()) {
            return false;
        }
        let position = seen;
        seen += 1;
        page.contains(&position)
    };
    let key = request.run_key()?;
    let spans = request.client().spans(&key, is_on_page).await?;
    let next = if seen > page.end {
        Some(page.end.to_string())
    } else {
        None
    };
    Ok(Json(Spans { spans, next }))
}

fn parse_kinds(list: Option<&str>) -> Result<Vec<&str>> {
    let Some(list) = list else {
        return Ok(SPAN_KINDS.into());
    };
    let kinds: Vec<&str> = list.split(',').collect();
    if let Some(unknown) = kinds.iter().find(|kind| !SPAN_KINDS.contains(kind)) {
        let hint = suggest(unknown, SPAN_KINDS);
        return Err(Error::invalid(format!(
            "no span has the kind `{unknown}`; {hint}"
        )));
    }
    Ok(kinds)
}

async fn show_span(request: &Request<Read, WaitForEnd>, kind: &str) -> JsonResult<Span> {
    let key = request.run_key()?;
    let name = request.name()?;
    let wait = wait(request.params.wait);
    if let Some(span) = request.client().span(&key, kind, &name, wait).await? {
        return Ok(Json(span));
    }
    let message = format!(
        "run `{}` has no {kind} `{name}` so far; its history shows what it has",
        key.id
    );
    Err(Error::not_found(message).into())
}

/// Show a step
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/steps/{name}",
    params(WaitForEnd),
    responses((status = 200, body = Span))
)]
async fn show_step(request: Request<Read, WaitForEnd>) -> JsonResult<Span> {
    show_span(&request, "step").await
}

/// Show the last visit to a state
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/states/{name}",
    params(WaitForEnd),
    responses((status = 200, body = Span))
)]
async fn show_state(request: Request<Read, WaitForEnd>) -> JsonResult<Span> {
    show_span(&request, "state").await
}

/// Show an update, with its reply
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/updates/{name}",
    params(WaitForEnd),
    responses((status = 200, body = Span))
)]
async fn show_update(request: Request<Read, WaitForEnd>) -> JsonResult<Span> {
    show_span(&request, "update").await
}
