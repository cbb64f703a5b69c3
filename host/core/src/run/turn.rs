//! A turn in progress. It collects the guest's requests, and changes the run only when it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::starter::StartedBy;
use super::streams::TurnValues;
use super::wake::NextWake;
use super::{NewCallback, Run, TurnEnd};
use crate::catalog::NamespaceCatalog;
use crate::event::{Action, OperationKey, Wake};
use crate::guest::{Entry, Info, Invocation, Request, Response, Seed};
use crate::limits::check_limit;
use crate::manifest::{Manifest, Workflow};
use crate::operation::Operation;
use crate::streams::Emitted;
use crate::{
    Error, ErrorKind, Failure, Json, Limits, Name, OperationId, Outcome, Result, ThreadId, Time,
    kind,
};

/// What a turn's requests are checked against.
#[derive(Clone, Copy)]
pub struct TurnContext<'a> {
    pub limits: &'a Limits,
    pub namespace_catalog: &'a NamespaceCatalog,
    /// The manifest of the thread's version.
    pub manifest: &'a Manifest,
    pub workflow: &'a Workflow,
}

pub struct Turn {
    pub(super) thread: ThreadId,
    /// The time of the turn's events.
    pub(super) event_time: Time,
    /// The time that the guest sees.
    pub(super) time: Time,
    pub(super) wake: Wake,
    pub(super) outcome: Outcome,
    pub(super) actions: Vec<Action>,
    pub(super) next_operation: OperationId,
    pub(super) started_by: StartedBy,
    pub(super) emitted: TurnValues,
    pub(super) new_callback: Option<NewCallback>,
    pub(super) callbacks_made: usize,
    /// The attributes that this turn has set or removed. Only this turn sees them so far.
    written_attributes: BTreeMap<Name, Option<Json>>,
    /// How many messages this turn has added to each channel, minus how many it has taken.
    channel_growth: BTreeMap<Name, i64>,
    /// The receives whose messages this turn has put back.
    put_back: BTreeSet<OperationId>,
    /// The size of the requests so far, for the limit `turn_bytes`.
    bytes: usize,
}

/// What the engine does next with a guest.
pub enum Next {
    Respond(Response),
    Stop(TurnEnd),
}

impl Run {
    /// Begins the turn of the thread that [`Run::ready_thread`] returned.
    pub fn turn(
        &mut self,
        id: ThreadId,
        now: Time,
        generate_seed: impl FnOnce() -> Seed,
    ) -> Option<Turn> {
        let NextWake { mut wake, outcome } = self.next_wake(id)?;
        self.maybe_ready.pop_front_if(|front| *front == id);
        if let Wake::Begin { seed, .. } = &mut wake {
            *seed = generate_seed();
        }
        let event_time = now.max(self.time);
        let mut turn = Turn {
            thread: id,
            event_time,
            time: self.guest_time_at(event_time),
            wake,
            outcome,
            actions: Vec::new(),
            next_operation: self.threads.get(&id)?.next_operation,
            started_by: self.started_by.clone(),
            emitted: TurnValues::default(),
            new_callback: None,
            callbacks_made: 0,
            written_attributes: BTreeMap::new(),
            channel_growth: BTreeMap::new(),
            put_back: BTreeSet::new(),
            bytes: 0,
        };
        if let Some(channel) = turn.waking_channel(self) {
            turn.channel_growth.insert(channel.clone(), -1);
        }
        Some(turn)
    }

    /// Responds to a query's request, from committed state.
    pub fn read(&self, request: &Request) -> Result<Response> {
        if let Request::Get { key } = request {
            Ok(Response::Value(self.attributes.get(key.as_str()).cloned()))
        } else if let Request::ChannelLength { channel } = request {
            Ok(Response::Length(self.channel_length(channel) as u64))
        } else {
            Err(not_allowed_in_query(request))
        }
    }

    pub fn info(&self, entry: Entry) -> Info {
        Info {
            namespace: self.key.namespace.clone(),
            run: self.key.id.clone(),
            workflow: self.start.workflow.clone(),
            entry,
            locate: false,
        }
    }
}

