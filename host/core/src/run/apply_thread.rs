//! The part of [`Run::apply`] that begins, advances and ends threads.

use std::sync::Arc;

use super::thread::{JournalTurn, ReceivedMessage};
use super::{Completion, Phase, Run, Thread};
use crate::event::{Action, Call, End, OperationKey, Wake};
use crate::guest::Entry;
use crate::operation::Operation;
use crate::{Failure, Json, Name, OperationId, Outcome, ThreadId};

impl Run {
    pub(super) fn apply_began(&mut self, id: ThreadId) {
        self.phase = Phase::Running;
        self.start_time = Some(self.time);
        let entry = Entry::State(self.start.state.clone());
        let thread = Thread::new(
            entry,
            self.start.input.clone(),
            self.version.clone(),
            self.time,
        );
        self.add_thread(id, thread);
        // A virtual actor's start state is its constructor, and updates wait for it to end.
        if self.features.actor {
            self.updating.insert(id);
        }
        self.begin_next_update();
    }

    pub(super) fn apply_entered(
        &mut self,
        id: ThreadId,
        state: &Name,
        input: &Json,
        from: Option<ThreadId>,
        recovering: bool,
    ) {
        let from = from.and_then(|from| self.threads.get(&from));
        let version = from.map_or(&self.version, |from| &from.version).clone();
        let entry = Entry::State(state.clone());
        let mut thread = Thread::new(entry, input.clone(), version, self.time);
        thread.recovering = recovering;
        if let Some(from) = from
            && from.cancel.is_some()
        {
            thread.cancel = from.cancel;
            thread.states_with_unseen_cancel = from.states_with_unseen_cancel.saturating_add(1);
        }
        self.add_thread(id, thread);
    }

    pub(super) fn apply_called(&mut self, id: ThreadId, call: &Arc<Call>) {
        self.names.calls.insert(&call.name);
        let entry = Entry::Handler(call.handler.clone());
        let mut thread = Thread::new(entry, call.input.clone(), call.version.clone(), self.time);
        thread.call = Some(call.clone());
        self.add_thread(id, thread);
        if call.inline {
            self.updating.insert(id);
        } else {
            self.queued_updates.push_back(id);
            self.begin_next_update();
        }
    }

    fn add_thread(&mut self, id: ThreadId, thread: Thread) {
        self.next_thread = self.next_thread.max(id.next());
        self.threads.insert(id, thread);
        self.maybe_ready.push_back(id);
    }

    pub(super) fn apply_turn(&mut self, id: ThreadId, wake: &Wake, actions: &[Action]) {
        let Some(outcome) = self.consume_wake(id, wake) else {
            return;
        };
        let mut reads = Vec::new();
        for (index, action) in actions.iter().enumerate() {
            match action {
                Action::Start(operation_id, operation) => {
                    self.start_operation(OperationKey::new(id, *operation_id), operation);
                }
                Action::Cancel(operation_id) => {
                    self.cancel_operation(OperationKey::new(id, *operation_id));
                }
                Action::Get(key) => reads.push(match self.attributes.get(key) {
                    Some(value) => vec![value.clone()],
                    None => Vec::new(),
                }),
                Action::Set(key, value) => {
                    self.attributes.insert(key.clone(), value.clone());
                }
                Action::Remove(key) => {
                    self.attributes.remove(key);
                }
                Action::Callback(callback) => {
                    if !self.is_late_reminder(id, &callback.name, actions) {
                        self.add_callback(id, callback, &actions[index + 1..]);
                    }
                }
                // A spawned thread has its own `Entered` event.
                Action::ChannelLength(..) | Action::Spawn(..) => {}
            }
        }
        let time = self.guest_time_at(self.time);
        if let Some(thread) = self.threads.get_mut(&id) {
            thread.journal.push(JournalTurn {
                time,
                wake: wake.clone(),
                outcome,
                actions: actions.to_vec(),
                reads,
            });
        }
        self.maybe_ready.push_back(id);
    }

    /// Removes the outcome, message or cancel that woke a thread, and returns what the thread saw.
    fn consume_wake(&mut self, id: ThreadId, wake: &Wake) -> Option<Outcome> {
        let thread = self.threads.get_mut(&id)?;
        thread.sleeping = None;
        match *wake {
            Wake::Begin { .. } => Some(Ok(Json::null())),
            Wake::Finished(operation) => thread.take_unseen(operation),
            Wake::Message(operation) => {
                let open = self.close_operation(OperationKey::new(id, operation))?;
                let Operation::Receive { channel } = &*open.operation else {
                    return None;
                };
                let (seq, message) = self.take_message(channel)?;
                let received = ReceivedMessage {
                    channel: channel.clone(),
                    seq,
                    message: message.clone(),
                };
                self.threads
                    .get_mut(&id)?
                    .received
                    .insert(operation, received);
                Some(Ok(message))
            }
            Wake::Canceled => {
                // If both the call and the run were canceled, the thread sees the earlier first.
                let call_cancel = thread
                    .call_cancel
                    .take_if(|own| thread.cancel.is_none_or(|seq| own.seq < seq));
                if call_cancel.is_none() {
                    thread.cancel = None;
                }
                let open = thread.operations.keys().copied().collect();
                self.cancel_operations(id, open);
                self.end_callbacks_of_unbegun_asks(id);
                if let Some(cancel) = call_cancel {
                    return Some(Err(cancel.failure));
                }
                let cancel = self.cancel.as_mut()?;
                cancel.acted_on = true;
                Some(Err(cancel.failure.clone()))
            }
        }
    }

    pub(super) fn apply_ended(&mut self, id: ThreadId, end: &End) {
        let Some(thread) = self.threads.get(&id) else {
            return;
        };
        let open_and_locks = thread.operations.keys().chain(thread.locks.keys());
        self.cancel_operations(id, open_and_locks.copied().collect());
        let Some(thread) = self.threads.remove(&id) else {
            return;
        };
        // A thread that ends by its own choice may have made a URL for a later state's ask.
        if matches!(end, End::Failed(_) | End::Abandoned) {
            self.end_callbacks_of_unbegun_asks(id);
        }
        if let Some(call) = &thread.call {
            if let Some(caller) = &call.caller {
                self.reply(caller, end.reply());
            }
        } else if let End::Completed(output) = end {
            self.completions.push(Completion {
                state: thread.entry.name().clone(),
                output: output.clone(),
            });
        }
        self.remove_from_updates(id);
    }

    pub(super) fn apply_stopped(&mut self, id: ThreadId, failure: &Failure) {
        let Some(thread) = self.threads.get_mut(&id) else {
            return;
        };
        thread.stopped = Some(failure.clone());
        let open: Vec<OperationId> = thread.operations.keys().copied().collect();
        let locks: Vec<OperationId> = thread.locks.keys().copied().collect();
        for operation in open {
            let key = OperationKey::new(id, operation);
            self.revoke_claim(key);
            self.reindex_operation(key);
        }
        // During a cancel the other threads continue, and they may need this thread's locks. Once
        // its locks are released, this thread can never be resumed safely.
        if let Some(cancel) = &mut self.cancel
            && !locks.is_empty()
            && self.threads.len() > 1
        {
            cancel.acted_on = true;
            self.cancel_operations(id, locks);
        }
    }

    fn cancel_operations(&mut self, thread: ThreadId, operations: Vec<OperationId>) {
        for operation in operations {
            self.cancel_operation(OperationKey::new(thread, operation));
        }
    }
}
