//! What each event does to a run.
//!
//! Stored histories are read through this code, so the effect of each event is part of the stored
//! format. A history may be damaged or written by a user, so this code ignores an event that does
//! not fit the run, and never panics. `invariants.rs` checks the events that decisions emit.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::{Assertions, Changes, Phase, Progress, Run, StartedBy, UsedNames};
use crate::event::{Event, Recorded, Start};
use crate::streams::Streams;
use crate::{Error, Failure, Result, RunKey, Seq, Status, ThreadId, Time};

impl Run {
    /// Rebuilds a run from the start of its history, or from the start of an incarnation.
    pub fn fold<'a>(key: &RunKey, history: impl IntoIterator<Item = &'a Recorded>) -> Result<Self> {
        let mut history = history.into_iter();
        let Some(Recorded {
            seq,
            time,
            by,
            event: Event::Started(start),
        }) = history.next()
        else {
            return Err(Error::invalid(
                "the history does not begin with the run's start",
            ));
        };
        let mut run = Self::new(key, start, *seq, *time);
        run.started_by.read(start, by);
        for recorded in history {
            run.apply(recorded);
        }
        Ok(run)
    }

    pub(super) fn new(key: &RunKey, start: &Arc<Start>, seq: Seq, time: Time) -> Self {
        Self {
            key: key.clone(),
            lineage: start.incarnation,
            incarnation: start.incarnation,
            first_seq: seq,
            next_seq: seq.next(),
            time,
            guest_time: None,
            start: start.clone(),
            version: start.version.clone(),
            features: start.features.clone(),
            phase: Phase::Pending,
            create_time: time,
            start_time: None,
            close_time: None,
            requeue_time: None,
            prioritized: false,
            failure: None,
            cancel: None,
            completions: Vec::new(),
            next_thread: ThreadId::FIRST,
            threads: BTreeMap::new(),
            queued_updates: VecDeque::new(),
            updating: BTreeSet::new(),
            names: UsedNames::default(),
            attributes: start.attributes.clone(),
            channels: BTreeMap::new(),
            locks: BTreeMap::new(),
            callbacks: BTreeMap::new(),
            children: BTreeMap::new(),
            followers: BTreeMap::new(),
            stopping_children: BTreeMap::new(),
            unsent: BTreeMap::new(),
            watchers: Vec::new(),
            next_outbox_number: 0,
            outbox: BTreeMap::new(),
            blocked_hooks: BTreeMap::new(),
            deadlines: BTreeSet::new(),
            asks: BTreeSet::new(),
            hosted_steps: BTreeSet::new(),
            revoked_tickets: VecDeque::new(),
            maybe_ready: VecDeque::new(),
            changes: Changes::default(),
            assertions: Assertions::default(),
            has_old_readers: false,
            started_by: StartedBy::default(),
            streams: Streams::default(),
        }
    }

    pub fn apply(&mut self, recorded: &Recorded) {
        let &Recorded { seq, time, .. } = recorded;
        self.next_seq = seq.next();
        let previous_time = std::mem::replace(&mut self.time, time);
        self.guest_time.take_if(|guest_time| *guest_time <= time);
        match &recorded.event {
            Event::Started(start) => {
                self.started_by.read(start, &recorded.by);
                self.replace_incarnation(Self::new(&self.key, start, seq, time));
            }
            Event::Debounced(start) => self.apply_debounced(start),
            // Only the event's time matters. See `Run::is_delayed_with_key`.
            Event::BecameDue => {}
            Event::Prioritized => self.apply_prioritized(),
            Event::Reset { run, .. } => self.replace_incarnation(Self::clone(run)),
            Event::Began { thread } => self.apply_began(*thread),
            Event::Entered {
                thread,
                state,
                input,
                from,
                recovering,
            } => self.apply_entered(*thread, state, input, *from, *recovering),
            Event::Called { thread, call } => self.apply_called(*thread, call),
            Event::Turn {
                thread,
                wake,
                actions,
            } => self.apply_turn(*thread, wake, actions),
            Event::Ended { thread, end } => self.apply_ended(*thread, end),
            Event::Stopped { thread, failure } => self.apply_stopped(*thread, failure),
            Event::Finished {
                operation_key,
                outcome,
                ..
            } => self.finish_operation(*operation_key, outcome.clone()),
            Event::TimerSkipped { operation_key } => self.apply_timer_skipped(*operation_key),
            Event::AttemptFailed {
                operation_key,
                failure,
                retry_at,
                retry_after,
                ..
            } => self.edit_operation(*operation_key, |open| {
                open.failures = open.attempt();
                open.lost_claims = 0;
                open.last_failure = Some(Box::new(failure.clone()));
                open.named_delay = *retry_after;
                open.progress = Progress::Backoff { until: *retry_at };
            }),
            Event::Retrying { operation_key } => self.edit_operation(*operation_key, |open| {
                open.progress = Progress::Ready { since: time };
            }),
            Event::AttemptLost { operation_key } => self.edit_operation(*operation_key, |open| {
                open.lost_claims = open.lost_claims.saturating_add(1);
                open.progress = Progress::Ready { since: time };
            }),
            Event::Claimed {
                operation_key,
                worker,
                ticket,
                lease,
            } => self.edit_operation(*operation_key, |open| {
                open.progress = Progress::Claimed {
                    worker: worker.clone(),
                    ticket: *ticket,
                    since: time,
                    last_heartbeat: time,
                    lease: *lease,
                };
            }),
            Event::Heartbeat {
                operation_key,
                details,
            } => self.edit_operation(*operation_key, |open| {
                if details.is_some() {
                    open.heartbeat = details.clone();
                    open.live_heartbeat = None;
                }
                if let Progress::Claimed { last_heartbeat, .. } = &mut open.progress {
                    *last_heartbeat = time;
                }
            }),
            Event::Withdrawn { ticket } => self.revoked_tickets.retain(|other| other != ticket),
            Event::Printed { .. } | Event::RanOnWorker { .. } => {}
            Event::Message {
                channel, message, ..
            } => self.add_message(channel, seq, message.clone()),
            Event::MessageDropped { channel, message } => self.remove_message(channel, *message),
            Event::CallbackUsed(token) => self.remove_callback(token),
            Event::Watched(watcher) => self.add_watcher(watcher),
            Event::ChildClosed(child) => self.remove_child(child),
            Event::ChildRevived(link) => self.revive_child(link),
            Event::StartDropped { child, entries } => self.apply_start_dropped(child, entries),
            Event::Reopened {
                operation_key,
                revives,
            } => self.apply_reopened(*operation_key, *revives),
            Event::Delivered(number) | Event::FailureHookDropped { entry: number } => {
                self.outbox.remove(number);
                self.blocked_hooks.remove(number);
            }
            Event::FailureHookQueued { run, hook, input } => {
                self.apply_failure_hook_queued(run, hook, input);
            }
            Event::FailureHookBlocked { entry, reason } => {
                self.blocked_hooks.insert(*entry, reason.clone());
            }
            Event::Upgraded {
                version,
                features,
                threads,
            } => {
                self.version = version.clone();
                self.features = features.clone();
                for id in threads {
                    if let Some(thread) = self.threads.get_mut(id) {
                        thread.version = version.clone();
                    }
                }
            }
            Event::CancelRequested(failure) => self.apply_cancel_requested(seq, failure),
            Event::CallCancelRequested { thread, failure } => {
                self.apply_call_cancel_requested(*thread, seq, failure);
            }
            Event::CancelRepeated { threads } => self.cancel_threads(seq, threads),
            Event::Suspended(failure) => {
                self.phase = Phase::Suspended;
                self.failure = Some(failure.clone());
                self.reindex_all();
            }
            Event::Closed { status, failure } => self.apply_closed(*status, failure),
            Event::Resumed { retry } => self.apply_resumed(*retry),
            Event::Requeued => {
                self.phase = Phase::Pending;
                self.requeue_time = Some(time);
                Arc::make_mut(&mut self.start).gated = true;
                self.reindex_all();
            }
            Event::Readmitted => {
                self.phase = Phase::Running;
                self.requeue_time = None;
                self.start_time = Some(time);
                self.reindex_all();
            }
            Event::ClockSetBack {
                deadlines,
                start_at,
            } => self.apply_clock_set_back(previous_time, deadlines, *start_at),
            Event::DeadlineRestored { operation_key } => {
                self.edit_operation(*operation_key, |open| open.moved_deadline = None);
            }
            Event::Overridden { set, remove } => {
                self.attributes.extend(set.clone());
                self.attributes.retain(|key, _| !remove.contains(key));
            }
        }
    }

    /// Returns the phase that the run has when it is neither suspended nor closed.
    pub(super) fn active_phase(&self) -> Phase {
        if self.start_time.is_some() && self.requeue_time.is_none() {
            Phase::Running
        } else {
            Phase::Pending
        }
    }

    fn apply_closed(&mut self, status: Status, failure: &Option<Failure>) {
        self.phase = Phase::Closed(status);
        self.failure = failure.clone();
        self.close_time = Some(self.time);
        self.cancel_children_except(&BTreeMap::new());
        // The run has an outcome now, so adding a watcher again replies to that watcher.
        for watcher in std::mem::take(&mut self.watchers) {
            self.add_watcher(&watcher);
        }
        self.revoke_all_claims();
    }

    /// Replaces the run with `next`, but keeps what belongs to the run's id and not to one
    /// incarnation.
    fn replace_incarnation(&mut self, mut next: Self) {
        self.cancel_children_except(&next.children);
        self.revoke_all_claims();
        next.lineage = self.lineage;
        next.next_seq = self.next_seq;
        next.time = self.time;
        next.keep_guest_time_after_journals();
        next.next_thread = self.next_thread;
        next.next_outbox_number = self.next_outbox_number;
        next.outbox = std::mem::take(&mut self.outbox);
        next.blocked_hooks = std::mem::take(&mut self.blocked_hooks);
        next.watchers = std::mem::take(&mut self.watchers);
        next.revoked_tickets = std::mem::take(&mut self.revoked_tickets);
        next.changes = std::mem::take(&mut self.changes);
        let old_and_new = self.callbacks.keys().chain(next.callbacks.keys());
        next.changes.callbacks.extend(old_and_new.cloned());
        next.assertions = self.assertions;
        next.has_old_readers = self.has_old_readers;
        next.started_by = std::mem::take(&mut self.started_by);
        next.streams = std::mem::take(&mut self.streams);
        *self = next;
        self.reindex_all();
        self.request_replies_again();
    }
}
