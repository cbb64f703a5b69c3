//! What a run has done: its events, logs and spans.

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
        .routes(routes!(show_update))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct EventPage {
    /// The `next` of the page before, or the `seq` of any event.
    after: Option<String>,
    /// The most events to read.
    limit: Option<usize>,
    /// The longest to wait if there are none yet.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct SpanFilter {
    /// Only these kinds, with commas between them.
    kind: Option<String>,
    /// The `next` of the page before.
    after: Option<String>,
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
    events: Vec<HistoryEntry>,
    /// Pass it as `after`. Null once there are no more events for now.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct HistoryEntry {
    #[schema(value_type = u64)]
    seq: Seq,
    time: Time,
    /// Who caused it.
    by: Option<String>,
    /// Such as `started`, `finished` or `closed`. A release may add kinds.
    kind: &'static str,
    /// The stored record, for `reprise replay`. Its shape may change, so programs should read `/spans`.
    #[schema(value_type = Value)]
    event: Event,
}

impl From<Recorded> for HistoryEntry {
    fn from(
        Recorded {
            seq,
            time,
            by,
            event,
        }: Recorded,
    ) -> Self {
        Self {
            seq,
            time,
            by,
            kind: event.kind(),
            event,
        }
    }
}

#[derive(Serialize, ToSchema)]
struct Logs {
    logs: Vec<Log>,
    /// Pass it as `after`. Null at the end of a closed run.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Log {
    #[schema(value_type = u64)]
    seq: Seq,
    time: Time,
    /// The state, call or step that printed it.
    source: Name,
    text: String,
}

#[derive(Serialize, ToSchema)]
struct Spans {
    spans: Vec<Span>,
    /// Pass it as `after`.
    next: Option<String>,
}

/// The number that a cursor of these routes holds.
fn position<T: FromStr>(after: &Option<String>) -> Result<Option<T>> {
    let after = after.as_deref().filter(|after| !after.is_empty());
    let unfit = |_| {
        Error::invalid("`after` is not a place in this list; give the `next` of the page before")
    };
    after.map(str::parse).transpose().map_err(unfit)
}

impl Request<Read, EventPage> {
    /// A page of events, the cursor for the next, and whether more are there now and may yet come.
    async fn events(&self, default_limit: usize) -> Result<(Vec<Recorded>, String, bool, bool)> {
        let (key, after) = (self.key()?, position::<Seq>(&self.params.after)?);
        let from = after.map_or(Seq::FIRST, Seq::next);
        let limit = limit(self.params.limit, default_limit, 10_000)?;
        let run = self
            .engine()
            .client()
            .show(&key, Until::Changed(from), wait(self.params.wait))
            .await?;
        let events = self.engine().client().history(&key, from, limit).await?;
        let end = events
            .last()
            .map_or(from.max(run.events), |last| last.seq.next());
        Ok((
            events,
            end.previous().to_string(),
            end < run.events,
            !run.status.is_closed(),
        ))
    }
}

/// Show a run's history
#[utoipa::path(get, path = "/v1/runs/{id}/history", params(EventPage), responses((status = 200, body = History)))]
async fn show_history(request: Request<Read, EventPage>) -> Reply<History> {
    let (events, next, has_more, _) = request.events(1000).await?;
    Ok(Json(History {
        events: events.into_iter().map(HistoryEntry::from).collect(),
        next: has_more.then_some(next),
    }))
}

/// Show what a run has printed
#[utoipa::path(get, path = "/v1/runs/{id}/logs", params(EventPage), responses((status = 200, body = Logs)))]
async fn show_logs(request: Request<Read, EventPage>) -> Reply<Logs> {
    let (events, next, has_more, is_open) = request.events(10_000).await?;
    let logs = events.into_iter().filter_map(
        |Recorded {
             seq, time, event, ..
         }| match event {
            Event::Printed { source, text } => Some(Log {
                seq,
                time,
                source,
                text,
            }),
            _ => None,
        },
    );
    Ok(Json(Logs {
        logs: logs.collect(),
        next: (has_more || is_open).then_some(next),
    }))
}

/// List a run's states, updates and operations
#[utoipa::path(get, path = "/v1/runs/{id}/spans", params(SpanFilter), responses((status = 200, body = Spans)))]
async fn list_spans(request: Request<Read, SpanFilter>) -> Reply<Spans> {
    let (offset, limit) = (
        position::<usize>(&request.params.after)?.unwrap_or(0),
        limit(request.params.limit, 1000, 10_000)?,
    );
    let (page, mut seen) = (offset..offset.saturating_add(limit), 0);
    let kinds = request
        .params
        .kind
        .as_ref()
        .map_or(SPAN_KINDS.into(), |kinds| {
            kinds.split(',').collect::<Vec<_>>()
        });
    if let Some(unknown) = kinds.iter().find(|kind| !SPAN_KINDS.contains(kind)) {
        return Err(Error::invalid(format!(
            "no span has the kind `{unknown}`; {}",
            suggest(unknown, SPAN_KINDS)
        ))
        .into());
    }
    let wanted = |span: &Span| {
        let is_of_kind = kinds.contains(&span.kind.as_str());
        seen += usize::from(is_of_kind);
        is_of_kind && page.contains(&(seen - 1))
    };
    let spans = request
        .engine()
        .client()
        .spans(&request.key()?, wanted)
        .await?;
    Ok(Json(Spans {
        spans,
        next: (seen > page.end).then(|| page.end.to_string()),
    }))
}

async fn show_span(request: &Request<Read, WaitForEnd>, kind: &str) -> Reply<Span> {
    let (key, name) = (request.key()?, request.name()?);
    let span = request
        .engine()
        .client()
        .span(&key, kind, &name, wait(request.params.wait))
        .await?;
    let unknown = || {
        Error::not_found(format!(
            "run `{}` has no {kind} `{name}` so far; its history shows what it has",
            key.id
        ))
    };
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
#[utoipa::path(get, path = "/v1/runs/{id}/updates/{name}", params(WaitForEnd), responses((status = 200, body = Span)))]
async fn show_update(request: Request<Read, WaitForEnd>) -> Reply<Span> {
    show_span(&request, "update").await
}
