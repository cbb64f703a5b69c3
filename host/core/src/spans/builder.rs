//! Builds spans from the events of a history.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Attempt, Span};
use crate::event::{Action, End, Event, OperationKey, Recorded, Start, Wake};
use crate::operation::Operation;
use crate::view::Stats;
use crate::{BuildId, Failure, Json, Name, OperationId, Outcome, Run, Seq, Status, ThreadId, Time};

/// Reads a history event by event, and keeps the spans that pass a filter.
pub struct SpanBuilder<F> {
    filter: F,
    spans: Vec<Span>,
    /// The indexes in `spans` of the threads that have not ended, and of their operations.
    live: BTreeMap<SpanKey, usize>,
    /// The start of an incarnation that has not begun yet.
    pending_start: Option<Arc<Start>>,
    /// The indexes of the spans that a failure or a close has stopped, and that a resume reopens.
    resumable: Vec<usize>,
    /// The worker that ran the attempt which the next event ends.
    worker: Option<Worker>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SpanKey {
    thread: ThreadId,
    /// This is `None` for the span of the thread itself.
    operation: Option<OperationId>,
}

struct Worker {
    name: Name,
    build: BuildId,
}

impl SpanKey {
    fn of_thread(thread: ThreadId) -> Self {
        Self {
            thread,
            operation: None,
        }
    }

    fn of_operation(thread: ThreadId, operation: OperationId) -> Self {
        Self {
            thread,
            operation: Some(operation),
        }
    }

    fn all_operations(thread: ThreadId) -> RangeInclusive<Self> {
        Self::of_operation(thread, OperationId::FIRST)
            ..=Self::of_operation(thread, OperationId::MAX)
    }
}

impl<F: FnMut(&Span) -> bool> SpanBuilder<F> {
    pub fn new(filter: F) -> Self {
        Self {
            filter,
            spans: Vec::new(),
            live: BTreeMap::new(),
            pending_start: None,
            resumable: Vec::new(),
            worker: None,
        }
    }

    /// Returns the spans in the order in which they began.
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub fn into_spans(self) -> Vec<Span> {
        self.spans
    }

    pub fn read(&mut self, recorded: &Recorded) {
        match &recorded.event {
            Event::Started(start) | Event::Debounced(start) => {
                self.pending_start = Some(start.clone());
            }
            Event::Began { thread } => {
                if let Some(start) = self.pending_start.take() {
                    let span =
                        Span::new("state", &start.state, *thread, Some(&start.input), recorded);
                    self.add(None, span);
                }
            }
            Event::Entered {
                thread,
                state,
                input,
                from,
                ..
            } => {
                let mut span = Span::new("state", state, *thread, Some(input), recorded);
                span.from = *from;
                span.overridden = from.is_none();
                self.add(None, span);
            }
            Event::Called { thread, call } => {
                let mut span =
                    Span::new("update", &call.name, *thread, Some(&call.input), recorded);
                span.handler = Some(call.handler.to_string());
                span.user_metadata = call.metadata.clone();
                self.add(None, span);
            }
            Event::Turn {
                thread,
                wake,
                actions,
            } => self.read_turn(*thread, wake, actions, recorded),
            Event::RanOnWorker { worker, build, .. } => {
                self.worker = Some(Worker {
                    name: worker.clone(),
                    build: build.clone(),
                });
            }
            Event::Finished {
                operation_key,
                outcome,
                began,
            } => {
                let attempt = self.ended_attempt(*began, outcome.as_ref().err(), recorded.time);
                if let Some(span) = self.operation_span(*operation_key) {
                    if span.kind == "step" {
                        span.attempts.push(attempt);
                    }
                    span.finish(outcome.clone(), recorded);
                }
            }
            Event::TimerSkipped { operation_key } => {
                if let Some(span) = self.operation_span(*operation_key) {
                    span.finish(Ok(Json::null()), recorded);
                }
            }
            Event::AttemptFailed {
                operation_key,
                failure,
                began,
                retry_after,
                ..
            } => {
                let mut attempt = self.ended_attempt(*began, Some(failure), recorded.time);
                attempt.retry_after = *retry_after;
                if let Some(span) = self.operation_span(*operation_key) {
                    span.attempts.push(attempt);
                }
            }
            Event::Ended { thread, end } => self.read_ended(*thread, end, recorded),
            Event::Stopped { thread, failure } => {
                // A thread that a cancel has stopped is marked as canceled when the run closes.
                if !failure.is_cancel()
                    && let Some(&index) = self.live.get(&SpanKey::of_thread(*thread))
                {
                    self.spans[index].finish(Err(failure.clone()), recorded);
                    self.resumable.push(index);
                }
            }
            Event::Closed { .. } => {
                for &index in self.live.values() {
                    if self.spans[index].status == Status::Running {
                        self.spans[index].status = Status::Canceled;
                        self.resumable.push(index);
                    }
                }
            }
            Event::Resumed { retry } => self.read_resumed(*retry, recorded.time),
            Event::Reset { to, run } => self.read_reset(*to, run, recorded.time),
            Event::Reopened { operation_key, .. } => self.reopen(*operation_key, recorded.time),
            Event::Retrying { .. }
            | Event::AttemptLost { .. }
            | Event::Claimed { .. }
            | Event::Heartbeat { .. }
            | Event::Withdrawn { .. }
            | Event::Printed { .. }
            | Event::Message { .. }
            | Event::MessageDropped { .. }
            | Event::CallbackUsed(_)
            | Event::Watched(_)
            | Event::ChildClosed(_)
            | Event::ChildRevived(_)
            | Event::StartDropped { .. }
            | Event::Delivered(_)
            | Event::FailureHookQueued { .. }
            | Event::FailureHookBlocked { .. }
            | Event::FailureHookDropped { .. }
            | Event::Upgraded { .. }
            | Event::CancelRequested(_)
            | Event::CallCancelRequested { .. }
            | Event::CancelRepeated { .. }
            | Event::Suspended(_)
            | Event::Requeued
            | Event::ClockSetBack { .. }
            | Event::DeadlineRestored { .. }
            | Event::Readmitted
            | Event::BecameDue
            | Event::Prioritized
            | Event::Overridden { .. } => {}
        }
    }

