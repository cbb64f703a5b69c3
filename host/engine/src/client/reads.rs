//! Reads one run: its state, its history and its spans.

use reprise_core::command::Command;
use reprise_core::event::Recorded;
use reprise_core::spans::{Span, SpanBuilder};
use reprise_core::view::RunView;
use reprise_core::{Duration, Result, Run, RunKey, Seq, Status};
use tokio::time::Instant;

use super::base::Client;
use crate::protocol::{Envelope, LoadRun, ReadHistory, Until};

const MAX_EVENTS_PER_READ: usize = 10_000;

impl Client {
    /// Returns the run as it is committed.
    pub async fn load(&self, key: &RunKey) -> Result<Box<Run>> {
        self.router()
            .send_to_run(key, LoadRun { key: key.clone() })
            .await
    }

    /// Returns the run as clients see it.
    pub fn view(&self, run: &Run) -> RunView {
        self.services().catalog.run_view(run)
    }

    /// Returns the run when `until` holds, or when the wait is over.
    pub async fn show(&self, key: &RunKey, until: Until, wait: Duration) -> Result<RunView> {
        if wait == Duration::ZERO {
            let run = self.load(key).await?;
            return Ok(self.view(&run));
        }
        self.submit_and_show(Envelope::new(key.clone(), Command::Touch).waiting(until, wait))
            .await
    }

    /// Returns at most `limit` events. The list is empty only at the end of the history.
    pub async fn history(&self, key: &RunKey, from: Seq, limit: usize) -> Result<Vec<Recorded>> {
        let request = ReadHistory {
            key: key.clone(),
            from,
            limit: limit.min(MAX_EVENTS_PER_READ),
        };
        self.router().send_to_run(key, request).await
    }

    /// Passes each event to `read`, beginning at `from`. Returns the number of the next event.
    pub async fn read_history(
        &self,
        key: &RunKey,
        mut from: Seq,
        mut read: impl FnMut(Recorded),
    ) -> Result<Seq> {
        loop {
            let events = self.history(key, from, MAX_EVENTS_PER_READ).await?;
            let Some(last) = events.last() else {
                return Ok(from);
            };
            from = last.seq.next();
            for event in events {
                read(event);
            }
        }
    }

    /// Returns the `wanted` spans of the run's current incarnation.
    pub async fn spans(
        &self,
        key: &RunKey,
        wanted: impl FnMut(&Span) -> bool,
    ) -> Result<Vec<Span>> {
        let mut builder = SpanBuilder::new(wanted);
        let first = self.load(key).await?.first_seq();
        self.read_history(key, first, |event| builder.read(&event))
            .await?;
        Ok(builder.into_spans())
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
        let has_ended = |span: &Span| span.status != Status::Running;
        let mut builder = SpanBuilder::new(|span: &Span| span.kind == kind && span.name == name);
        let mut next = self.load(key).await?.first_seq();
        let mut can_continue = true;
        loop {
            next = self
                .read_history(key, next, |event| builder.read(&event))
                .await?;
            let remaining = std::time::Duration::from(wait).saturating_sub(began.elapsed());
            if builder.spans().iter().any(has_ended) || remaining.is_zero() || !can_continue {
                break;
            }
            let status = self
                .show(key, Until::Changed(next), remaining.into())
                .await?
                .status;
            can_continue = !status.is_closed() && status != Status::Resumable;
        }
        let mut spans = builder.into_spans();
        // A state that loops always has a running span, so a caller who waits gets the last one
        // that has ended.
        if wait > Duration::ZERO
            && let Some(last_ended) = spans.iter().rposition(has_ended)
        {
            spans.truncate(last_ended + 1);
        }
        Ok(spans.pop())
    }
}
