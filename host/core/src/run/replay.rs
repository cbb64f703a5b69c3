//! Replays a thread's journal to a fresh guest, and checks that the guest makes the same requests.

use super::thread::JournalTurn;
use super::{Run, Thread};
use crate::event::{Action, End, Event, Recorded, Wake};
use crate::guest::{Ending, Info, Invocation, Request, Response};
use crate::operation::Operation;
use crate::options::TimerOptions;
use crate::{Failure, Json, Result, RunId, RunKey, json, kind};

/// A thread from a history, with all that is needed to replay it.
pub struct ThreadJournal {
    pub info: Info,
    pub thread: Thread,
    /// How the replay must end, if the thread's last turn ended it.
    pub end: Option<End>,
}

/// Returns every thread in a history. Each is as it was when it ended, or as it is now.
pub fn journals(key: &RunKey, history: &[Recorded]) -> Result<Vec<ThreadJournal>> {
    let journal = |run: &Run, thread: &Thread, end| ThreadJournal {
        info: run.info(thread.entry.clone()),
        thread: thread.clone(),
        end,
    };
    let mut run = Run::fold(key, history.first())?;
    let mut journals = Vec::new();
    for recorded in &history[1..] {
        if let Event::Ended { thread, end } = &recorded.event
            && let Some(thread) = run.threads.get(thread)
        {
            journals.push(journal(&run, thread, end.expected_in_replay()));
        }
        run.apply(recorded);
    }
    for thread in run.threads.values() {
        journals.push(journal(&run, thread, None));
    }
    Ok(journals)
}

pub struct Replay<'a> {
    info: Info,
    thread: &'a Thread,
    /// How the replay must end, if the thread's last turn ended it.
    end: Option<&'a End>,
    turn_index: usize,
    /// The next action in the current turn.
    action_index: usize,
    /// The next attribute value that the current turn has read.
    read_index: usize,
    /// How many journal entries have been replayed. Each turn and each action is an entry.
    pub entries: u64,
}

impl<'a> Replay<'a> {
    pub fn new(info: Info, thread: &'a Thread, end: Option<&'a End>) -> Self {
        Self {
            info,
            thread,
            end,
            turn_index: 0,
            action_index: 0,
            read_index: 0,
            entries: 0,
        }
    }

    /// Returns how the guest began, or `None` if the thread has had no turn.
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

    /// Returns the recorded response, or `None` once the guest has reached the journal's end.
    pub fn handle(&mut self, request: Request) -> Result<Option<Response>, Failure> {
        if let Request::End(Ending::OverLimit(failure)) = request {
            return Err(failure);
        }
        // The stream has the value already, and the journal never had it.
        if let Request::Emit { .. } = request {
            return Ok(Some(Response::Done));
        }
        let Some(turn) = self.thread.journal.get(self.turn_index) else {
            return Ok(None);
        };
        self.entries += 1;
        let Some(action) = turn.actions.get(self.action_index) else {
            return self.handle_end_of_turn(&request);
        };
        // A WASI sleep is both an action and the end of its turn.
        if let Request::Sleep(length) = request
            && let Action::Start(_, operation) = action
            && let Operation::Sleep { deadline } = **operation
            && deadline == turn.time + length
        {
            return Ok(self.next_turn());
        }
        if !same_action(action, &request, &self.info.run) {
            return Err(self.mismatch(&describe(action), &request));
        }
        self.action_index += 1;
        Ok(Some(self.recorded_response(turn, action)))
    }

    /// Handles the request that comes after all the recorded actions of a turn.
    fn handle_end_of_turn(&mut self, request: &Request) -> Result<Option<Response>, Failure> {
        let is_last_turn = self.turn_index + 1 == self.thread.journal.len();
        if is_last_turn && let Some(end) = self.end {
            if matches!(request, Request::End(ending) if same_end(end, ending)) {
                return Ok(None);
            }
            let recorded = format!("the end {}", Json::of(end).excerpt());
            return Err(self.mismatch(&recorded, request));
        }
        if !matches!(request, Request::Next) {
            return Err(self.mismatch("a wait", request));
        }
        Ok(self.next_turn())
    }

    fn recorded_response(&mut self, turn: &JournalTurn, action: &Action) -> Response {
        match action {
            Action::Start(id, operation) => operation.start_response(*id),
            Action::Get(_) => {
                let read = turn.reads.get(self.read_index);
                self.read_index += 1;
                Response::Value(read.and_then(|read| read.first().cloned()))
            }
            Action::ChannelLength(_, length) => Response::Length(*length),
            Action::Callback(callback) => Response::Url(callback.url()),
            Action::Cancel(_) | Action::Set(..) | Action::Remove(_) | Action::Spawn(..) => {
                Response::Done
            }
        }
    }

    fn next_turn(&mut self) -> Option<Response> {
        self.turn_index += 1;
        self.action_index = 0;
        self.read_index = 0;
        let turn = self.thread.journal.get(self.turn_index)?;
        Some(
            self.thread
                .wake_response(turn.time, &turn.wake, turn.outcome.clone()),
        )
    }

    fn mismatch(&self, recorded: &str, request: &Request) -> Failure {
        let message = format!(
            "the replay of `{}` differs at journal entry {}, in turn {}: the journal has \
             {recorded}, but the code asked for {request}",
            self.thread.entry.name(),
            self.entries,
            self.turn_index + 1
        );
        Failure::new(kind::MISMATCH, message)
    }
}