    fn ended_attempt(
        &mut self,
        start_time: Option<Time>,
        failure: Option<&Failure>,
        end_time: Time,
    ) -> Attempt {
        let mut attempt = Attempt {
            start_time,
            end_time,
            failure: failure.cloned(),
            retry_after: None,
            worker: None,
            build: None,
        };
        if let Some(worker) = self.worker.take() {
            attempt.worker = Some(worker.name);
            attempt.build = Some(worker.build);
        }
        attempt
    }

    fn read_turn(
        &mut self,
        thread: ThreadId,
        wake: &Wake,
        actions: &[Action],
        recorded: &Recorded,
    ) {
        match *wake {
            Wake::Message(id) => {
                if let Some(span) = self.operation_span(OperationKey::new(thread, id)) {
                    span.succeed_without_output(recorded.time);
                }
            }
            Wake::Canceled => self.cancel_operations(thread),
            Wake::Finished(id) => {
                // A lock is granted without an event of its own, so its span is still running.
                if let Some(span) = self.operation_span(OperationKey::new(thread, id))
                    && span.status == Status::Running
                {
                    span.finish(Ok(Json::null()), recorded);
                }
            }
            Wake::Begin { .. } => {}
        }
        for action in actions {
            if let Action::Start(id, operation) = action {
                self.add(Some(*id), Span::of_operation(operation, thread, recorded));
            } else if let Action::Cancel(id) = action
                && let Some(span) = self.operation_span(OperationKey::new(thread, *id))
            {
                span.cancel_if_running();
            }
        }
    }

    fn read_ended(&mut self, thread: ThreadId, end: &End, recorded: &Recorded) {
        self.cancel_operations(thread);
        let mut ended: Vec<usize> = self
            .live
            .extract_if(SpanKey::all_operations(thread), |_, _| true)
            .map(|(_, index)| index)
            .collect();
        if let Some(index) = self.live.remove(&SpanKey::of_thread(thread)) {
            ended.push(index);
            let span = &mut self.spans[index];
            match end {
                End::Abandoned => {
                    span.status = Status::Canceled;
                    span.overridden = recorded.by.is_some();
                }
                End::WentTo(_) => span.succeed_without_output(recorded.time),
                End::Completed(_) | End::Failed(_) => span.finish(end.reply(), recorded),
            }
        }
        self.resumable.retain(|index| !ended.contains(index));
    }

    fn read_resumed(&mut self, retry: Option<OperationKey>, time: Time) {
        for index in std::mem::take(&mut self.resumable) {
            let span = &mut self.spans[index];
            if span.status != Status::Successful && !span.overridden {
                span.reopen(time);
            }
        }
        if let Some(key) = retry {
            self.reopen(key, time);
        }
    }

