//! Runs the attempts of a run's steps, other than those on queues.
//!
//! The run says which attempts it wants. After each commit, this module begins the attempts that
//! are missing, and stops those that are no longer wanted.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::FutureExt;
use reprise_core::event::{Action, Event, OperationKey, Recorded};
use reprise_core::guest::StepInfo;
use reprise_core::operation::Step;
use reprise_core::run::{Changes, StepAction, StepAttempt};
use reprise_core::{Digest, Duration, Failure, Outcome, Run, Time, kind};
use reprise_sandbox::{Attempt, Program};
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;
use tokio_util::sync::CancellationToken;

use super::context::RunContext;
use super::jobs::Jobs;
use crate::native::{NativeAttempt, NativeOutcome, PostedTask};
use crate::services::{Config, retry_host_faults};

const MAX_NATIVE_STEPS_PER_RUN: usize = 256;

#[derive(Default)]
pub(super) struct StepRunner {
    jobs: Jobs<EndedAttempt>,
    running: BTreeMap<OperationKey, RunningAttempt>,
    /// An attempt that ended as soon as it began, and so needed no job.
    ended_at_once: Option<EndedAttempt>,
    /// The native steps whose attempts ended with no result, and may have to begin again.
    released: Vec<OperationKey>,
    /// The native tasks whose results are in no commit yet.
    uncommitted_tasks: Vec<PostedTask>,
    /// These are created on first use, because many runs have no steps.
    limits: Option<Arc<StepLimits>>,
}

/// Bounds the steps of one run, so that a wide fan-out blocks no other run.
struct StepLimits {
    hosted: Semaphore,
    native: Semaphore,
}

#[derive(Clone, Copy, PartialEq)]
struct AttemptId {
    incarnation: u64,
    number: u32,
}

struct RunningAttempt {
    id: AttemptId,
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
    Hosted {
        began: Time,
        outcome: Outcome,
        attempt: Arc<Attempt>,
    },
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
    pub fn record(&mut self, run: &mut Run, now: Time, ended: EndedAttempt) {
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
        if id.incarnation != run.incarnation() {
            return;
        }
        match result {
            AttemptResult::Hosted {
                began,
                outcome,
                attempt,
            } => {
                let mut change = run.at(now);
                change.print(&attempt.info.name, attempt.printed.take());
                change.end_attempt(
                    operation_key,
                    Some(began),
                    outcome,
                    attempt.take_heartbeat(),
                );
            }
            AttemptResult::Native(NativeOutcome::Finished(finished, posted)) => {
                let Some(StepAttempt { step, .. }) = run.attempt(operation_key) else {
                    return;
                };
                let name = step.name.clone();
                let mut change = run.at(now);
                change.print(&name, finished.log);
                change.ran_on_worker(operation_key, finished.worker, finished.build);
                change.end_attempt(
                    operation_key,
                    finished.began,
                    finished.outcome,
                    finished.heartbeat,
                );
                self.uncommitted_tasks.push(posted);
            }
            AttemptResult::Native(NativeOutcome::Released) => self.released.push(operation_key),
        }
    }

    fn stop_if_unwanted(&mut self, run: &Run, operation_key: OperationKey) {
        let Some(running) = self.running.get(&operation_key) else {
            return;
        };
        // A suspended run still records the steps that were already running.
        let is_suspended = run.step_action(operation_key) == StepAction::Drain;
        if wanted_attempt(run, operation_key) != Some(running.id) && !is_suspended {
            if let Some(job) = &running.job {
                job.abort();
            }
            self.running.remove(&operation_key);
        } else if let Some(recall) = &running.recall {
            let thread = run.threads().get(&operation_key.thread);
            let is_upgraded = thread.is_some_and(|thread| thread.version != recall.version);
            if is_suspended || is_upgraded {
                recall.token.cancel();
            }
        }
    }

