//! When a run's actor must wake by itself, and when it leaves memory.

use std::time::Duration;

use reprise_core::Time;
use reprise_core::run::Alarm;
use tokio::time::Instant;

use super::actor::RunActor;
use super::eviction::{IdleRun, LINGER, LONG_WAIT};
use super::mailbox::{Mailbox, Pressure};

/// Only an operator unblocks a failure hook, so its run need not be loaded more often.
const BLOCKED_HOOK_DELAY: Duration = Duration::from_secs(2);

impl RunActor {
    pub(super) fn next_timer(&self) -> Option<Time> {
        if !self.is_working() {
            return None;
        }
        self.run.as_ref()?.next_deadline()
    }

    /// Returns when the actor must next check for expired waits, held entries, idle guests, or
    /// eviction.
    pub(super) fn next_check(&self) -> Instant {
        let now = Instant::now();
        let idle_check = if now < self.last_commit + LINGER {
            self.last_commit + LINGER
        } else if now < self.last_commit + LONG_WAIT {
            self.last_commit + LONG_WAIT
        } else {
            now + LONG_WAIT
        };
        let others = [
            self.waiters.next_deadline(),
            self.outbox.next_retry(),
            self.steps.progress.next_save(),
        ];
        others.into_iter().flatten().fold(idle_check, Instant::min)
    }

    pub(super) fn drop_idle_guests(&mut self) {
        if self.last_commit.elapsed() >= LONG_WAIT {
            self.guests.clear();
        }
    }

    /// Tells the table whether the run counts against its bound.
    pub(super) fn update_pin(&mut self, mailbox: &mut Mailbox) {
        if self.waiters.is_empty() {
            self.await_permit = None;
        } else if self.await_permit.is_none() {
            self.await_permit = self.context.mailboxes.try_await();
            if self.await_permit.is_none() {
                self.waiters.end_all_waits();
            }
        }
        mailbox.set_pinned(self.is_pinned());
    }

    fn is_pinned(&self) -> bool {
        self.steps.has_attempts() || self.await_permit.is_some()
    }

    /// A run whose code never waits must still leave a full partition after a while.
    pub(super) fn must_give_way(&self) -> bool {
        self.loaded.elapsed() >= LINGER
            && !self.is_pinned()
            && !self.context.services().config.temporary
            && self.context.mailboxes.pressure() == Pressure::Full
    }

    pub(super) fn may_evict(&self, gives_way: bool) -> bool {
        if self.pending_commit.is_some() || !self.waiters.is_empty() || self.steps.has_attempts() {
            return false;
        }
        if !self.is_working() {
            return true;
        }
        let Some(run) = &self.run else {
            return true;
        };
        if self.outbox.is_active() {
            return false;
        }
        let idle = IdleRun {
            is_closed: run.is_closed(),
            idle_for: self.last_commit.elapsed(),
            next_deadline: run.next_deadline(),
            held_entries: run.outbox().len(),
        };
        let services = self.context.services();
        let pressure = || self.context.mailboxes.pressure();
        gives_way || idle.may_evict(services.now(), services.config.temporary, pressure)
    }

    /// Makes sure that a run which has left memory is loaded when it has something to do. For a
    /// step that waits, its slot does that.
    pub(super) fn arrange_reload(&mut self) {
        let Some(run) = &mut self.run else { return };
        let context = &self.context;
        if let Some(time) = run.next_deadline() {
            if run.alarm() == Alarm::Busy {
                let delay = time - context.services().now();
                let deadlines = &context.backlog.deadlines;
                deadlines.insert(&self.key, Instant::now() + delay.into());
            } else {
                context.alarms.set(time);
            }
        }
        let has_turn = run.ready_thread().is_some();
        if !has_turn && run.has_only_blocked_hooks() {
            context.backlog.retry_after(&self.key, BLOCKED_HOOK_DELAY);
        } else if has_turn || !run.outbox().is_empty() {
            context.backlog.retry_later(&self.key);
        }
    }
}
