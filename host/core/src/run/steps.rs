//! The attempts of a step, wherever they run: how each ends, and whether another follows.

use super::thread::{Timeout, TimeoutKind};
use super::{Change, Phase, Progress, Run};
use crate::event::{Event, OperationKey};
use crate::guest::StepInfo;
use crate::operation::Step;
use crate::{BuildId, Digest, Failure, Json, Name, Outcome, Time, kind};

/// What the host should do now about a step that has no queue.
#[derive(Debug, PartialEq, Eq)]
pub enum StepAction {
    /// Run the attempt with this number.
    Run(u32),
    /// The run is suspended. Let a running attempt finish, but do not start one.
    Drain,
    Stop,
}

/// The current attempt of an open step.
pub struct StepAttempt<'a> {
    pub step: &'a Step,
    /// The version of the thread that started the step.
    pub caller: &'a Digest,
    pub info: StepInfo,
}

impl Run {
    pub fn step_action(&self, key: OperationKey) -> StepAction {
        let Some(open) = self.open_operation(key) else {
            return StepAction::Stop;
        };
        if !self.hosted_steps.contains(&key) {
            return StepAction::Stop;
        }
        match self.phase {
            Phase::Running => StepAction::Run(open.attempt()),
            Phase::Suspended => StepAction::Drain,
            Phase::Pending | Phase::Closed(_) => StepAction::Stop,
        }
    }

    /// Returns `None` unless the operation is an open step.
    pub fn attempt(&self, key: OperationKey) -> Option<StepAttempt<'_>> {
        let open = self.open_operation(key)?;
        let step = open.operation.step()?;
        let info = StepInfo {
            namespace: self.key.namespace.clone(),
            run: self.key.id.clone(),
            workflow: self.start.workflow.clone(),
            step: step.step.clone(),
            name: step.name.clone(),
            attempt: open.attempt(),
            first_attempt_time: open.since,
            idempotency_key: format!("{:016x}-{}-{}", self.incarnation, key.thread, key.operation),
            heartbeat: open.last_heartbeat(),
            key: self.key_of_step(step).cloned(),
        };
        let caller = &self.threads.get(&key.thread)?.version;
        Some(StepAttempt { step, caller, info })
    }

    /// Returns when a step's current attempt became due.
    pub fn ready_since(&self, key: OperationKey) -> Option<Time> {
        match self.open_operation(key)?.progress {
            Progress::Ready { since } => Some(since),
            Progress::Claimed { .. } | Progress::Backoff { .. } => None,
        }
    }
}

impl Change<'_> {
    /// Records what a state, call or step has printed.
    pub fn print(&mut self, source: &Name, text: String) {
        if !text.is_empty() {
            self.emit(Event::Printed {
                source: source.clone(),
                text,
            });
        }
    }

    /// Records who ran a native step's attempt. Call this just before [`Self::end_attempt`].
    pub fn ran_on_worker(&mut self, operation_key: OperationKey, worker: Name, build: BuildId) {
        if self.open_operation(operation_key).is_some() {
            self.emit(Event::RanOnWorker {
                operation_key,
                worker,
                build,
            });
        }
    }

    /// Records how an attempt ended, and schedules another if the step's options allow it.
    pub fn end_attempt(
        &mut self,
        operation_key: OperationKey,
        began: Option<Time>,
        outcome: Outcome,
        heartbeat: Option<Json>,
    ) {
        let Some(open) = self.open_operation(operation_key) else {
            return;
        };
        if open.operation.step().is_none() {
            return;
        }
        let heartbeat = heartbeat.or_else(|| open.live_heartbeat.clone());
        let mut outcome = outcome.map_err(|failure| failure.bounded().without_cause());
        // The delay belongs to this attempt alone, so the stored failure does not have it.
        let retry = match &mut outcome {
            Ok(_) => None,
            Err(failure) => {
                let retry_after = failure.retry_after.take();
                self.plan_retry(operation_key, failure, retry_after.as_deref())
            }
        };
        match (outcome, retry) {
            (Err(failure), Some(retry)) => {
                if heartbeat.is_some() {
                    self.emit(Event::Heartbeat {
                        operation_key,
                        details: heartbeat,
                    });
                }
                self.emit(Event::AttemptFailed {
                    operation_key,
                    failure,
                    began,
                    retry_at: retry.time,
                    retry_after: retry.recorded_delay,
                });
            }
            (outcome, _) => self.emit(Event::Finished {
                operation_key,
                outcome,
                began,
            }),
        }
    }

    /// Acts on a step's deadline, which is the end of a timeout, a backoff or a worker's lease.
    pub(super) fn expire_step(&mut self, operation_key: OperationKey) {
        let Some(open) = self.open_operation(operation_key) else {
            return;
        };
        // After an outage, a lease and a timeout may both have expired. The earlier one counts,
        // except that the total timeout always counts.
        let counts = |timeout: &Timeout| {
            open.due == Some(timeout.expires)
                || (timeout.kind == TimeoutKind::Total && timeout.expires <= self.now)
        };
        let Some(timeout) = open.timeouts().find(counts) else {
            if let Progress::Claimed { .. } = open.progress {
                self.lose_claim(operation_key);
            } else {
                self.emit(Event::Retrying { operation_key });
            }
            return;
        };
        let began = match open.progress {
            Progress::Claimed { since, .. } => Some(since),
            Progress::Ready { .. } | Progress::Backoff { .. } => None,
        };
        let mut message = format!(
            "step `{}` went over its `{}`",
            open.operation.name(),
            timeout.kind.option_name()
        );
        if let Some(last) = &open.last_failure {
            message += &format!("; the attempt before failed with {last}");
        }
        let failure = Failure {
            retryable: timeout.kind.is_retryable(),
            ..Failure::new(kind::TIMEOUT, message)
        };
        self.end_attempt(operation_key, began, Err(failure), None);
    }
}
