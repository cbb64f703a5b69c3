//! Steps' attempts, in the host and on workers.

use serde::{Deserialize, Serialize};

use super::{Change, OpenOperation, Phase, Progress, Run};
use crate::command::Report;
use crate::event::{Event, OperationKey};
use crate::guest::StepInfo;
use crate::operation::Step;
use crate::{BuildId, Digest, Duration, Error, Failure, Json, Name, Outcome, Result, Time, kind};

/// What the host should be doing about a step that runs in it.
#[derive(Debug, PartialEq, Eq)]
pub enum HostedStepAction {
    /// Run this attempt.
    Run(u32),
    /// The run is suspended: let an attempt finish, and start none.
    Drain,
    Stop,
}

/// A step that waits in a queue, or that a worker has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Task {
    pub queue: Name,
    pub since: Time,
    pub claimed: bool,
}

/// The current attempt of an open step.
pub struct StepAttempt<'a> {
    pub step: &'a Step,
    /// The version of the thread that started the step.
    pub caller: &'a Digest,
    pub info: StepInfo,
}

impl Run {
    pub fn hosted_step_action(&self, operation_key: OperationKey) -> HostedStepAction {
        match (
            self.phase,
            self.open(operation_key)
                .filter(|_| self.hosted_steps.contains(&operation_key)),
        ) {
            (Phase::Running, Some(open)) => HostedStepAction::Run(open.failures + 1),
            (Phase::Suspended, Some(_)) => HostedStepAction::Drain,
            _ => HostedStepAction::Stop,
        }
    }

    pub fn task(&self, operation_key: OperationKey) -> Option<Task> {
        let open = self.open(operation_key)?;
        let queue = open.operation.step()?.options.queue.clone()?;
        let is_live = self.phase == Phase::Running
            && self.threads.get(&operation_key.thread)?.stopped.is_none();
        match open.progress {
            Progress::Ready { since } if is_live => Some(Task {
                queue,
                since,
                claimed: false,
            }),
            Progress::Claimed { since, .. } => Some(Task {
                queue,
                since,
                claimed: true,
            }),
            _ => None,
        }
    }

    pub fn tasks(&self) -> impl Iterator<Item = (OperationKey, Task)> {
        self.open_operations()
            .filter_map(|(operation_key, _)| Some((operation_key, self.task(operation_key)?)))
    }

    /// An open step, the version of its caller, and what its next attempt is told.
    pub fn attempt(&self, operation_key: OperationKey) -> Option<StepAttempt<'_>> {
        let open = self.open(operation_key)?;
        let step = open.operation.step()?;
        let info = StepInfo {
            namespace: self.key.namespace.clone(),
            run: self.key.id.clone(),
            workflow: self.start.workflow.clone(),
            step: step.step.clone(),
            name: step.name.clone(),
            attempt: open.failures + 1,
            first_attempt_time: open.since,
            idempotency_key: format!(
                "{:016x}-{}-{}",
                self.incarnation, operation_key.thread, operation_key.operation
            ),
            heartbeat: open.heartbeat.clone(),
        };
        Some(StepAttempt {
            step,
            caller: &self.threads.get(&operation_key.thread)?.version,
            info,
        })
    }

    /// When a step's present attempt became due.
    pub fn ready_since(&self, operation_key: OperationKey) -> Option<Time> {
        match self.open(operation_key)?.progress {
            Progress::Ready { since } => Some(since),
            Progress::Claimed { .. } | Progress::Backoff { .. } => None,
        }
    }

    /// When the worker with this ticket took the step, or nothing if the step has been stopped since.
    fn check_ticket(&self, operation_key: OperationKey, wanted: u64) -> Result<Option<Time>> {
        match self.open(operation_key) {
            Some(&OpenOperation {
                progress: Progress::Claimed { ticket, since, .. },
                ..
            }) if ticket == wanted => Ok(Some(since)),
            _ if self.withdrawn.contains(&wanted) => Ok(None),
            _ => Err(Error::conflict(
                "the task has timed out or was already answered; drop it and poll again",
            )),
        }
    }
}

