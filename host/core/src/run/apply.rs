//! What each event does to a run.
//!
//! Stored histories are read through this code, so what it does with an event is part of the stored format. It
//! trusts no event to fit the run, and ignores one that does not.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::{Cancel, Changes, Names, Phase, Progress, Run, Thread};
use crate::event::{Event, Recorded, Start};
use crate::guest::Entry;
use crate::{Error, Result, RunKey, Seq, ThreadId, Time};

impl Run {
    /// Rebuilds a run from the start of its history, or of an incarnation.
    pub fn fold<'a>(key: &RunKey, history: impl IntoIterator<Item = &'a Recorded>) -> Result<Self> {
        let mut history = history.into_iter();
        let mut run = match history.next() {
            Some(Recorded {
                seq,
                time,
                event: Event::Started(start),
                ..
            }) => Self::new(key, start, *seq, *time),
            _ => {
                return Err(Error::invalid(
                    "the history does not begin with the run's start",
                ));
            }
        };
        history.for_each(|recorded| run.apply(recorded));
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
            start: start.clone(),
            version: start.version.clone(),
            features: start.features.clone(),
            phase: Phase::Pending,
            create_time: time,
            start_time: None,
            close_time: None,
            requeued: None,
            failure: None,
            cancel: None,
            results: Vec::new(),
            next_thread: ThreadId::FIRST,
            threads: BTreeMap::new(),
            queued_updates: VecDeque::new(),
            updating: BTreeSet::new(),
            names: Names::default(),
            attributes: start.attributes.clone(),
            channels: BTreeMap::new(),
            locks: BTreeMap::new(),
            children: BTreeMap::new(),
            watchers: Vec::new(),
            next_letter: 0,
            outbox: BTreeMap::new(),
            deadlines: BTreeSet::new(),
            asks: BTreeSet::new(),
            hosted_steps: BTreeSet::new(),
            withdrawn: VecDeque::new(),
            maybe_ready: VecDeque::new(),
            changes: Changes::default(),
        }
    }

    pub fn apply(
        &mut self,
        &Recorded {
            seq,
            time,
            ref event,
            ..
        }: &Recorded,
    ) {
        (self.next_seq, self.time) = (seq.next(), time);
        match event {
            Event::Started(start) => self.reincarnate(Self::new(&self.key, start, seq, time)),
            Event::Reset { run, .. } => self.reincarnate(Self::clone(run)),
            Event::Began { thread } => {
                (self.phase, self.start_time) = (Phase::Running, Some(time));
                let (state, input) = (self.start.state.clone(), self.start.input.clone());
                self.add_thread(
                    *thread,
                    Thread::new(Entry::State(state), input, self.version.clone(), time),
                );
                if self.features.actor {
                    self.updating.insert(*thread);
                }
                self.admit_update();
            }
            Event::Entered {
                thread,
                state,
                input,
                from,
                recovering,
            } => {
                let from = from.and_then(|from| self.threads.get(&from));
                let version = from.map_or(&self.version, |from| &from.version).clone();
                let entered =
                    Thread::new(Entry::State(state.clone()), input.clone(), version, time);
                let cancel = from.and_then(|from| from.cancel);
                self.add_thread(
                    *thread,
                    Thread {
                        recovering: *recovering,
                        cancel,
                        ..entered
                    },
                );
            }
            Event::Called { thread, call } => {
                self.names.calls.insert(&call.name);
                let entry = Entry::Handler(call.handler.clone());
                let called = Thread::new(entry, call.input.clone(), call.version.clone(), time);
                self.add_thread(
                    *thread,
                    Thread {
                        call: Some(call.clone()),
                        ..called
                    },
                );
                if call.inline {
                    self.updating.insert(*thread);
                } else {
                    self.queued_updates.push_back(*thread);
                    self.admit_update();
                }
            }
            Event::Turn {
                thread,
                wake,
                actions,
            } => self.apply_turn(*thread, wake, actions),
            Event::Ended { thread, end } => self.end_thread(*thread, end),
            Event::Stopped { thread, failure } => self.stop_thread(*thread, failure),
            Event::Finished {
                operation_key,
                outcome,
                ..
            } => self.finish(*operation_key, outcome.clone()),
            Event::AttemptFailed {
                operation_key,
                failure,
                retry_at,
                ..
            } => self.edit(*operation_key, |open| {
                open.failures += 1;
                open.last_failure = Some(Box::new(failure.clone()));
                open.progress = Progress::Backoff { until: *retry_at };
            }),
            Event::Retrying { operation_key } => self.edit(*operation_key, |open| {
                open.progress = Progress::Ready { since: time }
            }),
            Event::Claimed {
                operation_key,
                worker,
                ticket,
                lease,
            } => self.edit(*operation_key, |open| {
                open.progress = Progress::Claimed {
                    worker: worker.clone(),
                    ticket: *ticket,
                    since: time,
                    heard: time,
                    lease: *lease,
                };
            }),
            Event::Heartbeat {
                operation_key,
                details,
            } => self.edit(*operation_key, |open| {
                open.heartbeat = details.clone().or(open.heartbeat.take());
                if let Progress::Claimed { heard, .. } = &mut open.progress {
                    *heard = time;
                }
            }),
            Event::Withdrawn { ticket } => self.withdrawn.retain(|other| other != ticket),
            Event::Printed { .. } | Event::RanOnWorker { .. } => {}
            Event::Message {
                channel, message, ..
            } => self.add_message(channel, seq, message.clone()),
            Event::Watched(watcher) => self.watch(watcher),
            Event::ChildClosed(child) => drop(self.children.remove(child)),
            Event::Delivered(letter) => drop(self.outbox.remove(letter)),
            Event::Upgraded {
                version,
                features,
                threads,
            } => {
                (self.version, self.features) = (version.clone(), features.clone());
                for id in threads {
                    self.threads
                        .entry(*id)
                        .and_modify(|thread| thread.version = version.clone());
                }
            }
            Event::CancelRequested(failure) => {
                self.cancel = Some(Cancel {
                    failure: failure.clone(),
                    acted_on: false,
                });
                self.threads
                    .values_mut()
                    .for_each(|thread| thread.cancel = Some(seq));
                (self.phase, self.failure) = (self.open_phase(), None);
                self.touch_everything();
            }
            Event::Suspended(failure) => {
                (self.phase, self.failure) = (Phase::Suspended, Some(failure.clone()));
                self.touch_everything();
            }
            Event::Closed { status, failure } => {
                (self.phase, self.failure, self.close_time) =
                    (Phase::Closed(*status), failure.clone(), Some(time));
                self.release_children(&BTreeMap::new());
                std::mem::take(&mut self.watchers)
                    .iter()
                    .for_each(|watcher| self.watch(watcher));
                self.withdraw_everything();
            }
            Event::Resumed { retry } => self.apply_resume(*retry),
            Event::Requeued => {
                (self.phase, self.requeued) = (Phase::Pending, Some(time));
                Arc::make_mut(&mut self.start).gated = true;
                self.touch_everything();
            }
            Event::Readmitted => {
                (self.phase, self.requeued, self.start_time) = (Phase::Running, None, Some(time));
                self.touch_everything();
            }
            Event::Overridden { set, remove } => {
                self.attributes.extend(set.clone());
                self.attributes.retain(|key, _| !remove.contains(key));
            }
        }
    }

    /// Where it stands when nothing stops it.
    pub(super) fn open_phase(&self) -> Phase {
        if self.start_time.is_some() && self.requeued.is_none() {
            Phase::Running
        } else {
            Phase::Pending
        }
    }

    /// Becomes `next`, but keeps what belongs to the id and not to one incarnation.
    fn reincarnate(&mut self, mut next: Self) {
        self.release_children(&next.children);
        self.withdraw_everything();
        (next.lineage, next.next_seq, next.time) = (self.lineage, self.next_seq, self.time);
        (next.next_thread, next.next_letter) = (self.next_thread, self.next_letter);
        next.outbox = std::mem::take(&mut self.outbox);
        next.watchers = std::mem::take(&mut self.watchers);
        next.withdrawn = std::mem::take(&mut self.withdrawn);
        next.changes = self.take_changes();
        *self = next;
        self.touch_everything();
        self.await_again();
    }
}
