//! Tells a history as the things that took time in it: states, calls, steps and other operations.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::event::{Action, End, Event, OperationKey, Recorded, Wake};
use crate::json::present;
use crate::operation::Operation;
use crate::options::is_default;
use crate::view::Stats;
use crate::{BuildId, Failure, Json, Name, Outcome, RunId, Seq, Status, ThreadId, Time};

pub const SPAN_KINDS: [&str; 12] = [
    "state",
    "update",
    "step",
    "timer",
    "receive",
    "send",
    "child",
    "await_run",
    "cancel_run",
    "call",
    "ask",
    "lock",
];

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Span {
    /// `state`, `update`, or an operation's kind, such as `step` or `timer`.
    pub kind: String,
    pub name: String,
    /// The function that a step runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub step: Option<String>,
    /// The function that an update runs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub handler: Option<String>,
    /// `RUNNING`, `SUCCESSFUL`, `FAILED` or `CANCELED`.
    pub status: Status,
    #[schema(value_type = u64)]
    pub thread: ThreadId,
    /// The thread that a state came from. Null for the start state and for one that an override began.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schema(value_type = Option<u64>)]
    pub from: Option<ThreadId>,
    /// The event that began it.
    #[schema(value_type = u64)]
    pub seq: Seq,
    #[serde(
        default,
        skip_serializing_if = "is_default",
        deserialize_with = "present"
    )]
    pub input: Option<Json>,
    #[serde(
        default,
        skip_serializing_if = "is_default",
        deserialize_with = "present"
    )]
    pub output: Option<Json>,
    pub failure: Option<Failure>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: Option<Json>,
    /// A step's attempts that have ended.
    #[serde(default)]
    pub attempts: Vec<Attempt>,
    pub user_metadata: Option<Json>,
    pub stats: Stats,
    /// The other run that it involves.
    #[serde(default, skip_serializing_if = "is_default")]
    pub run: Option<RunId>,
    /// Who answered, skipped or overrode it, or made the call.
    #[serde(default, skip_serializing_if = "is_default")]
    pub by: Option<String>,
    /// An override began or ended it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub overridden: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Attempt {
    pub start_time: Option<Time>,
    pub end_time: Time,
    pub failure: Option<Failure>,
    /// The worker that ran it, if the step is native.
    #[serde(default, skip_serializing_if = "is_default")]
    pub worker: Option<Name>,
    /// That worker's build.
    #[serde(default, skip_serializing_if = "is_default")]
    pub build: Option<BuildId>,
}

impl Span {
    /// The step or handler that it runs.
    pub fn function(&self) -> Option<&String> {
        self.step.as_ref().or(self.handler.as_ref())
    }

    fn new(kind: &str, name: &str, thread: ThreadId, input: Option<&Json>, at: &Recorded) -> Self {
        Self {
            kind: kind.into(),
            name: name.into(),
            step: None,
            handler: None,
            status: Status::Running,
            thread,
            from: None,
            seq: at.seq,
            input: input.cloned(),
            output: None,
            failure: None,
            options: None,
            attempts: Vec::new(),
            user_metadata: None,
            stats: Stats {
                create_time: at.time,
                start_time: Some(at.time),
                end_time: None,
            },
            run: None,
            by: at.by.clone(),
            overridden: false,
        }
    }

    fn of(operation: &Operation, thread: ThreadId, at: &Recorded) -> Self {
        let mut span = Self::new(
            operation.kind(),
            operation.name(),
            thread,
            operation.input(),
            at,
        );
        span.run = operation.run().cloned();
        match operation {
            Operation::Step(step) => {
                (span.step, span.user_metadata) =
                    (Some(step.step.to_string()), step.options.metadata.clone());
                span.options = Some(Json::of(&step.options));
            }
            Operation::Ask(ask) => span.options = Some(Json::of(&ask.options)),
            Operation::Timer { options, .. } => span.options = Some(Json::of(options)),
            _ => {}
        }
        span
    }

