//! The routes that show what a run has done: its events, logs and spans.

use std::str::FromStr;

use axum::Json;
use reprise_core::event::{Event, Recorded};
use reprise_core::hint::suggest;
use reprise_core::spans::{SPAN_KINDS, Span};
use reprise_core::{Duration, Error, Name, Result, RunKey, Seq, Time};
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

/// The events that a request asks for.
struct EventRange {
    key: RunKey,
    from: Seq,
    limit: usize,
    /// The length of the run's history.
    run_events: Seq,
    is_run_open: bool,
}

/// Where the next page begins.
struct NextPage {
    cursor: String,
    /// The history already has events for it.
    has_events: bool,
}

impl Request<Read, EventPage> {
    /// Waits, if the request says so, until the run has events in the range.
    async fn event_range(&self, default_limit: usize) -> Result<EventRange> {
        let key = self.run_key()?;
        let after: Option<Seq> = parse_cursor(&self.params.after)?;
        let from = after.map_or(Seq::FIRST, Seq::next);
        let limit = page_size(self.params.limit, default_limit, 10_000)?;
        let wait = wait(self.params.wait);
        // Only a wait needs the whole view, which includes the run's input and output.
        let mut extent = self.client().extent(&key).await?;
        if wait > Duration::ZERO && extent.next_seq == from && !extent.is_closed {
            let run = self.client().show(&key, Until::Changed(from), wait).await?;
            extent.next_seq = run.events;
            extent.is_closed = run.status.is_closed();
        }
        Ok(EventRange {
            key,
            from,
            limit,
            run_events: extent.next_seq,
            is_run_open: !extent.is_closed,
        })
    }
}

impl EventRange {
    /// `end` is the first event after those that were read, if any were.
    fn next_page(&self, end: Option<Seq>) -> NextPage {
        let end = end.unwrap_or(self.from.max(self.run_events));
        NextPage {
            cursor: end.previous().to_string(),
            has_events: end < self.run_events,
        }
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
    let range = request.event_range(1000).await?;
    let client = request.client();
    let events = client.history(&range.key, range.from, range.limit).await?;
    let next = range.next_page(events.last().map(|last| last.seq.next()));
    Ok(Json(History {
        events: events.into_iter().map(HistoryEntry::from).collect(),
        next: next.has_events.then_some(next.cursor),
    }))
}

/// Show what a run has printed
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/logs",
    params(EventPage),
    responses((status = 200, body = Logs))
)]
async fn show_logs(request: Request<Read, EventPage>) -> JsonResult<Logs> {
    let range = request.event_range(10_000).await?;
    let client = request.client();
    let prints = client.prints(&range.key, range.from, range.limit).await?;
    let mut logs = Vec::new();
    for recorded in prints.events {
        if let Event::Printed { source, text } = recorded.event {
            logs.push(Log {
                seq: recorded.seq,
                time: recorded.time,
                source,
                text,
            });
        }
    }
    let next = range.next_page(prints.end);
    let may_have_more = next.has_events || range.is_run_open;
    let next = may_have_more.then_some(next.cursor);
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
    let kinds = parse_kinds(request.params.kind.as_deref())?;
    let key = request.run_key()?;
    let page = request.client().spans(&key, &kinds, offset, limit).await?;
    let next = offset.saturating_add(limit).to_string();
    Ok(Json(Spans {
        spans: page.spans,
        next: page.has_more.then_some(next),
    }))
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