fn not_allowed_in_query(request: &Request) -> Error {
    Error::invalid(format!(
        "a query only reads, but this one asked for {request}; make it an update"
    ))
}

fn over_limit(error: Error) -> Next {
    Next::Stop(TurnEnd::OverLimit(Failure::new(kind::LIMIT, error.message)))
}

impl Turn {
    /// Returns how to begin the guest, if this is its first turn.
    pub fn invocation(&self, run: &Run) -> Option<Invocation> {
        let Wake::Begin { seed, behaviour } = self.wake else {
            return None;
        };
        let thread = run.threads.get(&self.thread)?;
        Some(Invocation {
            info: run.info(thread.entry.clone()),
            input: thread.input.clone(),
            time: self.time,
            seed,
            behaviour,
        })
    }

    /// Returns the response that wakes the guest. A WASI sleep has no way to return a cancel, so in
    /// that case the turn fails without running the guest.
    pub fn first_response(&self, run: &Run) -> Next {
        let Some(thread) = run.threads.get(&self.thread) else {
            return Next::Respond(Response::Done);
        };
        if thread.sleeping.is_some()
            && self.wake == Wake::Canceled
            && let Err(failure) = &self.outcome
        {
            return Next::Stop(TurnEnd::Failed(failure.clone()));
        }
        Next::Respond(thread.wake_response(self.time, &self.wake, self.outcome.clone()))
    }

    /// Handles one request of the guest. An invalid request ends the turn.
    pub fn handle(&mut self, run: &Run, context: TurnContext<'_>, request: Request) -> Next {
        let is_step = matches!(request, Request::Step { .. });
        match self.try_handle(run, context, request) {
            Ok(next) => next,
            Err(error) => {
                let failure = Failure::new(kind::INVALID, error.message);
                if is_step && error.kind == ErrorKind::NotFound {
                    Next::Stop(TurnEnd::NotDeployed(failure))
                } else {
                    Next::Stop(TurnEnd::Failed(failure))
                }
            }
        }
    }

    fn try_handle(
        &mut self,
        run: &Run,
        context: TurnContext<'_>,
        request: Request,
    ) -> Result<Next> {
        let limits = context.limits;
        let only_reads = matches!(
            request,
            Request::Get { .. } | Request::ChannelLength { .. } | Request::End(_)
        );
        if !only_reads
            && let Some(thread) = run.threads.get(&self.thread)
            && context.workflow.is_query(thread.entry.name())
        {
            return Err(not_allowed_in_query(&request));
        }
        self.bytes += request.size();
        if let Err(error) = check_limit("turn_bytes", self.bytes, limits.turn_bytes) {
            return Ok(over_limit(error));
        }
        let response = match request {
            Request::Next => return Ok(Next::Stop(TurnEnd::Waits)),
            Request::End(ending) => return Ok(Next::Stop(TurnEnd::parse(ending, context)?)),
            Request::Sleep(duration) => {
                limits.check_timer(duration)?;
                self.push_start(Operation::Sleep {
                    deadline: self.time + duration,
                });
                return Ok(Next::Stop(TurnEnd::Waits));
            }
            Request::Located(_) => Response::Done,
            Request::Emit { stream, value } => {
                let emitted = Emitted::parse(&stream, &value, limits)?;
                if let Err(error) = self.emitted.add(&run.streams, emitted, limits) {
                    return Ok(over_limit(error));
                }
                Response::Done
            }
            Request::Get { key } => Response::Value(self.get(run, key.parse()?)),
            Request::Set { key, value } => {
                self.set(run, context, key.parse()?, value)?;
                Response::Done
            }
            Request::ChannelLength { channel } => {
                let channel: Name = channel.parse()?;
                let length = self.channel_length(run, &channel);
                self.actions.push(Action::ChannelLength(channel, length));
                Response::Length(length)
            }
            Request::Spawn { state, input } => {
                let state = context.workflow.state(&state)?.name.clone();
                let input = limits.parse_value(&input)?;
                self.actions.push(Action::Spawn(state, input));
                Response::Done
            }
            Request::CallbackUrl { channel, options } => {
                let made = self.make_callback(run, limits, &channel, &options);
                return made.map_err(|error| error.about("callback_url"));
            }
            Request::Cancel(operation) => {
                self.cancel(run, operation);
                Response::Done
            }
            Request::Step { .. }
            | Request::Timer { .. }
            | Request::Receive { .. }
            | Request::Send { .. }
            | Request::Child { .. }
            | Request::AwaitRun { .. }
            | Request::CancelRun { .. }
            | Request::Call { .. }
            | Request::Ask { .. }
            | Request::Lock { .. } => self.start(run, context, &request)?,
        };
        Ok(Next::Respond(response))
    }

