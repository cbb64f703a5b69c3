//! Runs the attempts of a run's steps, other than those on queues.
//!
//! The run says which attempts it wants. After each commit, this module begins the attempts that
//! are missing, and stops those that are no longer wanted. An attempt begins when it has a slot.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::FutureExt;
use reprise_core::event::{Action, Event, OperationKey, Recorded};
use reprise_core::run::{Changes, StepAction, StepAttempt};
use reprise_core::{Digest, Name, Run};
use reprise_sandbox::Attempt;
use tokio::task::AbortHandle;
use tokio_util::sync::CancellationToken;

use super::context::RunContext;
use super::hosted::{HostedAttempt, HostedOutcome};
use super::jobs::Jobs;
use super::progress::Progress;
use super::slot_queue::{AttemptId, QueuedStep, SlotQueues, holder_of};
use crate::native::{NativeAttempt, NativeOutcome, PostedTask};
use crate::services::{Services, Slot, SlotPool, SlotReply};

#[derive(Default)]
pub(super) struct StepRunner {
    jobs: Jobs<EndedAttempt>,
    running: BTreeMap<OperationKey, RunningAttempt>,
    /// An attempt that ended as soon as it began, and so needed no job.
    ended_at_once: Option<EndedAttempt>,
    /// The steps whose attempts ended with no result, and may have to begin again.
    released: Vec<OperationKey>,
    /// The native tasks whose results are in no commit yet.
    uncommitted_tasks: Vec<PostedTask>,
    queued: SlotQueues,
    /// Slots that came before the plan that needs them, as they do when they have loaded the run.
    spare_slots: Vec<Slot>,
    pub progress: Progress,
}

struct RunningAttempt {
    id: AttemptId,
    name: Name,
    job: Option<AbortHandle>,
    recall: Option<Recall>,
}

/// Takes back a native step that still waits for a worker. This is needed when the run is
/// suspended, or moves to another version.
struct Recall {
    version: Digest,
    token: CancellationToken,
}

pub(super) struct EndedAttempt {
    operation_key: OperationKey,
    id: AttemptId,
    result: AttemptResult,
}

enum AttemptResult {
    Hosted(HostedOutcome),
    Native(NativeOutcome),
}

/// What to begin and stop when a commit is durable.
#[derive(Default)]
pub(super) struct StepPlan {
    /// For each changed operation, the attempt that the commit asks for.
    wanted: Vec<(OperationKey, Option<AttemptId>)>,
    /// Dropping these lets the task boards forget the results, which are then durable.
    _committed_tasks: Vec<PostedTask>,
}

impl StepRunner {
    pub fn has_attempts(&self) -> bool {
        !self.running.is_empty()
    }

    /// If any step waits for a slot, returns the names of the steps that have one.
    pub fn running_while_others_wait(&self) -> Option<Vec<Name>> {
        if self.queued.is_empty() {
            return None;
        }
        let running = self.running.values();
        Some(running.map(|attempt| attempt.name.clone()).collect())
    }

    pub fn try_next(&mut self) -> Option<EndedAttempt> {
        self.ended_at_once.take().or_else(|| self.jobs.try_next())
    }

    pub async fn next(&mut self) -> EndedAttempt {
        match self.ended_at_once.take() {
            Some(ended) => ended,
            None => self.jobs.next().await,
        }
    }

    pub fn plan(&mut self, run: &Run, changes: &Changes) -> StepPlan {
        let mut changed = std::mem::take(&mut self.released);
        changed.extend(&changes.operation_keys);
        if changes
            .events
            .iter()
            .any(|recorded| matches!(recorded.event, Event::Upgraded { .. }))
        {
            changed.extend(self.running.keys());
            changed.extend(self.queued.steps());
        }
        StepPlan {
            wanted: changed
                .into_iter()
                .map(|key| (key, wanted_attempt(run, key)))
                .collect(),
            _committed_tasks: std::mem::take(&mut self.uncommitted_tasks),
        }
    }

    pub fn apply_plan(&mut self, context: &Arc<RunContext>, run: &Run, plan: StepPlan) {
        for (operation_key, committed) in plan.wanted {
            self.stop_if_unwanted(run, operation_key);
            // If the run has changed since the commit, the plan of a later commit decides.
            if committed == wanted_attempt(run, operation_key) {
                self.begin(context, run, operation_key);
            }
        }
        self.spare_slots.clear();
        self.begin_queued(context, run);
    }