fn same_json(recorded: &Json, text: &str) -> bool {
    recorded.as_str() == text || Json::parse(text).is_ok_and(|value| value.same_value(recorded))
}

fn same_action(recorded: &Action, request: &Request, own_id: &RunId) -> bool {
    match recorded {
        Action::Start(_, operation) => same_operation(operation, request, own_id),
        Action::Cancel(id) => *request == Request::Cancel(*id),
        Action::Get(name) => matches!(request, Request::Get { key } if key == name.as_str()),
        Action::Set(name, recorded_value) => matches!(
            request,
            Request::Set { key, value: Some(text) }
                if key == name.as_str() && same_json(recorded_value, text)
        ),
        Action::Remove(name) => {
            matches!(request, Request::Set { key, value: None } if key == name.as_str())
        }
        Action::ChannelLength(name, _) => {
            matches!(request, Request::ChannelLength { channel } if channel == name.as_str())
        }
        Action::Callback(callback) => matches!(
            request,
            Request::CallbackUrl { channel, .. } if channel == callback.name.as_str()
        ),
        Action::Spawn(name, recorded_input) => matches!(
            request,
            Request::Spawn { state, input }
                if state == name.as_str() && same_json(recorded_input, input)
        ),
    }
}

/// Compares kinds, names and values. It compares no options, except a timer's `after` and `at`.
fn same_operation(recorded: &Operation, request: &Request, own_id: &RunId) -> bool {
    let recorded_run = recorded.run().unwrap_or(own_id).as_str();
    let same_run = |run: Option<&str>| run.unwrap_or(own_id) == recorded_run;
    let same_input = |text: &str| recorded.input().is_some_and(|input| same_json(input, text));
    match recorded {
        Operation::Step(step) => matches!(
            request,
            Request::Step { name, input, .. } if name == step.step.as_str() && same_input(input)
        ),
        Operation::Timer { options, .. } => {
            matches!(request, Request::Timer { options: text } if same_timer(options, text))
        }
        // `Replay::handle` compares a sleep, because that needs the time of the turn.
        Operation::Sleep { .. } => false,
        Operation::Receive { channel: name } => {
            matches!(request, Request::Receive { channel } if channel == name.as_str())
        }
        Operation::Send { channel: name, .. } => matches!(
            request,
            Request::Send { run, channel, message, .. }
                if channel == name.as_str() && same_input(message) && same_run(run.as_deref())
        ),
        Operation::Child { options, .. } => matches!(
            request,
            Request::Child { workflow, input, .. }
                if options.workflow.as_deref() == Some(workflow) && same_input(input)
        ),
        Operation::AwaitRun { .. } => {
            matches!(request, Request::AwaitRun { run } if same_run(Some(run)))
        }
        Operation::CancelRun { .. } => {
            matches!(request, Request::CancelRun { run, .. } if same_run(Some(run)))
        }
        Operation::Call { handler: name, .. } => matches!(
            request,
            Request::Call { run, handler, input, .. }
                if handler == name.as_str() && same_input(input) && same_run(run.as_deref())
        ),
        Operation::Ask(ask) => {
            matches!(request, Request::Ask { action, .. } if action == ask.action.as_str())
        }
        Operation::Lock { name: lock } => {
            matches!(request, Request::Lock { name } if name == lock.as_str())
        }
    }
}

fn same_timer(recorded: &TimerOptions, text: &str) -> bool {
    json::decode::<TimerOptions>(text)
        .is_ok_and(|options| options.after == recorded.after && options.at == recorded.at)
}

fn same_end(recorded: &End, ending: &Ending) -> bool {
    match recorded {
        End::WentTo(states) => {
            let Ending::GoTo(targets) = ending else {
                return false;
            };
            let states = states.iter().map(|state| state.as_str());
            states.eq(targets.iter().map(|(state, _)| state))
        }
        End::Completed(output) => matches!(
            ending,
            Ending::Complete(text) | Ending::ForceComplete(text) if same_json(output, text)
        ),
        End::Failed(_) | End::Abandoned => false,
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
        Action::Callback(callback) => format!("callback_url `{}`", callback.name),
        Action::Spawn(state, input) => format!("spawn `{state}` with {}", input.excerpt()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::test_run::TestRun;
    use crate::run::test_run::request::{receive, step};
    use crate::{Duration, OperationId, ThreadId};

    fn replay(test: &TestRun) -> Replay<'_> {
        let thread = &test.run.threads()[&ThreadId::FIRST];
        Replay::new(test.run.info(thread.entry.clone()), thread, None)
    }

    #[test]
    fn a_mismatch_names_the_position_and_both_requests() {
        let mut test = TestRun::new("plain");
        test.turn([step("a"), step("b")]);
        let mut replay = replay(&test);
        let started = Response::Operation(OperationId::FIRST);
        assert_eq!(replay.handle(step("a")), Ok(Some(started)));
        assert_eq!(
            replay.handle(receive()).unwrap_err().message,
            "the replay of `s` differs at journal entry 2, in turn 1: the journal has step `work` \
             with \"b\", but the code asked for receive `in`"
        );
    }

    #[test]
    fn a_wasi_sleep_replays_only_with_the_same_length() {
        let sleep = |seconds| Request::Sleep(Duration::from_secs(seconds));
        let mut test = TestRun::new("plain");
        test.turn([sleep(1)]);
        assert_eq!(replay(&test).handle(sleep(1)), Ok(None));
        assert_eq!(
            replay(&test).handle(sleep(2)).unwrap_err().kind,
            kind::MISMATCH
        );
    }
}
