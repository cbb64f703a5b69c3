//! Brings a fresh guest to where its thread is, and checks that it asks for the same things on the way.

use super::thread::woken;
use super::{Run, Thread};
use crate::event::{Action, End, Event, Recorded, Wake};
use crate::guest::{Ending, Info, Invocation, Request, Response};
use crate::operation::Operation;
use crate::options::TimerOptions;
use crate::{Failure, Json, Result, RunId, RunKey, json, kind};

pub struct Replay<'a> {
    info: Info,
    thread: &'a Thread,
    /// How the thread ended, if it has and its last turn committed.
    end: Option<&'a End>,
    turn: usize,
    action: usize,
    read: usize,
    /// How many journal entries, turns and actions alike, have been replayed.
    pub entries: u64,
}

/// A thread from a history, with all that is needed to replay it.
pub struct ThreadJournal {
    pub info: Info,
    pub thread: Thread,
    /// How the replay must end, if the thread's last turn ended it.
    pub end: Option<End>,
}

/// Every thread in a history, each as it was at its end or is now.
pub fn journals(key: &RunKey, history: &[Recorded]) -> Result<Vec<ThreadJournal>> {
    let mut run = Run::fold(key, history.first())?;
    let mut journals = Vec::new();
    for recorded in &history[1..] {
        if let Event::Ended { thread, end } = &recorded.event
            && let Some(thread) = run.threads.get(thread)
        {
            let end = end.expected_in_replay();
            journals.push(ThreadJournal {
                info: run.info(thread.entry.clone()),
                thread: thread.clone(),
                end,
            });
        }
        run.apply(recorded);
    }
    journals.extend(run.threads.values().map(|thread| ThreadJournal {
        info: run.info(thread.entry.clone()),
        thread: thread.clone(),
        end: None,
    }));
    Ok(journals)
}

impl<'a> Replay<'a> {
    pub fn new(info: Info, thread: &'a Thread, end: Option<&'a End>) -> Self {
        Self {
            info,
            thread,
            end,
            turn: 0,
            action: 0,
            read: 0,
            entries: 0,
        }
    }

    /// How the guest began, unless it has yet to.
    pub fn invocation(&self) -> Option<Invocation> {
        let first = self.thread.journal.first()?;
        let Wake::Begin { seed, behaviour } = first.wake else {
            return None;
        };
        Some(Invocation {
            info: self.info.clone(),
            input: self.thread.input.clone(),
            time: first.time,
            seed,
            behaviour,
        })
    }

    /// The recorded response, or nothing once the guest has caught up.
    pub fn handle(&mut self, request: Request) -> Result<Option<Response>, Failure> {
        if let Request::End(Ending::OverLimit(failure)) = request {
            return Err(failure);
        }
        let Some(turn) = self.thread.journal.get(self.turn) else {
            return Ok(None);
        };
        let end = self
            .end
            .filter(|_| self.turn + 1 == self.thread.journal.len());
        self.entries += 1;
        let Some(action) = turn.actions.get(self.action) else {
            return match (end, &request) {
                (None, Request::Next) => Ok(self.next_turn()),
                (Some(end), Request::End(ending)) if same_end(end, ending) => Ok(None),
                (None, _) => Err(self.mismatch("a wait", &request)),
                (Some(end), _) => {
                    Err(self.mismatch(&format!("the end {}", Json::of(end).excerpt()), &request))
                }
            };
        };
        let response = match (action, &request) {
            (Action::Start(_, operation), &Request::Sleep(length)) if matches!(**operation, Operation::Sleep { deadline } if deadline == turn.time + length) =>
            {
                return Ok(self.next_turn());
            }
            (Action::Start(id, operation), _)
                if same_operation(operation, &request, &self.info.run) =>
            {
                operation.response(*id)
            }
            (Action::Get(key), Request::Get { key: asked }) if **key == **asked => {
                self.read += 1;
                Response::Value(
                    turn.reads
                        .get(self.read - 1)
                        .and_then(|read| read.first().cloned()),
                )
            }
            (Action::ChannelLength(name, length), Request::ChannelLength { channel })
                if **name == **channel =>
            {
                Response::Length(*length)
            }
            _ if same_write(action, &request) => Response::Done,
            _ => return Err(self.mismatch(&describe(action), &request)),
        };
        self.action += 1;
        Ok(Some(response))
    }

