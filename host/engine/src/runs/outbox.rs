//! Delivers a run's outbox entries to other runs.
//!
//! The entries for one receiver are delivered one at a time, which keeps them in order. The next is
//! sent only when a durable commit records that the previous one has arrived. A refused entry is
//! held and tried again, and holds up no other receiver. A cancel may pass a held entry.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use reprise_core::command::Command;
use reprise_core::options::IfExists;
use reprise_core::{ErrorKind, Run, RunId, Time};
use tokio::time::Instant;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::context::RunContext;
use super::delivery::{Delivery, DeliveryResult, SentEntry};
use super::held::{Held, HoldReason};
use super::jobs::Jobs;

/// One run delivers at most this many entries at once, so that a wide fan-out blocks no other run.
pub(super) const MAX_CONCURRENT_DELIVERIES: usize = 256;

#[derive(Default)]
pub(super) struct OutboxSender {
    deliveries: Jobs<SentEntry>,
    in_progress: usize,
    receivers: BTreeMap<RunId, Receiver>,
    /// The receivers that may have an entry to send. One may be listed more than once.
    ready: VecDeque<RunId>,
    held: Held,
    /// The receivers whose entry has arrived, though no commit records that yet.
    arrived: Vec<RunId>,
    /// The entries with lower numbers are in `receivers`.
    first_unknown: u64,
    /// The entries with lower numbers are durable.
    first_uncommitted: u64,
    /// Makes a temporary engine wait for the deliveries before it stops.
    token: Option<TaskTrackerToken>,
}

#[derive(Default)]
struct Receiver {
    /// The numbers of the entries to deliver, in order.
    entries: VecDeque<u64>,
    state: State,
    /// The first entry was refused when it was last sent.
    is_blocked: bool,
}

impl Receiver {
    /// Returns whether the first entry was the start of a child that has been canceled since.
    fn drop_canceled_start(&mut self, run: &mut Run, now: Time) -> bool {
        let dropped = run
            .at(now)
            .drop_canceled_start(self.entries.iter().copied());
        if dropped == 0 {
            return false;
        }
        self.entries.drain(..dropped);
        self.is_blocked = false;
        true
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Idle,
    /// An entry is on its way, or its arrival is not durable yet.
    Sending,
    Held,
}

/// What may be sent when a commit is durable.
#[derive(Default)]
pub(super) struct OutboxPlan {
    first_uncommitted: u64,
    arrived: Vec<RunId>,
}

impl OutboxSender {
    pub fn try_next(&mut self) -> Option<SentEntry> {
        self.deliveries.try_next()
    }

    pub async fn next(&mut self) -> SentEntry {
        self.deliveries.next().await
    }

    /// Returns whether there is anything to do other than wait to try held entries again.
    pub fn is_active(&self) -> bool {
        self.in_progress > 0 || !self.ready.is_empty() || !self.arrived.is_empty()
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty() && self.in_progress < MAX_CONCURRENT_DELIVERIES
    }

    pub fn next_retry(&self) -> Option<Instant> {
        self.held.next_retry()
    }

    pub fn plan(&mut self, run: &Run) -> OutboxPlan {
        OutboxPlan {
            first_uncommitted: run.next_outbox_number(),
            arrived: std::mem::take(&mut self.arrived),
        }
    }

    pub fn apply_plan(&mut self, context: &RunContext, run: &Run, plan: OutboxPlan) {
        self.learn_new_entries(run);
        for to in plan.arrived {
            self.make_ready(to);
        }
        let committed = self.first_uncommitted..plan.first_uncommitted.max(self.first_uncommitted);
        self.first_uncommitted = committed.end;
        for (_, entry) in run.outbox().range(committed) {
            let Some(receiver) = self.receivers.get_mut(&entry.to) else {
                continue;
            };
            // A cancel may pass the held entry, or make it needless.
            let is_cancel = matches!(entry.command, Command::Cancel(_));
            if is_cancel && receiver.state == State::Held {
                receiver.state = State::Idle;
            }
            if receiver.state != State::Idle {
                continue;
            }
            if is_cancel {
                self.ready.push_front(entry.to.clone());
            } else {
                self.ready.push_back(entry.to.clone());
            }
        }
        if self.receivers.is_empty() {
            self.token = None;
        } else if self.token.is_none() {
            self.token = Some(context.services().outbox_deliveries.token());
        }
    }

    fn learn_new_entries(&mut self, run: &Run) {
        for (&number, entry) in run.outbox().range(self.first_unknown..) {
            let receiver = self.receivers.entry(entry.to.clone()).or_default();
            receiver.entries.push_back(number);
        }
        self.first_unknown = run.next_outbox_number();
    }

    fn make_ready(&mut self, to: RunId) {
        let Some(receiver) = self.receivers.get_mut(&to) else {
            return;
        };
        receiver.state = State::Idle;
        if receiver.entries.is_empty() {
            self.receivers.remove(&to);
        } else {
            self.ready.push_back(to);
        }
    }

