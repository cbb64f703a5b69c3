//! The spans of one run in the cache.

use reprise_core::event::{End, Event};
use reprise_core::spans::{Span, SpanBuilder};
use reprise_core::{Failure, Json, Result, RunKey, Seq};

use super::run::RunRef;
use crate::reader::Reader;
use crate::records::RootHeader;

const EVENTS_PER_READ: u64 = 10_000;
/// What a span or an attempt takes in memory, without its values.
const SPAN_BYTES: usize = 512;

type Builder = SpanBuilder<fn(&Span) -> bool>;

/// Where a run's spans begin. A new incarnation or a trim changes this.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Origin {
    root: RootHeader,
    first_seq: Seq,
}

impl Origin {
    pub fn of(run: &RunRef) -> Self {
        Self {
            root: run.header,
            first_seq: run.first_seq(),
        }
    }
}

pub(super) struct CachedSpans {
    pub origin: Origin,
    /// This is `None` once the spans have become too large.
    builder: Option<Builder>,
    /// The next event to read.
    pub next: Seq,
    pub bytes: usize,
}

impl CachedSpans {
    pub fn new(origin: Origin) -> Self {
        Self {
            origin,
            builder: Some(Builder::new(|_| true)),
            next: origin.first_seq,
            bytes: 0,
        }
    }

    pub fn list(&self) -> Option<&[Span]> {
        self.builder.as_ref().map(Builder::spans)
    }

    pub fn lacks_events_before(&self, end: Seq) -> bool {
        self.builder.is_some() && self.next < end
    }

    /// Reads some of the events before `end`, and drops the spans if they pass `max_bytes`.
    pub async fn read_more(
        &mut self,
        reader: &Reader,
        key: &RunKey,
        end: Seq,
        max_bytes: usize,
    ) -> Result<()> {
        let Some(builder) = &mut self.builder else {
            return Ok(());
        };
        let limit = end.events_since(self.next).min(EVENTS_PER_READ);
        let events = reader.history(key, self.next, limit as usize).await?;
        let events = events.unwrap_or_default();
        for recorded in events.iter().take_while(|recorded| recorded.seq < end) {
            let earlier_spans = builder.spans().len();
            builder.read(recorded);
            for span in builder.spans().iter().skip(earlier_spans) {
                let values = [&span.input, &span.options, &span.user_metadata];
                self.bytes += SPAN_BYTES + values.map(value_bytes).iter().sum::<usize>();
            }
            self.bytes += result_bytes(&recorded.event);
        }
        // There are no events if the run has just been deleted, or all of them have been trimmed.
        self.next = events.last().map_or(end, |last| last.seq.next().min(end));
        if self.bytes > max_bytes {
            self.builder = None;
            self.bytes = 0;
        }
        Ok(())
    }
}

/// Returns how much an event adds to a span that exists already.
fn result_bytes(event: &Event) -> usize {
    match event {
        Event::Finished {
            outcome: Ok(output),
            ..
        }
        | Event::Ended {
            end: End::Completed(output),
            ..
        } => output.as_str().len(),
        Event::Finished {
            outcome: Err(failure),
            ..
        }
        | Event::Ended {
            end: End::Failed(failure),
            ..
        }
        | Event::AttemptFailed { failure, .. }
        | Event::Stopped { failure, .. } => failure_bytes(failure),
        _ => 0,
    }
}

fn failure_bytes(failure: &Failure) -> usize {
    let stack = failure.stack.as_ref().map_or(0, String::len);
    SPAN_BYTES + failure.message.len() + stack + value_bytes(&failure.details)
}

fn value_bytes(value: &Option<Json>) -> usize {
    value.as_ref().map_or(0, |value| value.as_str().len())
}