    fn next_turn(&mut self) -> Option<Response> {
        (self.turn, self.action, self.read) = (self.turn + 1, 0, 0);
        self.thread
            .journal
            .get(self.turn)
            .map(|turn| woken(turn.time, &turn.wake, turn.outcome.clone()))
    }

    fn mismatch(&self, recorded: &str, asked: &Request) -> Failure {
        let (name, entry, turn) = (self.thread.entry.name(), self.entries, self.turn + 1);
        let place =
            format!("the replay of `{name}` differs at journal entry {entry}, in turn {turn}");
        Failure::new(
            kind::MISMATCH,
            format!("{place}: the journal has {recorded}, but the code asked for {asked}"),
        )
    }
}

fn same(recorded: &Json, asked: &str) -> bool {
    recorded.as_str() == asked
        || Json::parse(asked).is_ok_and(|asked| asked.same_except_whitespace(recorded))
}

fn same_operation(recorded: &Operation, asked: &Request, own: &RunId) -> bool {
    let same_run =
        |asked: Option<&str>| recorded.run().unwrap_or(own).as_str() == asked.unwrap_or(own);
    match (recorded, asked) {
        (Operation::Step(step), Request::Step { name, input, .. }) => {
            *step.step == **name && same(&step.input, input)
        }
        (Operation::Timer { options, .. }, Request::Timer { options: asked }) => {
            json::decode(asked).is_ok_and(|asked: TimerOptions| {
                (asked.after, asked.at) == (options.after, options.at)
            })
        }
        (
            Operation::Child { options, .. },
            Request::Child {
                workflow, input, ..
            },
        ) => options.workflow.as_deref() == Some(workflow) && same(&options.input, input),
        (
            Operation::Send {
                channel: name,
                message: value,
                ..
            },
            Request::Send {
                run,
                channel: asked,
                message,
                ..
            },
        )
        | (
            Operation::Call {
                handler: name,
                input: value,
                ..
            },
            Request::Call {
                run,
                handler: asked,
                input: message,
                ..
            },
        ) => **name == **asked && same(value, message) && same_run(run.as_deref()),
        (Operation::AwaitRun { .. }, Request::AwaitRun { run })
        | (Operation::CancelRun { .. }, Request::CancelRun { run, .. }) => same_run(Some(run)),
        (Operation::Ask(ask), Request::Ask { action, .. }) => *ask.action == **action,
        (Operation::Receive { channel: name }, Request::Receive { channel: asked })
        | (Operation::Lock { name }, Request::Lock { name: asked }) => **name == **asked,
        _ => false,
    }
}

fn same_write(recorded: &Action, asked: &Request) -> bool {
    match (recorded, asked) {
        (Action::Cancel(operation), Request::Cancel(asked)) => operation == asked,
        (
            Action::Remove(key),
            Request::Set {
                key: asked,
                value: None,
            },
        ) => **key == **asked,
        (
            Action::Set(name, value),
            Request::Set {
                key: asked,
                value: Some(text),
            },
        )
        | (
            Action::Spawn(name, value),
            Request::Spawn {
                state: asked,
                input: text,
            },
        ) => **name == **asked && same(value, text),
        _ => false,
    }
}

fn same_end(recorded: &End, asked: &Ending) -> bool {
    match (recorded, asked) {
        (End::WentTo(states), Ending::GoTo(targets)) => states
            .iter()
            .map(|state| state.as_str())
            .eq(targets.iter().map(|(state, _)| state)),
        (End::Completed(output), Ending::Complete(asked) | Ending::ForceComplete(asked)) => {
            same(output, asked)
        }
        _ => false,
    }
}

fn describe(action: &Action) -> String {
    match action {
        Action::Start(_, operation) => operation.to_string(),
        Action::Cancel(operation) => format!("the cancel of operation {operation}"),
        Action::Get(key) => format!("get `{key}`"),
        Action::Set(key, value) => format!("set `{key}` with {}", value.excerpt()),
        Action::Remove(key) => format!("the removal of `{key}`"),
        Action::ChannelLength(channel, _) => format!("the length of channel `{channel}`"),
        Action::Spawn(state, input) => format!("spawn `{state}` with {}", input.excerpt()),
    }
}
