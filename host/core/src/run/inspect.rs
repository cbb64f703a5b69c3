//! Shows a run as it is now.

use super::{OpenOperation, Progress, Run, Thread};
use crate::operation::Operation;
use crate::search::SearchValue;
use crate::view::{
    AskView, RunOptions, RunView, StateResult, Stats, Summary, ThreadView, WaitView,
};
use crate::{Failure, Status, ThreadId};

/// The most threads, and waits of each, that a view lists.
const MOST_SHOWN: usize = 200;

impl Run {
    fn stats(&self) -> Stats {
        let end_time = self
            .close_time
            .filter(|_| self.status() != Status::Canceled);
        Stats {
            create_time: self.create_time,
            start_time: self.start_time,
            end_time,
        }
    }

    pub fn summary(&self) -> Summary {
        let searchable = self.features.search.iter().filter_map(|(key, &kind)| {
            Some((
                key.clone(),
                SearchValue::new(kind, self.attributes.get(key)?).ok()??,
            ))
        });
        Summary {
            id: self.key.id.clone(),
            workflow: self.start.workflow.clone(),
            status: self.status(),
            metadata: self.start.metadata.clone(),
            stats: self.stats(),
            close_time: self.close_time,
            attributes: searchable.collect(),
        }
    }

    /// `version` is the number that the registry has for the run's component.
    pub fn view(&self, version: Option<u32>) -> RunView {
        let start = &self.start;
        let result = |(state, output): &(_, _)| StateResult {
            state: Clone::clone(state),
            output: Clone::clone(output),
        };
        let retried = start
            .retry
            .as_ref()
            .filter(|_| self.start_time.is_none())
            .map(|(_, failure)| failure);
        RunView {
            id: self.key.id.clone(),
            namespace: self.key.namespace.clone(),
            workflow: start.workflow.clone(),
            status: self.status(),
            version,
            digest: self.version.clone(),
            input: start.input.clone(),
            output: self.outcome().and_then(Result::ok),
            failure: self
                .failure
                .as_ref()
                .or(retried)
                .cloned()
                .map(Failure::without_cause),
            user_metadata: start.metadata.clone(),
            options: RunOptions {
                pinned: start.pinned,
                priority: start.priority,
                start_at: start.start_at,
                timeout: start.timeout,
                retries: start.retries,
            },
            stats: self.stats(),
            parent: start.parent.clone(),
            attempt: start.retry.as_ref().map_or(1, |(failures, _)| failures + 1),
            canceling: self.cancel.is_some() && !self.is_closed(),
            results: if self.results.len() > 1 {
                self.results.iter().map(result).collect()
            } else {
                Vec::new()
            },
            channels: self
                .channels
                .iter()
                .map(|(name, messages)| (name.clone(), messages.len() as u64))
                .collect(),
            threads: self
                .threads
                .iter()
                .take(MOST_SHOWN)
                .map(|(&id, thread)| self.thread_view(id, thread))
                .collect(),
            asks: self.ask_views(),
            events: self.next_seq,
        }
    }

    fn thread_view(&self, id: ThreadId, thread: &Thread) -> ThreadView {
        ThreadView {
            thread: id,
            kind: if thread.call.is_some() {
                "update"
            } else {
                "state"
            }
            .into(),
            name: thread
                .call
                .as_ref()
                .map_or(thread.entry.name(), |call| &call.name)
                .clone(),
            digest: thread.version.clone(),
            since: thread.entered,
            queued: thread.call.is_some() && !self.updating.contains(&id),
            failure: thread.stopped.clone().map(Failure::without_cause),
            waits: thread
                .operations
                .values()
                .take(MOST_SHOWN)
                .map(wait_view)
                .collect(),
        }
    }

    fn ask_views(&self) -> Vec<AskView> {
        let open = self
            .asks
            .iter()
            .filter(|_| !self.is_closed())
            .filter_map(|&operation_key| self.open(operation_key));
        let views = open.filter_map(|open| {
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
        });
        views.take(MOST_SHOWN).collect()
    }
}

fn wait_view(open: &OpenOperation) -> WaitView {
    let step = open.operation.step();
    WaitView {
        kind: open.operation.kind().into(),
        name: open.operation.name().into(),
        run: open.operation.run().cloned(),
        since: open.since,
        until: match open.progress {
            Progress::Backoff { until } => Some(until),
            _ => open.deadline().filter(|_| step.is_none()),
        },
        attempt: step.map(|_| open.failures + 1),
        step: step.map(|step| step.step.clone()),
        component: step.and_then(|step| step.options.component.clone()),
        build: None,
        needs_worker: false,
        queue: step.and_then(|step| step.options.queue.clone()),
        worker: if let Progress::Claimed { worker, .. } = &open.progress {
            Some(worker.clone())
        } else {
            None
        },
        heartbeat: open.heartbeat.clone(),
        failure: open
            .last_failure
            .as_deref()
            .cloned()
            .map(Failure::without_cause),
    }
}
