//! A turn in progress. It gathers what the guest asks for, and changes nothing until it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::thread::woken;
use super::{Phase, Run, TurnEnd};
use crate::catalog::NamespaceCatalog;
use crate::event::{Action, Wake};
use crate::guest::{BEHAVIOUR, Info, Invocation, Request, Response, Seed};
use crate::limits::check_limit;
use crate::manifest::{HandlerKind, Manifest, Workflow};
use crate::operation::Operation;
use crate::{
    Error, Failure, Json, Limits, Name, OperationId, Outcome, Result, ThreadId, Time, search,
};

/// What a turn's requests are checked against.
#[derive(Clone, Copy)]
pub struct TurnContext<'a> {
    pub limits: &'a Limits,
    pub namespace_catalog: &'a NamespaceCatalog,
    /// Of the thread's version.
    pub manifest: &'a Manifest,
    pub workflow: &'a Workflow,
}

pub struct Turn {
    pub(super) thread: ThreadId,
    pub(super) time: Time,
    pub(super) wake: Wake,
    pub(super) outcome: Outcome,
    pub(super) actions: Vec<Action>,
    pub(super) next_operation: OperationId,
    /// What this turn has done so far, which only it can see.
    attributes: BTreeMap<Name, Option<Json>>,
    channel_growth: BTreeMap<Name, i64>,
    put_back: BTreeSet<OperationId>,
    bytes: usize,
}

/// What to do about a guest's request.
pub enum Next {
    Respond(Response),
    Stop(TurnEnd),
}

impl Run {
    /// What would wake this thread now: the earliest of its finished operations, messages and cancel.
    pub(super) fn wake_of(&self, id: ThreadId) -> Option<(Wake, Outcome)> {
        let thread = self
            .threads
            .get(&id)
            .filter(|thread| self.phase == Phase::Running && thread.stopped.is_none())?;
        if thread.call.is_some() && !self.updating.contains(&id) {
            return None;
        }
        if !thread.has_begun() {
            return Some((
                Wake::Begin {
                    seed: Seed::default(),
                    behaviour: BEHAVIOUR,
                },
                Ok(Json::null()),
            ));
        }
        let finished = (thread.finished.iter())
            .find(|(_, operation, _)| thread.sleeping.is_none_or(|sleep| sleep == *operation))
            .map(|(seq, operation, outcome)| (*seq, Wake::Finished(*operation), outcome.clone()));
        let messages = thread
            .receives
            .iter()
            .filter(|_| thread.sleeping.is_none())
            .filter_map(|(channel, receives)| {
                let (seq, message) = self.channels.get(channel)?.first_key_value()?;
                Some((*seq, Wake::Message(*receives.first()?), Ok(message.clone())))
            });
        let cancel = thread.cancel.zip(self.cancel.as_ref());
        let cancel = cancel.map(|(seq, cancel)| (seq, Wake::Canceled, Err(cancel.failure.clone())));
        let earliest = finished
            .into_iter()
            .chain(messages)
            .chain(cancel)
            .min_by_key(|(seq, ..)| *seq);
        earliest.map(|(_, wake, outcome)| (wake, outcome))
    }

    /// Begins the turn of the thread that [`Run::ready_thread`] gave.
    pub fn turn(
        &mut self,
        id: ThreadId,
        now: Time,
        draw_seed: impl FnOnce() -> Seed,
    ) -> Option<Turn> {
        let (mut wake, outcome) = self.wake_of(id)?;
        self.maybe_ready.pop_front_if(|front| *front == id);
        if let Wake::Begin { seed, .. } = &mut wake {
            *seed = draw_seed();
        }
        let mut turn = Turn::new(id, now.max(self.time), wake, outcome);
        turn.next_operation = self.threads.get(&id)?.next_operation;
        if let Some(channel) = turn.channel_taken_from(self) {
            turn.channel_growth.insert(channel, -1);
        }
        Some(turn)
    }

