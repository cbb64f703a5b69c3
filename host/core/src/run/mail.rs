//! Messages and letters: channels within a run, and the outbox between runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Change, Run};
use crate::command::{Command, OutboxEntry};
use crate::event::{Call, Caller, End, Event, OperationKey};
use crate::operation::Operation;
use crate::options::{CancelOptions, OnParentClose};
use crate::{Error, Failure, Json, Limits, Name, Outcome, Result, RunId, Seq, ThreadId, kind};

/// A handler call that a run has accepted.
#[derive(Clone, Debug, PartialEq)]
pub struct AcceptedCall {
    pub thread: ThreadId,
    /// The call's name, which is unique in the run.
    pub name: Name,
}

crate::serde_as_tuple!(AcceptedCall { thread, name });

impl End {
    /// What the caller of a handler gets.
    pub fn reply(&self) -> Outcome {
        match self {
            Self::Completed(reply) => Ok(reply.clone()),
            Self::Failed(failure) => Err(failure.clone().without_cause()),
            Self::WentTo(_) | Self::Abandoned => {
                Err(Failure::new(kind::CANCELED, "the call was abandoned"))
            }
        }
    }
}

impl Run {
    pub fn channel_length(&self, channel: &str) -> usize {
        self.channels.get(channel).map_or(0, BTreeMap::len)
    }

    pub fn caller(&self, operation_key: OperationKey) -> Caller {
        Caller {
            run: self.key.id.clone(),
            lineage: self.lineage,
            operation_key,
        }
    }

    pub(super) fn add_message(&mut self, channel: &Name, seq: Seq, message: Json) {
        self.channels
            .entry(channel.clone())
            .or_default()
            .insert(seq, message);
        let receivers = self
            .threads
            .iter()
            .filter(|(_, thread)| thread.receives.contains_key(channel));
        self.maybe_ready.extend(receivers.map(|(id, _)| id));
    }

    pub(super) fn take_message(&mut self, channel: &Name) -> Option<(Seq, Json)> {
        let messages = self.channels.get_mut(channel)?;
        let first = messages.pop_first();
        if messages.is_empty() {
            self.channels.remove(channel);
        }
        first
    }

    /// Letters are numbered anew on each load, so which events post one is part of the stored format.
    pub(super) fn post(
        &mut self,
        to: &RunId,
        command: Command,
        operation_key: Option<OperationKey>,
    ) {
        self.outbox.insert(
            self.next_letter,
            OutboxEntry {
                to: to.clone(),
                command,
                operation_key,
            },
        );
        self.changes.outbox_entries.push(self.next_letter);
        self.next_letter += 1;
    }

    /// Posts the letter that an operation on another run begins with.
    pub(super) fn post_operation(&mut self, operation_key: OperationKey, operation: &Operation) {
        let Some(to) = operation.run() else { return };
        let command = match operation.clone() {
            Operation::Send {
                channel,
                message,
                options,
                ..
            } => Command::Send {
                channel,
                message,
                options,
            },
            Operation::Call {
                handler,
                input,
                options,
                ..
            } => Command::Call {
                handler,
                input,
                options,
            },
            Operation::CancelRun { options, .. } => Command::Cancel(options),
            Operation::Child { options, .. } => {
                self.adopt(to, operation_key, options.on_parent_close);
                Command::Start(options)
            }
            _ => Command::Watch,
        };
        self.post(to, command, Some(operation_key));
    }

    pub(super) fn adopt(
        &mut self,
        child: &RunId,
        operation_key: OperationKey,
        policy: OnParentClose,
    ) {
        if policy != OnParentClose::Leave {
            self.children.insert(child.clone(), (operation_key, policy));
        }
    }

    /// Has every child follow its policy, except those in `kept`.
    pub(super) fn release_children(
        &mut self,
        kept: &BTreeMap<RunId, (OperationKey, OnParentClose)>,
    ) {
        for (child, (_, policy)) in std::mem::take(&mut self.children) {
            if !kept.contains_key(&child) {
                let reason = Some(format!("its parent `{}` closed", self.key.id));
                let options = CancelOptions {
                    force: policy == OnParentClose::ForceCancel,
                    reason,
                };
                self.post(&child, Command::Cancel(options), None);
            }
        }
    }

