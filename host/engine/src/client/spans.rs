//! Reads a run's spans.
//!
//! They come from the cache of the run's owner. If they are too large for that cache, or the owner
//! may be too old to have one, this daemon builds the wanted spans from the history.

use reprise_core::spans::{Span, SpanBuilder};
use reprise_core::{Duration, Result, RunKey, Seq, Status};
use tokio::time::Instant;

use super::base::Client;
use crate::protocol::{FindSpan, FoundSpan, ListSpans, SpanPage, TypedRequest, Until};

impl Client {
    /// Returns at most `limit` of the spans of these kinds, after the first `offset`. They belong
    /// to the run's current incarnation.
    pub async fn spans(
        &self,
        key: &RunKey,
        kinds: &[&str],
        offset: usize,
        limit: usize,
    ) -> Result<SpanPage> {
        let request = ListSpans {
            key: key.clone(),
            kinds: kinds.iter().map(|&kind| kind.into()).collect(),
            offset,
            limit,
        };
        if let Some(page) = self.read_cached_spans(key, request).await? {
            return Ok(page);
        }
        let page = offset..offset.saturating_add(limit);
        let mut seen = 0;
        let mut builder = SpanBuilder::new(|span: &Span| {
            if !kinds.contains(&span.kind.as_str()) {
                return false;
            }
            let position = seen;
            seen += 1;
            page.contains(&position)
        });
        let first = self.extent(key).await?.first_seq;
        self.read_history(key, first, |event| builder.read(&event))
            .await?;
        Ok(SpanPage {
            spans: builder.into_spans(),
            has_more: seen > page.end,
        })
    }

    /// Returns the last span of this kind and name. It first waits until such a span has ended, the
    /// run cannot continue, or the wait is over.
    pub async fn span(
        &self,
        key: &RunKey,
        kind: &str,
        name: &str,
        wait: Duration,
    ) -> Result<Option<Span>> {
        let began = Instant::now();
        let request = FindSpan {
            key: key.clone(),
            kind: kind.into(),
            name: name.into(),
            // A state that loops always has a running span, so a caller who waits gets the last one
            // that has ended.
            prefers_ended: wait > Duration::ZERO,
        };
        let mut builder = SpanBuilder::new(|span: &Span| request.matches(span));
        let mut builder_next = None;
        let mut can_continue = true;
        loop {
            let found = if let Some(found) = self.read_cached_spans(key, request.clone()).await? {
                *found
            } else {
                let from = match builder_next {
                    Some(next) => next,
                    None => self.extent(key).await?.first_seq,
                };
                let read = |event| builder.read(&event);
                let next = self.read_history(key, from, read).await?;
                builder_next = Some(next);
                request.find(builder.spans(), next)
            };
            let remaining = std::time::Duration::from(wait).saturating_sub(began.elapsed());
            if found.span.as_ref().is_some_and(has_ended) || remaining.is_zero() || !can_continue {
                return Ok(found.span);
            }
            let status = self
                .show(key, Until::Changed(found.next), remaining.into())
                .await?
                .status;
            can_continue = !status.is_closed() && status != Status::Resumable;
        }
    }

    async fn read_cached_spans<T, R: TypedRequest<Response = Option<T>>>(
        &self,
        key: &RunKey,
        request: R,
    ) -> Result<Option<T>> {
        if !self.services().peers.are_upgraded() {
            return Ok(None);
        }
        self.router().send_to_run(key, request).await
    }
}

impl ListSpans {
    pub(crate) fn select(&self, spans: &[Span]) -> SpanPage {
        let of_kinds = spans.iter().filter(|span| self.kinds.contains(&span.kind));
        let mut rest = of_kinds.skip(self.offset);
        SpanPage {
            spans: rest.by_ref().take(self.limit).cloned().collect(),
            has_more: rest.next().is_some(),
        }
    }
}

impl FindSpan {
    /// `next` is the first event that `spans` do not include.
    pub(crate) fn find(&self, spans: &[Span], next: Seq) -> FoundSpan {
        let newest_first = || spans.iter().rev().filter(|span| self.matches(span));
        let mut span = newest_first().next();
        if self.prefers_ended {
            span = newest_first().find(|span| has_ended(span)).or(span);
        }
        FoundSpan {
            span: span.cloned(),
            next,
        }
    }

    fn matches(&self, span: &Span) -> bool {
        span.kind == self.kind && span.name == self.name
    }
}

fn has_ended(span: &Span) -> bool {
    span.status != Status::Running
}
