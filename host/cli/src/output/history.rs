//! Formats a run's history as text.

use std::collections::HashMap;

use reprise_core::event::{Action, End, Event, OperationKey, Recorded, Wake};
use reprise_core::{Digest, Failure, Name, ThreadId};

use super::Line;
use super::describe::{failure_in_brief, printed, time, value};

/// Formats the events of one history, in order. Events refer to threads and operations by number,
/// so this remembers their names.
#[derive(Default)]
pub struct HistoryFormatter {
    start_state: Option<Name>,
    version: Option<Digest>,
    threads: HashMap<ThreadId, Line>,
    operations: HashMap<OperationKey, Line>,
}

fn named(kind: &str, name: &str) -> Line {
    Line::from(kind).plain(" ").bold(name)
}

fn with_failure(line: Line, failure: &Failure) -> Line {
    line.plain("  ").append(failure_in_brief(failure))
}

fn joined<'a>(names: impl IntoIterator<Item = &'a Name>) -> String {
    names
        .into_iter()
        .map(Name::as_str)
        .collect::<Vec<_>>()
        .join(", ")
}

impl HistoryFormatter {
    pub fn lines(&mut self, recorded: &Recorded) -> Vec<Line> {
        let Recorded {
            seq,
            time,
            by,
            event,
        } = recorded;
        let prefix = format!(
            "{seq:>5}  {}  ",
            time.timestamp().strftime("%Y-%m-%dT%H:%M:%S%.3fZ")
        );
        let by = Line::new().dim(
            by.as_ref()
                .map(|by| format!("  by {by}"))
                .unwrap_or_default(),
        );
        let sentences = self.sentences(event);
        sentences
            .into_iter()
            .map(|sentence| Line::new().dim(&prefix).append(sentence).append(by.clone()))
            .collect()
    }

    fn thread(&self, thread: ThreadId) -> Line {
        self.threads
            .get(&thread)
            .cloned()
            .unwrap_or_else(|| format!("thread {thread}").into())
    }

    fn operation(&self, operation_key: OperationKey) -> Line {
        let OperationKey { thread, operation } = operation_key;
        self.operations
            .get(&operation_key)
            .cloned()
            .unwrap_or_else(|| format!("operation {operation} of thread {thread}").into())
    }

    fn begin(&mut self, thread: ThreadId, kind: &str, name: &str) -> Line {
        self.threads.insert(thread, named(kind, name));
        self.thread(thread)
    }

    fn turn(&mut self, thread: ThreadId, wake: &Wake, actions: &[Action]) -> Vec<Line> {
        let mut lines = match *wake {
            Wake::Message(number) => vec![
                self.operation(OperationKey::new(thread, number))
                    .plain(" took a message"),
            ],
            Wake::Canceled => vec![self.thread(thread).plain(" was told to cancel")],
            Wake::Begin { .. } | Wake::Finished(_) => Vec::new(),
        };
        for action in actions {
            lines.push(match action {
                Action::Start(number, operation) => {
                    let name = named(operation.kind(), operation.name());
                    self.operations
                        .insert(OperationKey::new(thread, *number), name.clone());
                    let input = operation
                        .input()
                        .map(|input| format!(" with {}", value(input)));
                    name.plain(" began").plain(input.unwrap_or_default())
                }
                Action::Cancel(number) => self
                    .operation(OperationKey::new(thread, *number))
                    .plain(" was dropped"),
                Action::Set(key, new) => named("attribute", key).plain(" = ").plain(value(new)),
                Action::Remove(key) => named("attribute", key).plain(" was removed"),
                Action::Callback(callback) => {
                    named("callback", &callback.name).plain(" has a new URL")
                }
                // A spawned state has an event of its own.
                Action::Get(_) | Action::ChannelLength(..) | Action::Spawn(..) => continue,
            });
        }
        lines
    }