    /// Answers a query's request, from committed state.
    pub fn read(&self, request: &Request) -> Result<Response> {
        match request {
            Request::Get { key } => Ok(Response::Value(self.attributes.get(key.as_str()).cloned())),
            Request::ChannelLength { channel } => {
                Ok(Response::Length(self.channel_length(channel) as u64))
            }
            _ => Err(query_writes(request)),
        }
    }

    pub fn info(&self, entry: crate::guest::Entry) -> Info {
        let (namespace, run) = (self.key.namespace.clone(), self.key.id.clone());
        Info {
            namespace,
            run,
            workflow: self.start.workflow.clone(),
            entry,
        }
    }
}

fn query_writes(request: &Request) -> Error {
    Error::invalid(format!(
        "a query only reads, but this one asked for {request}; make it an update"
    ))
}

impl Turn {
    fn new(thread: ThreadId, time: Time, wake: Wake, outcome: Outcome) -> Self {
        let (attributes, channel_growth, put_back) = Default::default();
        let actions = Vec::new();
        Self {
            thread,
            time,
            wake,
            outcome,
            actions,
            next_operation: OperationId::FIRST,
            attributes,
            channel_growth,
            put_back,
            bytes: 0,
        }
    }

    /// How to begin the guest, if this is its first turn.
    pub fn invocation(&self, run: &Run) -> Option<Invocation> {
        let (&Wake::Begin { seed, behaviour }, thread) =
            (&self.wake, run.threads.get(&self.thread)?)
        else {
            return None;
        };
        let info = run.info(thread.entry.clone());
        Some(Invocation {
            info,
            input: thread.input.clone(),
            time: self.time,
            seed,
            behaviour,
        })
    }

    /// What to wake the guest with, or how the turn ends without it: a bare sleep cannot be told of a cancel.
    pub fn first_response(&self, run: &Run) -> Next {
        let asleep = run
            .threads
            .get(&self.thread)
            .is_some_and(|thread| thread.sleeping.is_some());
        match (&self.wake, &self.outcome) {
            (Wake::Canceled, Err(failure)) if asleep => {
                Next::Stop(TurnEnd::Failed(failure.clone()))
            }
            _ => Next::Respond(woken(self.time, &self.wake, self.outcome.clone())),
        }
    }

    pub fn handle(&mut self, run: &Run, context: TurnContext<'_>, request: Request) -> Next {
        self.try_handle(run, context, request)
            .unwrap_or_else(|error| {
                Next::Stop(TurnEnd::Failed(Failure::from(Error::invalid(
                    error.message,
                ))))
            })
    }

