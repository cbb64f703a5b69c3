//! Converts a run's spans to a Chrome trace, which tools such as Perfetto can show.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use reprise_core::spans::Span;
use reprise_core::{Status, ThreadId, Time};
use serde_json::{Value, json};

/// The rows of one thread. The slices in a row must not overlap, so parallel operations each take
/// a row that is free.
#[derive(Default)]
struct Rows {
    /// The row that is free soonest comes first.
    rows: BinaryHeap<Reverse<Row>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    free_from: Time,
    number: usize,
}

impl Rows {
    /// Returns the number of a row that is free from `start`, and reserves that row until `end`.
    fn reserve(&mut self, start: Time, end: Time) -> usize {
        let mut number = self.rows.len();
        if let Some(&Reverse(soonest)) = self.rows.peek()
            && soonest.free_from <= start
        {
            number = soonest.number;
            self.rows.pop();
        }
        self.rows.push(Reverse(Row {
            free_from: end,
            number,
        }));
        number
    }
}

/// Where the slices of one span are drawn.
struct Track {
    /// The time at which the trace begins.
    origin: Time,
    thread: ThreadId,
    row: usize,
}

impl Track {
    fn slice(&self, name: &str, kind: &str, start: Time, end: Time, args: Value) -> Value {
        json!({
            "ph": "X",
            "name": name,
            "cat": kind,
            "pid": self.thread,
            "tid": self.row,
            "ts": (start - self.origin).micros(),
            "dur": (end - start).micros(),
            "args": args,
        })
    }
}

/// Each thread of the run appears as a process. A span that is still open lasts until `now`.
pub(crate) fn trace(spans: &[Span], now: Time) -> Value {
    let origin = spans.first().map_or(now, |span| span.stats.create_time);
    let mut events = Vec::new();
    let mut threads: BTreeMap<ThreadId, Rows> = BTreeMap::new();
    for span in spans {
        let start = span.stats.create_time;
        let end = end_time(span, now);
        let row = threads.entry(span.thread).or_default().reserve(start, end);
        let track = Track {
            origin,
            thread: span.thread,
            row,
        };
        if matches!(span.kind.as_str(), "state" | "update") {
            events.push(json!({
                "ph": "M",
                "name": "process_name",
                "pid": span.thread,
                "args": {"name": span.name},
            }));
        }
        let failure = span.failure.as_ref().map(ToString::to_string);
        let args = json!({"status": span.status, "failure": failure});
        events.push(track.slice(&span.name, &span.kind, start, end, args));

        for (number, attempt) in (1..).zip(&span.attempts) {
            let name = format!("attempt {number}");
            let began = attempt.start_time.unwrap_or(attempt.end_time).max(start);
            let args = json!({"failure": attempt.failure.as_ref().map(ToString::to_string)});
            events.push(track.slice(&name, "attempt", began, attempt.end_time, args));
        }
    }
    json!({"traceEvents": events, "displayTimeUnit": "ms", "otherData": {"origin": origin}})
}

fn end_time(span: &Span, now: Time) -> Time {
    match span.stats.end_time {
        Some(end) => end,
        None if span.status == Status::Running => now,
        // The history does not record when an operation was canceled.
        None => span.stats.create_time,
    }
}