    /// Begins the deliveries that can begin, and drops the starts of canceled children.
    pub fn send(&mut self, context: &Arc<RunContext>, run: &mut Run) {
        if self.receivers.is_empty() {
            self.ready.clear();
            self.held = Held::default();
            return;
        }
        self.learn_new_entries(run);
        let receivers = &self.receivers;
        let is_held = |to: &RunId| receivers.get(to).is_some_and(|r| r.state == State::Held);
        for to in self.held.release_due(is_held) {
            self.make_ready(to);
        }
        while self.in_progress < MAX_CONCURRENT_DELIVERIES
            && let Some(to) = self.ready.pop_front()
        {
            self.send_to(context, run, to);
        }
    }

    fn send_to(&mut self, context: &Arc<RunContext>, run: &mut Run, to: RunId) {
        let Some(receiver) = self.receivers.get_mut(&to) else {
            return;
        };
        let Some(&first) = receiver.entries.front() else {
            return;
        };
        if receiver.state != State::Idle || first >= self.first_uncommitted {
            return;
        }
        receiver.state = State::Sending;

        if receiver.drop_canceled_start(run, context.services().now()) {
            self.arrived.push(to);
            return;
        }
        let mut number = first;
        if receiver.is_blocked
            && let Some(cancel) = cancel_that_may_pass(run, receiver, self.first_uncommitted)
        {
            number = cancel;
        }
        if let Some(delivery) = Delivery::of(run, number) {
            self.in_progress += 1;
            self.deliveries.spawn(delivery.send(context.client.clone()));
        }
    }

    pub fn record(&mut self, context: &RunContext, run: &mut Run, sent: SentEntry) {
        self.in_progress -= 1;
        self.learn_new_entries(run);
        let SentEntry { to, number, result } = sent;
        let Some(receiver) = self.receivers.get_mut(&to) else {
            return;
        };
        let Some(&first) = receiver.entries.front() else {
            return;
        };
        let overload = HoldReason::of_overload(&to, run.outbox().get(&first));
        let is_overloaded = matches!(result, DeliveryResult::Refused(ErrorKind::Overloaded));
        let own_reason = HoldReason::Receiver(to.clone());
        let is_first = number == first;
        receiver.is_blocked = false;
        match result {
            DeliveryResult::HookBlocked(reason) => {
                let mut change = run.at(context.services().now());
                if change.block_failure_hook(number, &reason) {
                    tracing::warn!(run = %run.key(), reason, "a failure hook cannot start");
                }
                receiver.state = State::Held;
                self.held.hold(to, own_reason);
            }
            DeliveryResult::HookDropped => {
                tracing::warn!(run = %run.key(), "a blocked failure hook was removed");
                run.at(context.services().now()).drop_failure_hook(number);
                receiver.entries.pop_front();
                self.arrived.push(to);
            }
            // A cancel that found no run must follow the held entry, which may create that run.
            DeliveryResult::Arrived(outcome) if is_first || !matches!(outcome, Some(Err(_))) => {
                run.at(context.services().now()).delivered(number, outcome);
                if is_first {
                    receiver.entries.pop_front();
                    self.held.succeeded(&overload);
                    self.held.succeeded(&own_reason);
                } else {
                    receiver.entries.retain(|&other| other != number);
                }
                self.arrived.push(to);
            }
            DeliveryResult::Arrived(_) | DeliveryResult::Refused(_) => {
                if receiver.drop_canceled_start(run, context.services().now()) {
                    self.arrived.push(to);
                    return;
                }
                receiver.is_blocked = is_first;
                // The cancel goes at once. If it waited, the run might leave memory and forget it.
                if is_first && cancel_that_may_pass(run, receiver, self.first_uncommitted).is_some()
                {
                    self.make_ready(to);
                    return;
                }
                receiver.state = State::Held;
                let reason = if is_overloaded { overload } else { own_reason };
                self.held.hold(to, reason);
            }
        }
    }
}

/// Returns a receiver's first cancel, if that may be delivered before the entries ahead of it.
fn cancel_that_may_pass(run: &Run, receiver: &Receiver, first_uncommitted: u64) -> Option<u64> {
    // An old daemon would take the entries that the cancel has passed for repeats.
    if run.has_old_readers() {
        return None;
    }
    for (index, &number) in receiver.entries.iter().enumerate() {
        let command = &run.outbox().get(&number)?.command;
        // A cancel that came before one of these would not stop what it begins.
        let may_replace = command
            .start_options()
            .is_some_and(|create| !matches!(create.if_exists, IfExists::Return | IfExists::Reject));
        let begins_run = may_replace || matches!(command, Command::Start(_) | Command::Revive);
        if begins_run || number >= first_uncommitted {
            return None;
        }
        if matches!(command, Command::Cancel(_)) {
            return if index > 0 { Some(number) } else { None };
        }
    }
    None
}