    fn finish(&mut self, outcome: Outcome, at: &Recorded) {
        self.status = if outcome.is_ok() {
            Status::Successful
        } else {
            Status::Failed
        };
        (self.output, self.failure) = (
            outcome.clone().ok(),
            outcome.err().map(Failure::without_cause),
        );
        self.stats.end_time = Some(at.time);
        self.by = at.by.clone().or(self.by.take());
    }

    fn reopen(&mut self, time: Time) {
        (self.status, self.failure) = (Status::Running, None);
        (self.stats.start_time, self.stats.end_time) = (Some(time), None);
    }
}

/// Reads a history event by event, and keeps the spans that its reader wants.
pub struct SpanBuilder<F> {
    wanted: F,
    spans: Vec<Span>,
    /// The spans of the threads that have not ended. A thread's own has no operation.
    live: BTreeMap<(ThreadId, Option<crate::OperationId>), usize>,
    start: Option<(String, Json)>,
    /// Spans that are `CANCELED` only for as long as the run stays closed.
    frozen: Vec<usize>,
    /// Who ran the attempt that the next event ends.
    ran_on: Option<(Name, BuildId)>,
}

impl<F: FnMut(&Span) -> bool> SpanBuilder<F> {
    pub fn new(wanted: F) -> Self {
        Self {
            wanted,
            spans: Vec::new(),
            live: BTreeMap::new(),
            start: None,
            frozen: Vec::new(),
            ran_on: None,
        }
    }

    /// In the order in which they began.
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub fn into_spans(self) -> Vec<Span> {
        self.spans
    }

    pub fn read(&mut self, at: &Recorded) {
        match &at.event {
            Event::Started(start) => {
                self.start = Some((start.state.to_string(), start.input.clone()))
            }
            Event::Began { thread } => {
                if let Some((state, input)) = self.start.take() {
                    self.add(None, Span::new("state", &state, *thread, Some(&input), at));
                }
            }
            Event::Entered {
                thread,
                state,
                input,
                from,
                ..
            } => {
                let span = Span::new("state", state, *thread, Some(input), at);
                self.add(
                    None,
                    Span {
                        from: *from,
                        overridden: from.is_none(),
                        ..span
                    },
                );
            }
            Event::Called { thread, call } => {
                let span = Span::new("update", &call.name, *thread, Some(&call.input), at);
                let handler = Some(call.handler.to_string());
                self.add(
                    None,
                    Span {
                        handler,
                        user_metadata: call.metadata.clone(),
                        ..span
                    },
                );
            }
            Event::Turn {
                thread,
                wake,
                actions,
            } => self.read_turn(*thread, wake, actions, at),
            Event::RanOnWorker { worker, build, .. } => {
                self.ran_on = Some((worker.clone(), build.clone()))
            }
            Event::Finished {
                operation_key,
                outcome,
                began,
            } => {
                let attempt = self.ended_attempt(*began, outcome.as_ref().err(), at);
                self.edit(*operation_key, |span| {
                    if span.kind == "step" {
                        span.attempts.push(attempt);
                    }
                    span.finish(outcome.clone(), at);
                });
            }
            Event::AttemptFailed {
                operation_key,
                failure,
                began,
                ..
            } => {
                let attempt = self.ended_attempt(*began, Some(failure), at);
                self.edit(*operation_key, |span| span.attempts.push(attempt));
            }
            Event::Ended { thread, end } => self.read_end(*thread, end, at),
            Event::Stopped { thread, failure } if !failure.is_cancel() => {
                if let Some(&place) = self.live.get(&(*thread, None)) {
                    self.spans[place].finish(Err(failure.clone()), at);
                    self.frozen.push(place);
                }
            }
            Event::Closed { .. } => {
                for &place in self.live.values() {
                    if self.spans[place].status == Status::Running {
                        self.spans[place].status = Status::Canceled;
                        self.frozen.push(place);
                    }
                }
            }
            Event::Resumed { retry } => {
                for place in std::mem::take(&mut self.frozen) {
                    let span = &mut self.spans[place];
                    if span.status != Status::Successful && !span.overridden {
                        span.reopen(at.time);
                    }
                }
                retry.iter().for_each(|&operation_key| {
                    self.edit(operation_key, |span| span.reopen(at.time))
                });
            }
            Event::Reset { to, run } => self.read_reset(*to, run, at),
            _ => {}
        }
    }

