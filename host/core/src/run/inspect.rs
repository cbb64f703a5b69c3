//! Builds the views of a run that clients and indexes get.

use super::{OpenOperation, Progress, Run, Thread};
use crate::event::OperationKey;
use crate::operation::Operation;
use crate::view::{
    AskView, RunOptions, RunView, StateResult, Stats, Summary, ThreadView, WaitView,
};
use crate::{Failure, Status, ThreadId};

/// A view lists at most this many threads, this many asks, and this many waits of each thread.
const MAX_LISTED: usize = 200;

impl Run {
    pub fn summary(&self) -> Summary {
        Summary {
            id: self.key.id.clone(),
            workflow: self.start.workflow.clone(),
            status: self.status(),
            metadata: self.start.metadata.clone(),
            stats: self.stats(),
            close_time: self.close_time,
            attributes: self.search_values(),
        }
    }

    /// `version` is the version number that the catalog has for the run's component.
    pub fn view(&self, version: Option<u32>) -> RunView {
        let start = &self.start;
        RunView {
            id: self.key.id.clone(),
            namespace: self.key.namespace.clone(),
            workflow: start.workflow.clone(),
            status: self.status(),
            version,
            digest: self.version.clone(),
            input: start.input.clone(),
            output: self.outcome().and_then(Result::ok),
            failure: self.shown_failure().cloned().map(Failure::without_cause),
            user_metadata: start.metadata.clone(),
            options: RunOptions {
                pinned: start.pinned,
                priority: start.priority,
                key: start.key.clone(),
                debounce_until: start.debounce_until,
                start_at: start.start_at,
                timeout: start.timeout,
                retries: start.retries,
                retry_final: start.retry_final,
            },
            stats: self.stats(),
            parent: start.parent.clone(),
            attempt: start.attempt(),
            canceling: self.is_canceling(),
            results: self.state_results(),
            channels: self
                .channels
                .iter()
                .map(|(name, messages)| (name.clone(), messages.len() as u64))
                .collect(),
            threads: self
                .threads
                .iter()
                .take(MAX_LISTED)
                .map(|(&id, thread)| self.thread_view(id, thread))
                .collect(),
            asks: self.ask_views(),
            events: self.next_seq,
            dropped_updates: Vec::new(),
            warnings: [self.search_warnings(), self.failure_hook_warnings()].concat(),
        }
    }

    fn stats(&self) -> Stats {
        let is_canceled = self.status() == Status::Canceled;
        Stats {
            create_time: self.create_time,
            start_time: self.start_time,
            end_time: if is_canceled { None } else { self.close_time },
        }
    }

    /// A run that waits to be retried shows the failure of its previous incarnation.
    fn shown_failure(&self) -> Option<&Failure> {
        if self.failure.is_none()
            && self.start_time.is_none()
            && let Some(retry) = &self.start.retry
        {
            return Some(&retry.last_failure);
        }
        self.failure.as_ref()
    }

    fn state_results(&self) -> Vec<StateResult> {
        // A single result would only repeat the run's output.
        if self.completions.len() <= 1 {
            return Vec::new();
        }
        self.completions
            .iter()
            .map(|completion| StateResult {
                state: completion.state.clone(),
                output: completion.output.clone(),
            })
            .collect()
    }

    fn thread_view(&self, id: ThreadId, thread: &Thread) -> ThreadView {
        let (kind, name) = match &thread.call {
            Some(call) => ("update", &call.name),
            None => ("state", thread.entry.name()),
        };
        ThreadView {
            thread: id,
            kind: kind.into(),
            name: name.clone(),
            digest: thread.version.clone(),
            since: thread.entered,
            queued: thread.call.is_some() && !self.updating.contains(&id),
            failure: thread.stopped.clone().map(Failure::without_cause),
            waits: thread
                .operations
                .iter()
                .take(MAX_LISTED)
                .map(|(&operation, open)| wait_view(self, OperationKey::new(id, operation), open))
                .collect(),
        }
    }

    fn ask_views(&self) -> Vec<AskView> {
        if self.is_closed() {
            return Vec::new();
        }
        self.asks
            .iter()
            .filter_map(|&key| self.ask_view(self.open_operation(key)?))
            .take(MAX_LISTED)
            .collect()
    }

    fn ask_view(&self, open: &OpenOperation) -> Option<AskView> {
        let Operation::Ask(ask) = &*open.operation else {
            return None;
        };
        Some(AskView {
            run: self.key.id.clone(),
            workflow: self.start.workflow.clone(),
            name: ask.name.clone(),
            action: ask.action.clone(),
            message: ask.options.message.clone(),
            form: ask.options.form.clone(),
            data: ask.options.data.clone(),
            assignees: ask.options.assignees.clone(),
            since: open.since,
            deadline: ask.deadline,
        })
    }
}

fn wait_view(run: &Run, key: OperationKey, open: &OpenOperation) -> WaitView {
    let mut view = WaitView {
        id: Some(key.to_string()),
        location: None,
        kind: open.operation.kind().into(),
        name: open.operation.name().into(),
        run: open.operation.run().cloned(),
        since: open.since,
        until: None,
        attempt: None,
        step: None,
        component: None,
        build: None,
        needs_worker: false,
        needs_slot: false,
        queue: None,
        key: None,
        worker: None,
        heartbeat: open.last_heartbeat(),
        failure: open
            .last_failure
            .as_deref()
            .cloned()
            .map(Failure::without_cause),
    };
    let Some(step) = open.operation.step() else {
        view.until = open.deadline();
        return view;
    };
    view.attempt = Some(open.attempt());
    view.step = Some(step.step.clone());
    view.component = step.options.component.clone();
    view.queue = step.options.queue.clone();
    view.key = run.key_of_step(step).cloned();
    match &open.progress {
        Progress::Ready { .. } => {}
        Progress::Claimed { worker, .. } => view.worker = Some(worker.clone()),
        Progress::Backoff { until } => view.until = Some(*until),
    }
    view
}
