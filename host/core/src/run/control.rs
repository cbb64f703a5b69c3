//! Decisions on the whole run: starting, closing, canceling, pausing, resuming and the passing of time.

use std::sync::Arc;

use super::{Change, Phase, Run};
use crate::event::{Action, End, Event, OperationKey, Recorded, Start, Wake, WorkflowFeatures};
use crate::manifest::Workflow;
use crate::operation::Operation;
use crate::options::{CancelOptions, IfExists, Retries, StartOptions, StepOptions};
use crate::{Digest, Error, Failure, Json, Result, RunKey, Seq, Status, ThreadId, Time, kind};

/// What a start does with the run that has its id.
#[derive(Debug, PartialEq)]
pub enum StartAction {
    ReturnExisting,
    Replace,
}

impl Run {
    pub fn create(key: &RunKey, start: Start, now: Time, by: Option<String>) -> Self {
        let start = Arc::new(start);
        let mut run = Self::new(key, &start, Seq::FIRST, now);
        run.changes.events.push(Recorded {
            seq: Seq::FIRST,
            time: now,
            by,
            event: Event::Started(start),
        });
        run.at(now).begin_if_due();
        run
    }

    pub fn start_action(&self, options: &StartOptions) -> Result<StartAction> {
        let same = options.workflow()? == &self.start.workflow
            && options.input.same_except_whitespace(&self.start.input);
        let reason = match options.if_exists {
            IfExists::Return if same => return Ok(StartAction::ReturnExisting),
            IfExists::ReplaceClosed if self.is_closed() => return Ok(StartAction::Replace),
            IfExists::ReplaceUnsuccessful if matches!(self.outcome(), Some(Err(_))) => {
                return Ok(StartAction::Replace);
            }
            IfExists::CancelAndReplace => return Ok(StartAction::Replace),
            IfExists::Return => "with another workflow or input".into(),
            _ => format!("and is {}", self.status()),
        };
        let id = &self.key.id;
        Err(Error::conflict(format!(
            "run `{id}` exists {reason}; use another id, or another rule for an existing id"
        )))
    }

    pub fn check_deletable(&self) -> Result<()> {
        let id = &self.key.id;
        if !self.is_closed() {
            return Err(Error::conflict(format!(
                "run `{id}` is {}; cancel it before you delete it",
                self.status()
            )));
        }
        if !self.outbox.is_empty() {
            return Err(Error::conflict(format!(
                "run `{id}` has messages to deliver; try again once a daemon has run"
            )));
        }
        Ok(())
    }

    pub fn check_expired(&self, cutoff: Time) -> Result<()> {
        if self.close_time.is_none_or(|closed| closed > cutoff) {
            return Err(Error::conflict(format!(
                "run `{}` has been open since {cutoff}",
                self.key.id
            )));
        }
        self.check_deletable()
    }

    /// Says why the run cannot be resumed, or else which operation, if any, gets fresh attempts.
    fn check_resumable(&self) -> Result<Option<OperationKey>> {
        let id = &self.key.id;
        let acted_on = |what| {
            Error::conflict(format!(
                "run `{id}` has already acted on its {what}; use `reset` to go back before it"
            ))
        };
        match self.status() {
            Status::Resumable => return Ok(None),
            Status::Failed | Status::Canceled => {}
            status => {
                return Err(Error::conflict(format!(
                    "run `{id}` is {status}, so there is nothing to resume"
                )));
            }
        }
        if self.cancel.as_ref().is_some_and(|cancel| cancel.acted_on) {
            return Err(acted_on("cancel"));
        }
        let mut stopped = self
            .threads
            .iter()
            .filter_map(|(&id, thread)| Some((id, thread, thread.stopped.as_ref()?)));
        let Some((thread_id, thread, failure)) =
            stopped.find(|(_, _, failure)| !failure.is_cancel())
        else {
            return Ok(None);
        };
        let Some(cause) = failure.cause else {
            // A recovery state that fails on purpose has dealt with the failure that it was given.
            return if thread.recovering && failure.kind != kind::PANIC {
                Err(acted_on("failure"))
            } else {
                Ok(None)
            };
        };
        let since_seen = thread
            .journal
            .iter()
            .skip_while(|turn| turn.wake != Wake::Finished(cause));
        let mut effects = since_seen.map(|turn| {
            !matches!(turn.wake, Wake::Finished(_)) || !turn.actions.iter().all(Action::only_reads)
        });
        if effects.any(|effect| effect) {
            Err(acted_on("failure"))
        } else {
            Ok(Some(OperationKey::new(thread_id, cause)))
        }
    }
}