    fn start(
        &mut self,
        run: &Run,
        context: TurnContext<'_>,
        request: &Request,
    ) -> Result<Response> {
        let operation = self
            .parse_operation(run, context, request)
            .map_err(|error| error.about(request))?;
        if let Operation::Send {
            run: None, channel, ..
        } = &operation
        {
            let new_length = self.channel_length(run, channel) + 1;
            check_limit("backlog", new_length, context.limits.backlog as u64)?;
            *self.channel_growth.entry(channel.clone()).or_default() += 1;
        }
        let response = operation.start_response(self.next_operation);
        self.push_start(operation);
        Ok(response)
    }

    fn push_start(&mut self, operation: Operation) {
        let id = self.next_operation;
        self.next_operation = id.next();
        self.actions.push(Action::Start(id, Arc::new(operation)));
    }

    fn get(&mut self, run: &Run, key: Name) -> Option<Json> {
        let value = match self.written_attributes.get(&key) {
            Some(written) => written.clone(),
            None => run.attributes.get(&key).cloned(),
        };
        self.actions.push(Action::Get(key));
        value
    }

    fn set(
        &mut self,
        run: &Run,
        context: TurnContext<'_>,
        key: Name,
        text: Option<String>,
    ) -> Result<()> {
        let Some(text) = text else {
            self.written_attributes.insert(key.clone(), None);
            self.actions.push(Action::Remove(key));
            return Ok(());
        };
        let value = context.limits.parse_value(&text)?;
        run.check_attribute(context.workflow, &key, &value)?;
        self.written_attributes
            .insert(key.clone(), Some(value.clone()));
        self.actions.push(Action::Set(key, value));
        Ok(())
    }

    fn cancel(&mut self, run: &Run, operation: OperationId) {
        // Canceling a receive that has its message puts the message back, but only once.
        if let Some(channel) = self.channel_received_from(run, operation)
            && !self.put_back.contains(&operation)
        {
            self.put_back.insert(operation);
            *self.channel_growth.entry(channel.clone()).or_default() += 1;
        }
        self.actions.push(Action::Cancel(operation));
    }

    /// Returns a channel's length as this turn sees it.
    fn channel_length(&self, run: &Run, channel: &Name) -> u64 {
        let growth = self.channel_growth.get(channel).copied().unwrap_or(0);
        (run.channel_length(channel) as u64).saturating_add_signed(growth)
    }

    /// Returns the channel of the message that woke this turn, if a message did.
    fn waking_channel<'a>(&self, run: &'a Run) -> Option<&'a Name> {
        let Wake::Message(operation) = self.wake else {
            return None;
        };
        let open = run.open_operation(OperationKey::new(self.thread, operation))?;
        let Operation::Receive { channel } = &*open.operation else {
            return None;
        };
        Some(channel)
    }

    /// Returns the channel from which an operation took a message, in this turn or an earlier one.
    fn channel_received_from<'a>(&self, run: &'a Run, operation: OperationId) -> Option<&'a Name> {
        if self.wake == Wake::Message(operation) {
            return self.waking_channel(run);
        }
        let thread = run.threads.get(&self.thread)?;
        Some(&thread.received.get(&operation)?.channel)
    }
}

impl Operation {
    /// Returns the response for the guest that starts this operation.
    pub(super) fn start_response(&self, id: OperationId) -> Response {
        if let Self::Child { run, .. } = self {
            Response::Child(id, run.clone())
        } else {
            Response::Operation(id)
        }
    }
}