    fn ended_attempt(
        &mut self,
        began: Option<Time>,
        failure: Option<&Failure>,
        at: &Recorded,
    ) -> Attempt {
        let (worker, build) = self.ran_on.take().unzip();
        Attempt {
            start_time: began,
            end_time: at.time,
            failure: failure.cloned(),
            worker,
            build,
        }
    }

    fn read_turn(&mut self, thread: ThreadId, wake: &Wake, actions: &[Action], at: &Recorded) {
        match *wake {
            Wake::Message(id) => self.edit(OperationKey::new(thread, id), |span| {
                (span.status, span.stats.end_time) = (Status::Successful, Some(at.time));
            }),
            Wake::Canceled => self.cancel_operations(thread),
            Wake::Finished(id) => self.edit(OperationKey::new(thread, id), |span| {
                // A lock is granted with no event of its own.
                if span.status == Status::Running {
                    span.finish(Ok(Json::null()), at);
                }
            }),
            Wake::Begin { .. } => {}
        }
        for action in actions {
            match action {
                Action::Start(id, operation) => {
                    self.add(Some(*id), Span::of(operation, thread, at))
                }
                Action::Cancel(id) => self.edit(OperationKey::new(thread, *id), cancel),
                _ => {}
            }
        }
    }

    fn read_end(&mut self, thread: ThreadId, end: &End, at: &Recorded) {
        self.cancel_operations(thread);
        if let Some(span) = self
            .live
            .get(&(thread, None))
            .map(|&place| &mut self.spans[place])
        {
            match end {
                End::Abandoned => {
                    (span.status, span.overridden) = (Status::Canceled, at.by.is_some())
                }
                End::WentTo(_) => {
                    (span.status, span.stats.end_time) = (Status::Successful, Some(at.time))
                }
                _ => span.finish(end.reply(), at),
            }
        }
        let ended: Vec<_> = self
            .live
            .extract_if(
                (thread, None)..=(thread, Some(crate::OperationId::MAX)),
                |_, _| true,
            )
            .collect();
        self.frozen
            .retain(|place| ended.iter().all(|(_, other)| other != place));
    }

    /// Drops what the reset undid, and takes up again what it restored.
    fn read_reset(&mut self, to: Seq, run: &crate::Run, at: &Recorded) {
        self.spans.retain(|span| span.seq < to);
        (self.live, self.frozen) = (BTreeMap::new(), Vec::new());
        for (place, span) in self.spans.iter_mut().enumerate() {
            let operation = match span.kind.as_str() {
                "state" | "update" if run.threads().contains_key(&span.thread) => None,
                kind => match run.open_named(span.thread, kind, &span.name) {
                    None => continue,
                    operation => operation,
                },
            };
            span.output = None;
            span.reopen(at.time);
            self.live.insert((span.thread, operation), place);
        }
    }

    fn cancel_operations(&mut self, thread: ThreadId) {
        let operations = self.live.range(
            (thread, Some(crate::OperationId::FIRST))..=(thread, Some(crate::OperationId::MAX)),
        );
        operations.for_each(|(_, &place)| cancel(&mut self.spans[place]));
    }

    fn add(&mut self, operation: Option<crate::OperationId>, span: Span) {
        if (self.wanted)(&span) {
            self.live.insert((span.thread, operation), self.spans.len());
            self.spans.push(span);
        }
    }

    fn edit(&mut self, operation_key: OperationKey, change: impl FnOnce(&mut Span)) {
        if let Some(&place) = self
            .live
            .get(&(operation_key.thread, Some(operation_key.operation)))
        {
            change(&mut self.spans[place]);
        }
    }
}

fn cancel(span: &mut Span) {
    if span.status == Status::Running {
        span.status = Status::Canceled;
    }
}