    /// Gives slots for which the run has waited to its queued steps.
    pub fn use_slots(&mut self, context: &Arc<RunContext>, run: &Run, slots: Vec<Slot>) {
        for slot in slots {
            if let Some(step) = self.queued.take_for(&slot) {
                self.launch(context, run, step, slot);
            } else {
                self.spare_slots.push(slot);
            }
        }
        self.begin_queued(context, run);
    }

    fn begin_queued(&mut self, context: &Arc<RunContext>, run: &Run) {
        while let Some((step, slot)) = self.queued.request(run, &context.slot_address) {
            self.launch(context, run, step, slot);
        }
    }

    /// Begins the eager steps that these events schedule. Such steps do not wait for their commit.
    pub fn begin_eager(&mut self, context: &Arc<RunContext>, run: &Run, events: &[Recorded]) {
        for recorded in events {
            let Event::Turn {
                thread, actions, ..
            } = &recorded.event
            else {
                continue;
            };
            for action in actions {
                if let Action::Start(id, operation) = action
                    && operation
                        .step()
                        .is_some_and(|step| step.options.eager == Some(true))
                {
                    self.begin(context, run, OperationKey::new(*thread, *id));
                }
            }
        }
    }

    /// Adds the result of an attempt to the run, unless the run no longer waits for it.
    pub fn record(&mut self, services: &Services, run: &mut Run, ended: EndedAttempt) {
        let now = services.now();
        let EndedAttempt {
            operation_key,
            id,
            result,
        } = ended;
        if self
            .running
            .get(&operation_key)
            .is_none_or(|running| running.id != id)
        {
            return;
        }
        self.running.remove(&operation_key);
        let Some(attempt) = self.progress.remove(operation_key) else {
            return;
        };
        if id.incarnation != run.incarnation() {
            return;
        }
        if let AttemptResult::Native(NativeOutcome::Finished(finished, _)) = &result {
            attempt.printed.write(finished.log.as_bytes());
        }
        run.set_old_readers(!services.peers.are_upgraded());
        let mut change = run.at(now).within(services.limits());
        change.print(&attempt.info.name, attempt.printed.take());
        let heartbeat = attempt.take_heartbeat();
        match result {
            AttemptResult::Hosted(HostedOutcome::Ended { began, outcome }) => {
                change.end_attempt(operation_key, Some(began), outcome, heartbeat);
            }
            AttemptResult::Native(NativeOutcome::Finished(finished, posted)) => {
                change.ran_on_worker(operation_key, finished.worker, finished.build);
                let heartbeat = finished.heartbeat.or(heartbeat);
                change.end_attempt(operation_key, finished.began, finished.outcome, heartbeat);
                self.uncommitted_tasks.push(posted);
            }
            AttemptResult::Hosted(HostedOutcome::Delayed)
            | AttemptResult::Native(NativeOutcome::Released) => self.released.push(operation_key),
            AttemptResult::Hosted(HostedOutcome::GivenUp)
            | AttemptResult::Native(NativeOutcome::GivenUp) => {
                change.give_up_step(operation_key, services.limits());
                self.released.push(operation_key);
            }
        }
    }

    fn stop_if_unwanted(&mut self, run: &Run, operation_key: OperationKey) {
        let Some(running) = self.running.get(&operation_key) else {
            self.queued.remove(operation_key);
            return;
        };
        // A suspended run still records the steps that were already running.
        let is_suspended = run.step_action(operation_key) == StepAction::Drain;
        if wanted_attempt(run, operation_key) != Some(running.id) && !is_suspended {
            if let Some(job) = &running.job {
                job.abort();
            }
            self.running.remove(&operation_key);
            self.progress.remove(operation_key);
        } else if let Some(recall) = &running.recall {
            let thread = run.threads().get(&operation_key.thread);
            let is_upgraded = thread.is_some_and(|thread| thread.version != recall.version);
            if is_suspended || is_upgraded {
                recall.token.cancel();
            }
        }
    }