impl Change<'_> {
    pub fn print(&mut self, source: &Name, text: String) {
        if !text.is_empty() {
            self.emit(Event::Printed {
                source: source.clone(),
                text,
            });
        }
    }

    /// Records who ran a native step's attempt. Call it just before [`Self::end_attempt`].
    pub fn ran_on_worker(&mut self, operation_key: OperationKey, worker: Name, build: BuildId) {
        if self.open(operation_key).is_some() {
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
        let Some((open, step)) = self
            .open(operation_key)
            .and_then(|open| Some((open, open.operation.step()?)))
        else {
            return;
        };
        let retry_at = step
            .options
            .next_attempt(open.failures + 1, open.since, self.now);
        match (
            outcome.map_err(|failure| failure.bounded().without_cause()),
            retry_at,
        ) {
            (Err(failure), Some(retry_at)) if failure.retryable => {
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
                    retry_at,
                });
            }
            (outcome, _) => self.emit(Event::Finished {
                operation_key,
                outcome,
                began,
            }),
        }
    }

    pub(super) fn expire_step(&mut self, operation_key: OperationKey) {
        let Some(open) = self.open(operation_key) else {
            return;
        };
        // After an outage a lease and a timeout may both have passed, and the first of them counts.
        let passed = |&(option, time): &(&str, Time)| {
            open.due == Some(time) || (option == "total_timeout" && time <= self.now)
        };
        let Some((option, _)) = open.timeouts().find(passed) else {
            return self.emit(Event::Retrying { operation_key });
        };
        let began = if let Progress::Claimed { since, .. } = open.progress {
            Some(since)
        } else {
            None
        };
        let mut message = format!("step `{}` went over its `{option}`", open.operation.name());
        if let Some(last) = &open.last_failure {
            message += &format!("; the attempt before failed with {last}");
        }
        // Another attempt cannot help with time that all attempts share, or with a queue that nobody serves.
        let retryable = matches!(option, "timeout" | "heartbeat_timeout");
        self.end_attempt(
            operation_key,
            began,
            Err(Failure {
                retryable,
                ..Failure::new(kind::TIMEOUT, message)
            }),
            None,
        );
    }

    pub fn claim(
        &mut self,
        operation_key: OperationKey,
        worker: String,
        ticket: u64,
        lease: Option<Duration>,
    ) -> Result<()> {
        if self.task(operation_key).is_none_or(|task| task.claimed) {
            return Err(Error::conflict("the task no longer waits"));
        }
        self.emit(Event::Claimed {
            operation_key,
            worker,
            ticket,
            lease,
        });
        Ok(())
    }

    /// True if the worker should stop.
    pub fn heartbeat(
        &mut self,
        operation_key: OperationKey,
        ticket: u64,
        details: Option<Json>,
    ) -> Result<bool> {
        let is_wanted = self.check_ticket(operation_key, ticket)?.is_some();
        if is_wanted {
            self.emit(Event::Heartbeat {
                operation_key,
                details,
            });
        }
        Ok(!is_wanted)
    }

    pub fn report(
        &mut self,
        operation_key: OperationKey,
        ticket: u64,
        report: Report,
        printed: String,
    ) -> Result<()> {
        let began = self.check_ticket(operation_key, ticket)?;
        let outcome = match (report, began) {
            (Report::Canceled, None) => {
                self.emit(Event::Withdrawn { ticket });
                return Ok(());
            }
            (_, None) => {
                return Err(Error::conflict(
                    "the task was canceled; confirm that instead",
                ));
            }
            (Report::Canceled, _) => {
                return Err(Error::conflict(
                    "the task was not canceled; complete or fail it",
                ));
            }
            (Report::Completed(output), _) => Ok(output),
            (Report::Failed(failure), _) => Err(failure),
        };
        if let Some(name) = self
            .attempt(operation_key)
            .map(|attempt| attempt.step.name.clone())
        {
            self.print(&name, printed);
        }
        self.end_attempt(operation_key, began, outcome, None);
        Ok(())
    }
}