    /// Returns no lines for an event that is only the host's internal bookkeeping.
    fn sentences(&mut self, event: &Event) -> Vec<Line> {
        let sentence = match event {
            Event::Turn {
                thread,
                wake,
                actions,
            } => return self.turn(*thread, wake, actions),
            Event::Printed { source, text } => return printed(source, text).collect(),
            Event::Started(start) => {
                self.start_state = Some(start.state.clone());
                self.version = Some(start.version.clone());
                let line = named("workflow", &start.workflow)
                    .plain(" accepted with ")
                    .plain(value(&start.input));
                line.dim(format_args!("  code {}", start.version.short()))
            }
            Event::Debounced(start) => {
                self.start_state = Some(start.state.clone());
                self.version = Some(start.version.clone());
                Line::from("a later start replaced the input with ").plain(value(&start.input))
            }
            Event::BecameDue => "run became due, and waits for a slot".into(),
            Event::Prioritized => "run's tasks are ordered by its priority".into(),
            Event::Began { thread } => {
                let Some(state) = self.start_state.take() else {
                    return Vec::new();
                };
                self.begin(*thread, "state", &state).plain(" entered")
            }
            Event::Entered {
                thread,
                state,
                input,
                ..
            } => self
                .begin(*thread, "state", state)
                .plain(" entered with ")
                .plain(value(input)),
            Event::Called { thread, call } => self
                .begin(*thread, "update", &call.name)
                .plain(" accepted with ")
                .plain(value(&call.input)),
            Event::Ended { thread, end } => ending(self.thread(*thread), end),
            Event::Stopped { thread, failure } => {
                with_failure(self.thread(*thread).plain(" stopped"), failure)
            }
            Event::Finished {
                operation_key,
                outcome,
                ..
            } => match outcome {
                Ok(output) if output.is_null() => self.operation(*operation_key).plain(" finished"),
                Ok(output) => self
                    .operation(*operation_key)
                    .plain(" returned ")
                    .plain(value(output)),
                Err(failure) => {
                    with_failure(self.operation(*operation_key).plain(" failed"), failure)
                }
            },
            Event::TimerSkipped { operation_key } => {
                self.operation(*operation_key).plain(" was skipped")
            }
            Event::AttemptFailed {
                operation_key,
                failure,
                retry_at,
                retry_after,
                ..
            } => {
                let mut line = self.operation(*operation_key).plain(" failed");
                if let Some(delay) = retry_after {
                    line = line.plain(format_args!(" and asked for a delay of {delay}"));
                }
                let line = line.plain(format_args!(", to retry at {}", time(*retry_at)));
                with_failure(line, failure)
            }
            Event::Retrying { operation_key } => {
                self.operation(*operation_key).plain(" is tried again")
            }
            Event::AttemptLost { operation_key } => self
                .operation(*operation_key)
                .plain(" lost its worker, and is tried again"),
            Event::Claimed {
                operation_key,
                worker,
                ..
            } => self
                .operation(*operation_key)
                .plain(" went to worker ")
                .plain(worker),
            Event::RanOnWorker {
                operation_key,
                worker,
                build,
            } => self
                .operation(*operation_key)
                .plain(" ran on worker ")
                .plain(worker)
                .dim(format_args!("  build {build}")),
            Event::Heartbeat {
                operation_key,
                details: Some(details),
            } => self
                .operation(*operation_key)
                .plain(" is at ")
                .plain(value(details)),
            Event::Message {
                channel, message, ..
            } => named("channel", channel)
                .plain(" got ")
                .plain(value(message)),
            Event::MessageDropped { channel, message } => named("channel", channel)
                .plain(format_args!(" dropped the message of event {message}")),
            Event::CallbackUsed(_) => Line::from("a callback URL was used up"),
            Event::ChildClosed(child) => named("child", child).plain(" closed"),
            Event::ChildRevived(link) => named("child", &link.run).plain(" is told to resume"),
            Event::StartDropped { child, .. } => {
                named("child", child).plain(" was canceled before its start was delivered")
            }
            Event::Reopened { operation_key, .. } => {
                self.operation(*operation_key).plain(" is awaited again")
            }
            Event::Upgraded {
                version, threads, ..
            } => {
                let previous = self.version.replace(version.clone());
                if threads.is_empty() && previous.as_ref() == Some(version) {
                    return Vec::new();
                }
                format!("run moved to code {}", version.short()).into()
            }
            Event::CancelRequested(failure) => {
                with_failure("run was asked to cancel".into(), failure)
            }
            Event::CallCancelRequested { thread, failure } => {
                with_failure(self.thread(*thread).plain(" was asked to cancel"), failure)
            }
            Event::CancelRepeated { .. } => "run was asked to cancel again".into(),
            Event::Suspended(failure) => with_failure("run was suspended".into(), failure),
            Event::Closed { status, failure } => {
                let line = Line::from("run closed as ").status(*status);
                match failure {
                    Some(failure) => with_failure(line, failure),
                    None => line,
                }
            }
            Event::FailureHookQueued { run, hook, .. } => {
                format!("failure hook {hook} is to start as run {run}").into()
            }
            Event::FailureHookBlocked { reason, .. } => {
                format!("failure hook cannot start: {reason}").into()
            }
            Event::FailureHookDropped { .. } => {
                "failure hook was removed before it could start".into()
            }
            Event::Resumed { .. } => "run was resumed".into(),
            Event::ClockSetBack { .. } => "the clock was set back".into(),
            Event::DeadlineRestored { operation_key } => self
                .operation(*operation_key)
                .plain(" has its first deadline again"),
            Event::Requeued => "run waits for a slot".into(),
            Event::Readmitted => "run got a slot".into(),
            Event::Overridden { set, remove } => match joined(set.keys().chain(remove)) {
                keys if keys.is_empty() => "run was overridden".into(),
                keys => format!("run was overridden, changing {keys}").into(),
            },
            Event::Reset { to, .. } => format!("run was reset to before event {to}").into(),
            Event::Heartbeat { details: None, .. }
            | Event::Withdrawn { .. }
            | Event::Watched(_)
            | Event::Delivered(_) => return Vec::new(),
        };
        vec![sentence]
    }
}

fn ending(thread: Line, end: &End) -> Line {
    match end {
        End::WentTo(states) if states.is_empty() => thread.plain(" reached a dead end"),
        End::WentTo(states) => thread.plain(" went to ").plain(joined(states)),
        End::Completed(output) => thread.plain(" returned ").plain(value(output)),
        End::Failed(failure) => with_failure(thread.plain(" failed"), failure),
        End::Abandoned => thread.plain(" was abandoned"),
    }
}