    fn begin(&mut self, context: &Arc<RunContext>, run: &Run, operation_key: OperationKey) {
        let Some(id) = wanted_attempt(run, operation_key) else {
            return;
        };
        if self.running.contains_key(&operation_key) || context.scope.is_draining() {
            return;
        }
        let Some(StepAttempt { step, caller, info }) = run.attempt(operation_key) else {
            return;
        };
        let limits = self.limits(&context.services().config);
        let ended = move |result| EndedAttempt {
            operation_key,
            id,
            result,
        };

        let mut running = RunningAttempt {
            id,
            job: None,
            recall: None,
        };
        if context
            .services()
            .goes_to_worker(&info, caller, step.options.component.as_ref())
            && let Some(attempt) = NativeAttempt::of(run, operation_key)
        {
            let token = CancellationToken::new();
            running.recall = Some(Recall {
                version: caller.clone(),
                token: token.clone(),
            });
            let job = run_native(context.clone(), limits, attempt, token);
            running.job = Some(self.jobs.spawn(job.map(ended)));
        } else {
            let job = run_hosted(context.clone(), limits, step, caller.clone(), info);
            running.job = self.run_or_spawn(job.map(ended));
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

    fn limits(&mut self, config: &Config) -> Arc<StepLimits> {
        let limits = self.limits.get_or_insert_with(|| {
            Arc::new(StepLimits {
                hosted: Semaphore::new(config.max_steps_per_run()),
                native: Semaphore::new(MAX_NATIVE_STEPS_PER_RUN),
            })
        });
        limits.clone()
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
async fn run_native(
    context: Arc<RunContext>,
    limits: Arc<StepLimits>,
    attempt: NativeAttempt,
    recall: CancellationToken,
) -> AttemptResult {
    let outcome = match recall.run_until_cancelled(limits.native.acquire()).await {
        Some(_permit) => attempt.run(&context.client, &context.scope, &recall).await,
        None => NativeOutcome::Released,
    };
    AttemptResult::Native(outcome)
}

fn run_hosted(
    context: Arc<RunContext>,
    limits: Arc<StepLimits>,
    step: &Step,
    caller: Digest,
    info: StepInfo,
) -> impl Future<Output = AttemptResult> + use<> {
    let component = step.options.component.clone();
    let timeout = step.options.timeout;
    let profiler = context.profilers.take(&info);
    let profile = profiler.as_ref().map(|profiler| profiler.profile.clone());
    let attempt = Attempt::new(info, step.input.clone(), profile);
    async move {
        let _profiler = profiler;
        let services = context.services();
        let _run_permit = limits.hosted.acquire().await;
        let program =
            retry_host_faults(|| services.step_program(&attempt.info, &caller, component.as_ref()))
                .await;
        // This permit comes last, so that a component which does not load blocks no other steps.
        let _daemon_permit = services.permits.acquire_step().await;
        let began = services.now();
        let outcome = match program {
            Ok(program) => run_with_timeout(&*program, &attempt, timeout).await,
            Err(error) => Err(error.into()),
        };
        AttemptResult::Hosted {
            began,
            outcome,
            attempt,
        }
    }
}

#[tracing::instrument(level = "debug", name = "step", skip_all, err(level = "debug"), fields(
    reprise.namespace = %attempt.info.namespace,
    reprise.run = %attempt.info.run,
    reprise.workflow = %attempt.info.workflow,
    reprise.step = %attempt.info.step,
    reprise.name = %attempt.info.name,
    reprise.attempt = attempt.info.attempt,
))]
async fn run_with_timeout(
    program: &dyn Program,
    attempt: &Arc<Attempt>,
    timeout: Option<Duration>,
) -> Outcome {
    metrics::counter!("reprise_step_attempts_total").increment(1);
    let step = program.run_step(attempt.clone());
    let Some(timeout) = timeout else {
        return step.await;
    };
    tokio::time::timeout(timeout.into(), step)
        .await
        .unwrap_or_else(|_| {
            let message = format!(
                "step `{}` went over its `timeout` of {timeout}",
                attempt.info.name
            );
            Err(Failure::new(kind::TIMEOUT, message).retryable())
        })
}