fn failure_with_reason(kind: &str, what: &str, reason: Option<String>) -> Failure {
    let message = reason.map_or_else(
        || format!("the run was {what}"),
        |reason| format!("the run was {what}: {reason}"),
    );
    Failure::new(kind, message).bounded()
}

impl Change<'_> {
    pub fn replace(&mut self, start: Start) {
        if !self.is_closed() {
            self.close(
                Status::Canceled,
                Some(failure_with_reason(kind::CANCELED, "replaced", None)),
            );
        }
        self.emit(Event::Started(Arc::new(start)));
        self.begin_if_due();
    }

    /// Gives a pending run a slot.
    pub fn admit(&mut self) -> Result<()> {
        if self
            .waiting_for_slot_since()
            .is_none_or(|due| due > self.now)
        {
            return Err(Error::conflict(format!(
                "run `{}` does not wait for a slot",
                self.key.id
            )));
        }
        if self.requeued.is_some() {
            self.emit(Event::Readmitted);
            self.settle();
        } else {
            self.emit(Event::Began {
                thread: self.next_thread,
            });
        }
        Ok(())
    }

    /// Sends a run that has just been reopened to the back of its workflow's line.
    pub fn requeue(&mut self) {
        self.emit(Event::Requeued);
    }

    fn begin_if_due(&mut self) {
        if self.phase == Phase::Pending
            && !self.start.gated
            && self.start.start_at <= Some(self.now)
        {
            self.emit(Event::Began {
                thread: self.next_thread,
            });
        }
    }

    /// Acts on every deadline that has passed, earliest first.
    pub fn tick(&mut self) {
        self.begin_if_due();
        while let Some(due) = self
            .next_deadline()
            .filter(|&due| due <= self.now && self.phase == Phase::Running)
        {
            match self.deadlines.first() {
                Some(&(time, operation_key)) if time == due => self.expire(operation_key),
                _ => {
                    let limit = self.start.timeout.unwrap_or_default();
                    self.fail_or_retry(Failure::new(
                        kind::TIMEOUT,
                        format!("the run took over its timeout of {limit}"),
                    ));
                }
            }
        }
    }

    fn expire(&mut self, operation_key: OperationKey) {
        let outcome = match self.open(operation_key).map(|open| &*open.operation) {
            Some(Operation::Step(_)) => return self.expire_step(operation_key),
            Some(Operation::Ask(ask)) => Err(Failure::new(
                kind::TIMEOUT,
                format!("nobody answered `{}`", ask.name),
            )),
            Some(_) => Ok(Json::null()),
            None => {
                return self
                    .run
                    .deadlines
                    .retain(|&(_, other)| other != operation_key);
            }
        };
        self.emit(Event::Finished {
            operation_key,
            outcome,
            began: None,
        });
    }

    /// A run that has closed stays as it is, so that the caller sees which came first.
    pub fn cancel(&mut self, CancelOptions { force, reason }: CancelOptions) {
        if self.is_closed() {
            return;
        }
        let failure = failure_with_reason(kind::CANCELED, "canceled", reason);
        let can_be_told = self.start_time.is_some()
            && self
                .failure
                .as_ref()
                .is_none_or(|why| why.kind == kind::PAUSED);
        if force || !can_be_told {
            self.close(Status::Canceled, Some(failure));
        } else if self.cancel.is_none() {
            self.emit(Event::CancelRequested(failure.clone()));
            self.fail_calls(self.queued_updates.iter().copied().collect(), &failure);
            self.settle();
        }
    }

    pub fn pause(&mut self, reason: Option<String>) -> Result<()> {
        self.require_open("pause")?;
        if self.phase != Phase::Suspended {
            self.suspend(failure_with_reason(kind::PAUSED, "paused", reason));
        }
        Ok(())
    }

    pub fn suspend(&mut self, failure: Failure) {
        self.emit(Event::Suspended(failure));
    }

    pub fn fail(&mut self, reason: Option<String>) -> Result<()> {
        self.require_open("fail it")?;
        self.close(
            Status::Failed,
            Some(failure_with_reason(kind::FAILED, "failed", reason)),
        );
        Ok(())
    }

    pub fn resume(&mut self) -> Result<()> {
        let retry = self.check_resumable()?;
        self.emit(Event::Resumed { retry });
        self.begin_if_due();
        self.settle();
        Ok(())
    }

    /// Moves these threads to a version on which their journals replay.
    pub fn upgrade(&mut self, version: &Digest, workflow: &Workflow, threads: Vec<ThreadId>) {
        self.emit(Event::Upgraded {
            version: version.clone(),
            features: WorkflowFeatures::from(workflow),
            threads,
        });
    }

    /// Closes the run if none of its threads can go on.
    pub(super) fn settle(&mut self) {
        if self.phase != Phase::Running
            || self.threads.values().any(|thread| thread.stopped.is_none())
        {
            return;
        }
        let stopped = self
            .threads
            .values()
            .filter_map(|thread| thread.stopped.clone());
        match &self.cancel {
            Some(cancel)
                if self.results.is_empty() || !(cancel.acted_on || self.threads.is_empty()) =>
            {
                let failure = stopped
                    .min_by_key(Failure::is_cancel)
                    .unwrap_or_else(|| cancel.failure.clone());
                self.close(Status::Canceled, Some(failure));
            }
            _ if self.results.is_empty() && self.features.has_updates => {}
            _ => self.succeed(),
        }
    }

    pub(super) fn succeed(&mut self) {
        self.abandon_states();
        self.close(Status::Successful, None);
    }

    pub(super) fn abandon_states(&mut self) {
        let states = self
            .threads
            .iter()
            .filter(|(_, thread)| thread.call.is_none());
        for thread in states.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.emit(Event::Ended {
                thread,
                end: End::Abandoned,
            });
        }
    }

    pub(super) fn fail_or_retry(&mut self, failure: Failure) {
        let failures = self
            .start
            .retry
            .as_ref()
            .map_or(0, |(failures, _)| *failures)
            + 1;
        let backoff = StepOptions {
            retries: Some(Retries::Count(self.start.retries)),
            ..StepOptions::default()
        };
        match backoff
            .next_attempt(failures, self.now, self.now)
            .filter(|_| self.cancel.is_none())
        {
            None => self.close(Status::Failed, Some(failure)),
            Some(start_at) => {
                self.fail_all_calls("started over");
                let incarnation = self.incarnation.wrapping_add(1);
                let (start_at, retry) = (Some(start_at), Some((failures, failure)));
                let start = Start {
                    incarnation,
                    start_at,
                    retry,
                    ..Start::clone(&self.start)
                };
                let unread = self.channels.clone();
                self.emit(Event::Started(Arc::new(start)));
                for (channel, messages) in unread {
                    for message in messages.into_values() {
                        self.emit(Event::Message {
                            channel: channel.clone(),
                            message,
                            own: false,
                        });
                    }
                }
            }
        }
    }

    fn close(&mut self, status: Status, failure: Option<Failure>) {
        self.fail_all_calls("closed");
        self.emit(Event::Closed { status, failure });
    }

    pub(super) fn fail_all_calls(&mut self, because_the_run: &str) {
        let calls: Vec<_> = self
            .threads
            .iter()
            .filter(|(_, thread)| thread.call.is_some())
            .map(|(&id, _)| id)
            .collect();
        if !calls.is_empty() {
            let message = format!(
                "run `{}` {because_the_run} before the update ended",
                self.key.id
            );
            self.fail_calls(calls, &Failure::new(kind::CONFLICT, message));
        }
    }

    fn fail_calls(&mut self, calls: Vec<ThreadId>, failure: &Failure) {
        for thread in calls {
            self.emit(Event::Ended {
                thread,
                end: End::Failed(failure.clone()),
            });
        }
    }
}