    fn try_handle(
        &mut self,
        run: &Run,
        context: TurnContext<'_>,
        request: Request,
    ) -> Result<Next> {
        let entry = run
            .threads
            .get(&self.thread)
            .map(|thread| thread.entry.name());
        let is_query = |name: &Name| {
            context
                .workflow
                .handlers
                .iter()
                .any(|h| h.name == *name && h.kind == HandlerKind::Query)
        };
        let only_reads = matches!(
            request,
            Request::Get { .. } | Request::ChannelLength { .. } | Request::End(_)
        );
        if !only_reads && entry.is_some_and(is_query) {
            return Err(query_writes(&request));
        }
        self.bytes += request.size();
        if let Err(error) = check_limit("turn_bytes", self.bytes, context.limits.turn_bytes) {
            return Ok(Next::Stop(TurnEnd::OverLimit(Failure::new(
                crate::kind::LIMIT,
                error.message,
            ))));
        }
        let (action, response) = match request {
            Request::Next => return Ok(Next::Stop(TurnEnd::Waits)),
            Request::End(ending) => return TurnEnd::check(ending, context).map(Next::Stop),
            Request::Sleep(duration) => {
                context.limits.check_timer(duration)?;
                let sleep = Operation::Sleep {
                    deadline: self.time + duration,
                };
                self.actions
                    .push(Action::Start(self.next_operation, Arc::new(sleep)));
                return Ok(Next::Stop(TurnEnd::Waits));
            }
            Request::Get { key } => {
                let key: Name = key.parse()?;
                let value = self
                    .attributes
                    .get(&key)
                    .cloned()
                    .unwrap_or_else(|| run.attributes.get(&key).cloned());
                (Action::Get(key), Response::Value(value))
            }
            Request::Set { key, value } => {
                (self.set(context, key.parse()?, value)?, Response::Done)
            }
            Request::ChannelLength { channel } => {
                let channel: Name = channel.parse()?;
                let length = self.channel_length(run, &channel);
                (
                    Action::ChannelLength(channel, length),
                    Response::Length(length),
                )
            }
            Request::Spawn { state, input } => {
                let state = context.workflow.state(&state)?.name.clone();
                (
                    Action::Spawn(state, context.limits.parse_value(&input)?),
                    Response::Done,
                )
            }
            Request::Cancel(operation) => {
                if let Some(channel) = self.channel_put_back(run, operation) {
                    *self.channel_growth.entry(channel).or_default() += 1;
                }
                (Action::Cancel(operation), Response::Done)
            }
            request => self.start(run, context, request)?,
        };
        self.actions.push(action);
        Ok(Next::Respond(response))
    }

    fn start(
        &mut self,
        run: &Run,
        context: TurnContext<'_>,
        request: Request,
    ) -> Result<(Action, Response)> {
        let operation = self
            .parse(run, context, &request)
            .map_err(|error| error.about(&request))?;
        if let Operation::Send {
            run: None, channel, ..
        } = &operation
        {
            check_limit(
                "backlog",
                self.channel_length(run, channel) + 1,
                context.limits.backlog as u64,
            )?;
            *self.channel_growth.entry(channel.clone()).or_default() += 1;
        }
        let (id, response) = (self.next_operation, operation.response(self.next_operation));
        self.next_operation = id.next();
        Ok((Action::Start(id, Arc::new(operation)), response))
    }

    fn set(
        &mut self,
        context: TurnContext<'_>,
        key: Name,
        value: Option<String>,
    ) -> Result<Action> {
        let value = value
            .map(|value| context.limits.parse_value(&value))
            .transpose()?;
        if let Some(value) = &value {
            search::check_attribute(&context.workflow.search, &key, value)?;
        }
        self.attributes.insert(key.clone(), value.clone());
        Ok(value.map_or_else(
            || Action::Remove(key.clone()),
            |value| Action::Set(key.clone(), value),
        ))
    }

    fn channel_length(&self, run: &Run, channel: &Name) -> u64 {
        (run.channel_length(channel) as u64)
            .saturating_add_signed(self.channel_growth.get(channel).copied().unwrap_or(0))
    }

    fn channel_taken_from(&self, run: &Run) -> Option<Name> {
        let Wake::Message(operation) = self.wake else {
            return None;
        };
        match &*run
            .threads
            .get(&self.thread)?
            .operations
            .get(&operation)?
            .operation
        {
            Operation::Receive { channel } => Some(channel.clone()),
            _ => None,
        }
    }

    fn channel_put_back(&mut self, run: &Run, operation: OperationId) -> Option<Name> {
        let earlier = || {
            Some(
                run.threads
                    .get(&self.thread)?
                    .taken
                    .get(&operation)?
                    .0
                    .clone(),
            )
        };
        let channel = if self.wake == Wake::Message(operation) {
            self.channel_taken_from(run)
        } else {
            earlier()
        };
        channel.filter(|_| self.put_back.insert(operation))
    }
}

impl Operation {
    /// What the guest that starts it is told.
    pub(super) fn response(&self, id: OperationId) -> Response {
        match self {
            Self::Child { run, .. } => Response::Child(id, run.clone()),
            _ => Response::Operation(id),
        }
    }
}