    pub(super) fn watch(&mut self, watcher: &Caller) {
        match self.outcome() {
            Some(outcome) => self.reply(watcher, outcome),
            None if self.watchers.contains(watcher) => {}
            None => self.watchers.push(watcher.clone()),
        }
    }

    pub(super) fn reply(
        &mut self,
        &Caller {
            ref run,
            lineage,
            operation_key,
        }: &Caller,
        outcome: Outcome,
    ) {
        if *run == self.key.id {
            self.finish(operation_key, outcome);
        } else {
            self.post(
                run,
                Command::Reply {
                    lineage,
                    operation_key,
                    outcome,
                },
                None,
            );
        }
    }
}

fn check_backlog(what: &str, length: usize, limits: &Limits) -> Result<()> {
    if length >= limits.backlog {
        return Err(Error::overloaded(format!(
            "{what} at the limit `backlog` of {}; try again later",
            limits.backlog
        )));
    }
    Ok(())
}

impl Change<'_> {
    pub fn send(&mut self, channel: Name, message: Json, limits: &Limits) -> Result<()> {
        self.require_open("send a message")?;
        check_backlog(
            &format!("channel `{channel}` is"),
            self.channel_length(&channel),
            limits,
        )?;
        self.emit(Event::Message {
            channel,
            message,
            own: false,
        });
        Ok(())
    }

    /// Accepts an update, under the first free name for `call.name`.
    pub fn call(&mut self, call: Call, limits: &Limits) -> Result<AcceptedCall> {
        self.require_open("call an update")?;
        let only_updates_left =
            self.threads.len() == self.updating.len() + self.queued_updates.len();
        if only_updates_left && !self.results.is_empty() {
            return Err(Error::conflict(format!(
                "too late to call an update: run `{}` is completing",
                self.key.id
            )));
        }
        check_backlog(
            "the run's waiting updates are",
            self.queued_updates.len(),
            limits,
        )?;
        Ok(self.accept(call))
    }

    pub(super) fn accept(&mut self, call: Call) -> AcceptedCall {
        let (thread, name) = (self.next_thread, self.run.names.calls.claim(&call.name));
        self.emit(Event::Called {
            thread,
            call: Arc::new(Call {
                name: name.clone(),
                ..call
            }),
        });
        AcceptedCall { thread, name }
    }

    pub fn watch(&mut self, watcher: Caller) {
        self.emit(Event::Watched(watcher));
    }

    /// Takes the outcome of an operation on the run `from`.
    pub fn take_reply(
        &mut self,
        from: &RunId,
        lineage: u64,
        operation_key: OperationKey,
        outcome: Outcome,
    ) {
        if lineage != self.lineage {
            return;
        }
        let is_call = self
            .open(operation_key)
            .is_some_and(|open| matches!(*open.operation, Operation::Call { .. }));
        if self
            .children
            .get(from)
            .is_some_and(|&(started_by, _)| started_by == operation_key)
        {
            self.emit(Event::ChildClosed(from.clone()));
        }
        // A child that was canceled because this run closed will be revived if this run is.
        let is_own_doing = self.is_closed() && outcome.as_ref().is_err_and(Failure::is_cancel);
        if self.open(operation_key).is_some() && (is_call || !is_own_doing) {
            self.emit(Event::Finished {
                operation_key,
                outcome,
                began: None,
            });
        }
    }

    /// Records that a letter arrived. `answer` is the outcome of its operation, unless a reply will bring that.
    pub fn delivered(&mut self, number: u64, answer: Option<Outcome>) {
        let Some(letter) = self.outbox.get(&number).cloned() else {
            return;
        };
        self.emit(Event::Delivered(number));
        if let (Some(operation_key), Some(outcome)) = (letter.operation_key, answer) {
            self.take_reply(&letter.to, self.lineage, operation_key, outcome);
        }
    }
}
