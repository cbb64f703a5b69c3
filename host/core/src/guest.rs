//! The conversation with a state or handler: it makes requests, and the host responds.
//!
//! This mirrors the WIT. What a guest says is plain text here, because it has not been checked yet.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Duration, Failure, Json, Name, Namespace, OperationId, Outcome, RunId, Time};

/// The version of the sandbox's behaviour (its clock tick and random generator) that new journals get.
pub const BEHAVIOUR: u8 = 1;

#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    Step { name: String, input: String, options: String },
    Timer { options: String },
    Receive { channel: String },
    Send { run: Option<String>, channel: String, message: String, options: String },
    Child { workflow: String, input: String, options: String },
    AwaitRun { run: String },
    CancelRun { run: String, options: String },
    Call { run: Option<String>, handler: String, input: String, options: String },
    Ask { action: String, options: String },
    Lock { name: String },
    Cancel(OperationId),
    Get { key: String },
    Set { key: String, value: Option<String> },
    ChannelLength { channel: String },
    Spawn { state: String, input: String },
    /// Ends the turn. The response is [`Response::Woken`].
    Next,
    /// A bare WASI sleep. It ends the turn too, and only its own end wakes the guest.
    Sleep(Duration),
    /// The guest is over, and needs no response.
    End(Ending),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    /// States and their inputs.
    GoTo(Vec<(String, String)>),
    /// A state's `complete`, or a handler's reply.
    Complete(String),
    ForceComplete(String),
    Failed(Failure),
    /// It went over its memory or CPU, through no decision of its own.
    OverLimit(Failure),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Response {
    Done,
    Operation(OperationId),
    Child(OperationId, RunId),
    Value(Option<Json>),
    Length(u64),
    /// A new turn begins at `time`, with a finished operation or the run's cancel.
    Woken { time: Time, by: Result<(OperationId, Outcome), Failure> },
}

/// A state or handler, by name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Entry {
    State(Name),
    Handler(Name),
}

impl Entry {
    pub fn name(&self) -> &Name {
        let (Self::State(name) | Self::Handler(name)) = self;
        name
    }
}

/// All that a fresh instance needs to begin a state or handler, the first time and on each replay.
#[derive(Clone, Debug)]
pub struct Invocation {
    pub info: Info,
    pub input: Json,
    /// The time of the first turn.
    pub time: Time,
    pub seed: Seed,
    pub behaviour: u8,
}

/// 256 bits for the guest's random generator.
pub type Seed = [u32; 8];

/// What `info` tells a state or handler.
#[derive(Clone, Debug, Serialize)]
pub struct Info {
    pub namespace: Namespace,
    pub run: RunId,
    pub workflow: Name,
    #[serde(flatten)]
    pub entry: Entry,
}

/// What `info` tells a step.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StepInfo {
    pub namespace: Namespace,
    pub run: RunId,
    pub workflow: Name,
    /// The function to run.
    pub step: Name,
    /// Its name in the run.
    pub name: Name,
    pub attempt: u32,
    pub first_attempt_time: Time,
    /// The same on every attempt.
    pub idempotency_key: String,
    /// What an earlier attempt last reported.
    pub heartbeat: Option<Json>,
}
