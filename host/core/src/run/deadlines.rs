//! What the passing of time does to a run: timers, timeouts, backoffs and delayed starts.

use serde::{Deserialize, Serialize};

use super::{Change, Phase, Run};
use crate::event::{Event, OperationKey};
use crate::operation::Operation;
use crate::{Failure, Json, Time, kind, serde_as_tuple};

/// When the host must next act on an open operation. Deadlines sort by time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Deadline {
    pub time: Time,
    pub key: OperationKey,
}

serde_as_tuple!(Deadline { time, key });

/// When a run must be in memory, even if no request comes for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Alarm {
    /// The run has work in progress, which must continue after a crash.
    Busy,
    At(Time),
    Never,
}

impl Run {
    pub fn alarm(&mut self) -> Alarm {
        let has_steps = self.phase == Phase::Running && !self.hosted_steps.is_empty();
        if has_steps || !self.outbox.is_empty() || self.ready_thread().is_some() {
            return Alarm::Busy;
        }
        self.next_deadline().map_or(Alarm::Never, Alarm::At)
    }

    /// Returns when [`Change::process_deadlines`] next has something to do.
    pub fn next_deadline(&self) -> Option<Time> {
        match self.phase {
            Phase::Pending if self.is_delayed_with_key() => self.waiting_for_slot_since(),
            // The workflow's gate admits a gated run, so the run needs no timer of its own.
            Phase::Pending if self.start.gated => None,
            Phase::Pending => self.start.start_at,
            Phase::Running => {
                let first_operation = self.deadlines.first().map(|deadline| deadline.time);
                [first_operation, self.run_timeout_time()]
                    .into_iter()
                    .flatten()
                    .min()
            }
            Phase::Suspended | Phase::Closed(_) => None,
        }
    }

    fn run_timeout_time(&self) -> Option<Time> {
        Some(self.start_time? + self.start.timeout?)
    }
}

impl Change<'_> {
    /// Acts on every deadline that has passed, earliest first.
    pub fn process_deadlines(&mut self) {
        self.follow_clock_back();
        self.begin_if_due();
        self.join_line_if_due();
        while self.phase == Phase::Running
            && let Some(due) = self.next_deadline()
            && due <= self.now
        {
            if let Some(&deadline) = self.deadlines.first()
                && deadline.time == due
            {
                self.expire_operation(deadline);
            } else {
                let timeout = self.start.timeout.unwrap_or_default();
                let message = format!("the run took over its timeout of {timeout}");
                self.fail_or_retry(Failure::new(kind::TIMEOUT, message));
            }
        }
    }

    fn expire_operation(&mut self, deadline: Deadline) {
        let key = deadline.key;
        let open = self.open_operation(key);
        let Some(open) = open.filter(|open| open.due == Some(deadline.time)) else {
            // Only a damaged snapshot or history leaves a deadline that no operation has. If the
            // deadline stayed, `process_deadlines` would never return.
            self.run.deadlines.remove(&deadline);
            return;
        };
        if open.was_moved_by_wrong_clock(self.now) {
            self.emit(Event::DeadlineRestored { operation_key: key });
        } else if open.operation.step().is_some() {
            self.expire_step(key);
        } else if let Operation::Ask(ask) = &*open.operation {
            let message = format!("nobody answered `{}`", ask.name);
            self.emit_finished(key, Err(Failure::new(kind::TIMEOUT, message)));
        } else {
            // The operation is a timer or a sleep.
            self.emit_finished(key, Ok(Json::null()));
        }
    }
}