    /// Begins a step's attempt now if a slot is free, and otherwise queues it.
    fn begin(&mut self, context: &Arc<RunContext>, run: &Run, operation_key: OperationKey) {
        if self.running.contains_key(&operation_key) {
            return;
        }
        let Some(id) = wanted_attempt(run, operation_key) else {
            return;
        };
        let Some(pool) = pool_for(context.services(), run, operation_key) else {
            return;
        };
        let step = QueuedStep {
            operation_key,
            id,
            since: run.ready_since(operation_key).unwrap_or_default(),
        };
        if let Some(slot) = self.spare_slots.pop_if(|slot| slot.is_from(&pool)) {
            self.launch(context, run, step, slot);
        } else if self.queued.is_empty()
            && let SlotReply::Granted(slot) = pool.request(holder_of(run), &context.slot_address)
        {
            self.launch(context, run, step, slot);
        } else {
            self.queued.insert(pool, step);
        }
    }

    fn launch(&mut self, context: &Arc<RunContext>, run: &Run, queued: QueuedStep, slot: Slot) {
        let QueuedStep {
            operation_key,
            id,
            since,
        } = queued;
        // If the run has changed since the step was queued, the plan of a later commit decides.
        if wanted_attempt(run, operation_key) != Some(id) || context.scope.is_draining() {
            return;
        }
        let Some(StepAttempt { step, caller, info }) = run.attempt(operation_key) else {
            return;
        };
        let end = move |result| {
            drop(slot);
            EndedAttempt {
                operation_key,
                id,
                result,
            }
        };

        let mut running = RunningAttempt {
            id,
            name: step.name.clone(),
            job: None,
            recall: None,
        };
        let context = context.clone();
        if context
            .services()
            .goes_to_worker(&info, caller, step.options.component.as_ref())
            && let Some(native) = NativeAttempt::of(run, operation_key)
        {
            let attempt = Attempt::new(info, step.input.clone(), None);
            self.progress.watch(run, operation_key, attempt.clone());
            let token = CancellationToken::new();
            running.recall = Some(Recall {
                version: caller.clone(),
                token: token.clone(),
            });
            let job = async move {
                let RunContext { client, scope, .. } = &*context;
                native.run(client, scope, &token, &attempt).await
            };
            running.job = Some(self.jobs.spawn(job.map(AttemptResult::Native).map(end)));
        } else {
            let Some(guard) = context.scope.begin_step() else {
                return;
            };
            let hosted = HostedAttempt::new(
                context,
                step,
                caller.clone(),
                info,
                since,
                run.start_time().unwrap_or_default(),
            );
            if run.streams().has_source(operation_key) {
                hosted.attempt.emitted.restart();
            }
            self.progress
                .watch(run, operation_key, hosted.attempt.clone());
            let job = hosted.run().inspect(|_| drop(guard));
            running.job = self.run_or_spawn(job.map(AttemptResult::Hosted).map(end));
        }
        self.running.insert(operation_key, running);
    }

    /// A run's only step begins in the actor itself, which saves a spawn. The step becomes a job
    /// of its own when it first waits, or has used its slice of CPU time.
    fn run_or_spawn(
        &mut self,
        job: impl Future<Output = EndedAttempt> + Send + 'static,
    ) -> Option<AbortHandle> {
        let mut job = Box::pin(job);
        let is_only_step = self.running.is_empty() && self.ended_at_once.is_none();
        if is_only_step && let Some(ended) = job.as_mut().now_or_never() {
            self.ended_at_once = Some(ended);
            return None;
        }
        Some(self.jobs.spawn(job))
    }
}

fn wanted_attempt(run: &Run, operation_key: OperationKey) -> Option<AttemptId> {
    let StepAction::Run(number) = run.step_action(operation_key) else {
        return None;
    };
    Some(AttemptId {
        incarnation: run.incarnation(),
        number,
    })
}

/// A native step needs no instance, so steps that wait for a worker block no hosted step.
fn pool_for(services: &Services, run: &Run, operation_key: OperationKey) -> Option<Arc<SlotPool>> {
    let StepAttempt { step, caller, info } = run.attempt(operation_key)?;
    let component = step.options.component.as_ref();
    if services.config.uses_workers
        && let Some(build) = services.catalog.native_build(&info, caller, component)
    {
        return Some(services.permits.native_slots(&build, run.start().pinned));
    }
    Some(services.permits.hosted_slots.clone())
}
