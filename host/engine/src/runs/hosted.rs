//! Runs one attempt of a hosted step.

use std::pin::pin;
use std::sync::Arc;

use reprise_core::guest::StepInfo;
use reprise_core::operation::Step;
use reprise_core::{Digest, Duration, Failure, Name, Outcome, Result, Time, kind};
use reprise_sandbox::{Attempt, Program};

use super::context::RunContext;
use super::profilers::Profiler;
use super::restarts::Restarts;
use crate::protocol::WorkerBatch;
use crate::services::{RelayError, relay_values};

/// How long a step keeps its slot after the host or the store has failed it.
const HOST_FAULT_DELAY: Duration = Duration::from_secs(1);

pub(super) struct HostedAttempt {
    context: Arc<RunContext>,
    pub attempt: Arc<Attempt>,
    /// The version of the state that called the step.
    caller: Digest,
    /// The step's `component` option.
    component: Option<Name>,
    timeout: Option<Duration>,
    /// The attempt was due before this daemon took over the partition.
    is_inherited: bool,
    /// When the run began, or was last resumed.
    run_began: Time,
    _profiler: Option<Profiler>,
}

pub(super) enum HostedOutcome {
    Ended {
        began: Time,
        outcome: Outcome,
    },
    /// The attempt could not begin or was interrupted, and must ask for a slot again.
    Delayed,
    /// The attempt has been lost as often as the limit allows.
    GivenUp,
}

impl HostedAttempt {
    pub fn new(
        context: Arc<RunContext>,
        step: &Step,
        caller: Digest,
        info: StepInfo,
        ready_since: Time,
        run_began: Time,
    ) -> Self {
        let profiler = context.profilers.take(&info);
        let profile = profiler.as_ref().map(|profiler| profiler.profile.clone());
        let attempt = Attempt::new(info, step.input.clone(), profile);
        attempt.set_has_timeout(
            step.options
                .timeout
                .or(step.options.total_timeout)
                .is_some(),
        );
        Self {
            attempt,
            caller,
            component: step.options.component.clone(),
            timeout: step.options.timeout,
            is_inherited: ready_since < context.opened,
            run_began,
            _profiler: profiler,
            context,
        }
    }

    pub async fn run(self) -> HostedOutcome {
        match self.try_run().await {
            Ok(outcome) => outcome,
            // A workflow must never see such a failure. An operator may repair even corrupt data.
            Err(error) if error.is_host_fault() => {
                tracing::warn!(%error, "a step is delayed");
                tokio::time::sleep(HOST_FAULT_DELAY.into()).await;
                HostedOutcome::Delayed
            }
            Err(error) => HostedOutcome::Ended {
                began: self.context.services().now(),
                outcome: Err(error.into()),
            },
        }
    }

    async fn try_run(&self) -> Result<HostedOutcome> {
        let services = self.context.services();
        let info = &self.attempt.info;
        let program = services
            .step_program(info, &self.caller, self.component.as_ref())
            .await?;
        if self.is_inherited {
            // Boxed, so that the usual attempt's future stays small.
            return Box::pin(self.restart(&*program)).await;
        }
        Ok(self.run_step(&*program).await)
    }

    async fn restart(&self, program: &dyn Program) -> Result<HostedOutcome> {
        let restarts = Restarts::read(&self.context, &self.attempt.info, self.run_began).await?;
        if !restarts.record_restart().await? {
            return Ok(HostedOutcome::GivenUp);
        }
        let outcome = self.run_step(program).await;
        if matches!(outcome, HostedOutcome::Delayed) {
            restarts.take_back().await.ok();
        }
        Ok(outcome)
    }

    /// When the partition drains, the step has had its time to finish, and is interrupted.
    async fn run_step(&self, program: &dyn Program) -> HostedOutcome {
        let began = self.context.services().now();
        let client = &self.context.client;
        let info = &self.attempt.info;
        let step = pin!(run_with_timeout(program, &self.attempt, self.timeout));
        let relayed = pin!(relay_values(
            &self.attempt,
            step,
            || client.services().random.generate(),
            |batch| client.emit(&info.namespace, WorkerBatch::new(info, batch)),
        ));
        let outcome = match self.context.scope.unless_draining(relayed).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(RelayError::Failed(failure))) => Err(failure),
            Ok(Err(RelayError::Superseded)) | Err(_) => return HostedOutcome::Delayed,
        };
        HostedOutcome::Ended { began, outcome }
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
    attempt
        .with_timeout(timeout.into(), step)
        .await
        .unwrap_or_else(|| {
            let message = format!(
                "step `{}` went over its `timeout` of {timeout}",
                attempt.info.name
            );
            Err(Failure::new(kind::TIMEOUT, message).retryable())
        })
}
