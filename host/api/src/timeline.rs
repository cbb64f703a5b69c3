//! A run as a Chrome trace, for Perfetto and its like.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use reprise_core::spans::Span;
use reprise_core::{Status, ThreadId, Time};
use serde_json::{Value, json};

/// The rows of one thread. Slices in a row must not overlap, so parallel operations each take one that is free.
#[derive(Default)]
struct Rows(BinaryHeap<Reverse<(Time, usize)>>);

impl Rows {
    fn take(&mut self, start: Time, end: Time) -> usize {
        let is_free = self
            .0
            .peek()
            .is_some_and(|Reverse((free_from, _))| *free_from <= start);
        let row = if is_free {
            self.0.pop().map_or(0, |Reverse((_, row))| row)
        } else {
            self.0.len()
        };
        self.0.push(Reverse((end, row)));
        row
    }
}

/// Each thread is a process. What is still open lasts until `now`.
pub(crate) fn trace(spans: &[Span], now: Time) -> Value {
    let origin = spans.first().map_or(now, |span| span.stats.create_time);
    let (mut events, mut threads) = (Vec::new(), BTreeMap::<ThreadId, Rows>::new());
    for span in spans {
        let start = span.stats.create_time;
        // When an operation was canceled is not kept.
        let end = span
            .stats
            .end_time
            .unwrap_or(if span.status == Status::Running {
                now
            } else {
                start
            });
        let row = threads.entry(span.thread).or_default().take(start, end);
        let slice = |name: &str, kind: &str, start: Time, end: Time, args: Value| {
            let (ts, dur) = ((start - origin).micros(), (end - start).micros());
            json!({"ph": "X", "name": name, "cat": kind, "pid": span.thread, "tid": row, "ts": ts, "dur": dur, "args": args})
        };
        if matches!(span.kind.as_str(), "state" | "update") {
            events.push(json!({"ph": "M", "name": "process_name", "pid": span.thread, "args": {"name": span.name}}));
        }
        let failure = span.failure.as_ref().map(ToString::to_string);
        events.push(slice(
            &span.name,
            &span.kind,
            start,
            end,
            json!({"status": span.status, "failure": failure}),
        ));
        for (number, attempt) in (1..).zip(&span.attempts) {
            let (began, failure) = (
                attempt.start_time.unwrap_or(attempt.end_time),
                attempt.failure.as_ref().map(ToString::to_string),
            );
            events.push(slice(
                &format!("attempt {number}"),
                "attempt",
                began.max(start),
                attempt.end_time,
                json!({"failure": failure}),
            ));
        }
    }
    json!({"traceEvents": events, "displayTimeUnit": "ms", "otherData": {"origin": origin}})
}