    fn reopen(&mut self, key: OperationKey, time: Time) {
        if let Some(span) = self.operation_span(key) {
            span.reopen(time);
        }
    }

    /// Drops the spans that the reset undid, and reopens those that are open in the restored run.
    fn read_reset(&mut self, to: Seq, run: &Run, time: Time) {
        self.spans.retain(|span| span.seq < to);
        self.live.clear();
        self.resumable.clear();
        for (index, span) in self.spans.iter_mut().enumerate() {
            let is_thread = matches!(span.kind.as_str(), "state" | "update");
            let key = if is_thread && run.threads().contains_key(&span.thread) {
                SpanKey::of_thread(span.thread)
            } else if let Some(id) =
                run.find_operation_of_thread(span.thread, &span.kind, &span.name)
            {
                SpanKey::of_operation(span.thread, id)
            } else {
                continue;
            };
            span.output = None;
            span.reopen(time);
            self.live.insert(key, index);
        }
    }

    fn cancel_operations(&mut self, thread: ThreadId) {
        for (_, &index) in self.live.range(SpanKey::all_operations(thread)) {
            self.spans[index].cancel_if_running();
        }
    }

    fn add(&mut self, operation: Option<OperationId>, span: Span) {
        if (self.filter)(&span) {
            let thread = span.thread;
            self.live
                .insert(SpanKey { thread, operation }, self.spans.len());
            self.spans.push(span);
        }
    }

    fn operation_span(&mut self, key: OperationKey) -> Option<&mut Span> {
        let &index = self
            .live
            .get(&SpanKey::of_operation(key.thread, key.operation))?;
        Some(&mut self.spans[index])
    }
}

impl Span {
    fn new(
        kind: &str,
        name: &str,
        thread: ThreadId,
        input: Option<&Json>,
        recorded: &Recorded,
    ) -> Self {
        Self {
            kind: kind.into(),
            name: name.into(),
            step: None,
            handler: None,
            status: Status::Running,
            thread,
            from: None,
            seq: recorded.seq,
            input: input.cloned(),
            output: None,
            failure: None,
            options: None,
            attempts: Vec::new(),
            user_metadata: None,
            stats: Stats {
                create_time: recorded.time,
                start_time: Some(recorded.time),
                end_time: None,
            },
            run: None,
            by: recorded.by.clone(),
            overridden: false,
        }
    }

    fn of_operation(operation: &Operation, thread: ThreadId, recorded: &Recorded) -> Self {
        let mut span = Self::new(
            operation.kind(),
            operation.name(),
            thread,
            operation.input(),
            recorded,
        );
        span.run = operation.run().cloned();
        match operation {
            Operation::Step(step) => {
                span.step = Some(step.step.to_string());
                span.user_metadata = step.options.metadata.clone();
                span.options = Some(Json::of(&step.options));
            }
            Operation::Ask(ask) => span.options = Some(Json::of(&ask.options)),
            Operation::Timer { options, .. } => span.options = Some(Json::of(options)),
            Operation::Sleep { .. }
            | Operation::Receive { .. }
            | Operation::Send { .. }
            | Operation::Child { .. }
            | Operation::AwaitRun { .. }
            | Operation::CancelRun { .. }
            | Operation::Call { .. }
            | Operation::Lock { .. } => {}
        }
        span
    }

    fn finish(&mut self, outcome: Outcome, recorded: &Recorded) {
        match outcome {
            Ok(output) => {
                self.status = Status::Successful;
                self.output = Some(output);
                self.failure = None;
            }
            Err(failure) => {
                self.status = Status::Failed;
                self.output = None;
                self.failure = Some(failure.without_cause());
            }
        }
        self.stats.end_time = Some(recorded.time);
        if recorded.by.is_some() {
            self.by = recorded.by.clone();
        }
    }

    fn succeed_without_output(&mut self, time: Time) {
        self.status = Status::Successful;
        self.stats.end_time = Some(time);
    }

    fn cancel_if_running(&mut self) {
        if self.status == Status::Running {
            self.status = Status::Canceled;
        }
    }

    fn reopen(&mut self, time: Time) {
        self.status = Status::Running;
        self.failure = None;
        self.stats.start_time = Some(time);
        self.stats.end_time = None;
    }
}
