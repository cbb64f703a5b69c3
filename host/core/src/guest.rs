//! The protocol between the host and a state or handler: the guest makes requests, and the host
//! responds.
//!
//! These types mirror the WIT. Requests hold plain strings, because they have not been checked yet.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::json::excerpt;
use crate::options::is_default;
use crate::{Duration, Failure, Json, Name, Namespace, OperationId, Outcome, RunId, Time};

/// The version of everything that a replay computes again instead of reading it from the journal:
/// the clock's tick, the random generator, [`Info`], the failure of an abandoned call, and the
/// requests of a YAML workflow. Each new journal records this number.
pub const BEHAVIOUR: u8 = 1;

#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    Step {
        name: String,
        input: String,
        options: String,
    },
    Timer {
        options: String,
    },
    Receive {
        channel: String,
    },
    Send {
        run: Option<String>,
        channel: String,
        message: String,
        options: String,
    },
    Child {
        workflow: String,
        input: String,
        options: String,
    },
    AwaitRun {
        run: String,
    },
    CancelRun {
        run: String,
        options: String,
    },
    Call {
        run: Option<String>,
        handler: String,
        input: String,
        options: String,
    },
    Ask {
        action: String,
        options: String,
    },
    Lock {
        name: String,
    },
    Cancel(OperationId),
    Get {
        key: String,
    },
    Set {
        key: String,
        value: Option<String>,
    },
    ChannelLength {
        channel: String,
    },
    Spawn {
        state: String,
        input: String,
    },
    /// Adds a value to a stream. It is not part of a journal.
    Emit {
        stream: String,
        value: String,
    },
    CallbackUrl {
        channel: String,
        options: String,
    },
    /// Ends the turn. The response is [`Response::Woken`].
    Next,
    /// A sleep through WASI's clock. It also ends the turn, and no other operation wakes the guest.
    Sleep(Duration),
    /// Says where in its source the guest waits for an operation. It is not part of a journal, and
    /// comes only if [`Info::locate`] asks for it.
    Located(Location),
    /// The guest has ended, and needs no response.
    End(Ending),
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Location {
    pub operation: OperationId,
    /// Such as `src/orders.py:12`.
    pub location: String,
}

/// The strings in a request. A part that the request lacks is empty.
#[derive(Default)]
struct Parts<'a> {
    /// The step, channel, key or other thing that the request names.
    name: &'a str,
    value: &'a str,
    options: &'a str,
}

impl Request {
    /// Returns the words with which error messages refer to this kind of request.
    fn label(&self) -> &'static str {
        match self {
            Self::Step { .. } => "step",
            Self::Timer { .. } => "timer",
            Self::Receive { .. } => "receive",
            Self::Send { .. } => "send",
            Self::Child { .. } => "child",
            Self::AwaitRun { .. } => "await_run",
            Self::CancelRun { .. } => "cancel_run",
            Self::Call { .. } => "call",
            Self::Ask { .. } => "ask",
            Self::Lock { .. } => "lock",
            Self::Cancel(_) => "the cancel of an operation",
            Self::Get { .. } => "get",
            Self::Set { .. } => "set",
            Self::ChannelLength { .. } => "the length of channel",
            Self::Spawn { .. } => "spawn",
            Self::Emit { .. } => "a value for stream",
            Self::CallbackUrl { .. } => "callback_url",
            Self::Next => "a wait",
            Self::Sleep(_) => "sleep",
            Self::Located(_) => "the report of a location",
            Self::End(Ending::Failed(_) | Ending::OverLimit(_)) => "failure",
            Self::End(Ending::Complete(_) | Ending::ForceComplete(_)) => "completion",
            Self::End(Ending::GoTo(_)) => "go-to",
        }
    }

    fn parts(&self) -> Parts<'_> {
        let mut parts = Parts::default();
        match self {
            Self::Step {
                name,
                input: value,
                options,
            }
            | Self::Send {
                channel: name,
                message: value,
                options,
                ..
            }
            | Self::Child {
                workflow: name,
                input: value,
                options,
            }
            | Self::Call {
                handler: name,
                input: value,
                options,
                ..
            } => {
                parts = Parts {
                    name,
                    value,
                    options,
                };
            }
            Self::CancelRun { run: name, options }
            | Self::CallbackUrl {
                channel: name,
                options,
            }
            | Self::Ask {
                action: name,
                options,
            } => {
                parts.name = name;
                parts.options = options;
            }
            Self::Receive { channel: name }
            | Self::AwaitRun { run: name }
            | Self::Lock { name }
            | Self::Get { key: name }
            | Self::ChannelLength { channel: name } => parts.name = name,
            Self::Set { key, value } => {
                parts.name = key;
                parts.value = value.as_deref().unwrap_or_default();
            }
            Self::Spawn {
                state: name,
                input: value,
            }
            | Self::Emit {
                stream: name,
                value,
            } => {
                parts.name = name;
                parts.value = value;
            }
            // A timer has nothing but options, so error messages show those as its value.
            Self::Timer { options } => parts.value = options,
            Self::End(Ending::Failed(failure) | Ending::OverLimit(failure)) => {
                parts.value = &failure.message;
            }
            Self::End(Ending::Complete(output) | Ending::ForceComplete(output)) => {
                parts.value = output;
            }
            Self::End(Ending::GoTo(targets)) => {
                parts.name = targets.first().map_or("", |(state, _)| state);
            }
            Self::Cancel(_) | Self::Next | Self::Sleep(_) | Self::Located(_) => {}
        }
        parts
    }

    /// Estimates how many bytes of memory the host needs to keep the request.
    pub(crate) fn size(&self) -> usize {
        const OVERHEAD: usize = 256;
        let parts = self.parts();
        OVERHEAD + parts.name.len() + parts.value.len() + parts.options.len()
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parts { name, value, .. } = self.parts();
        f.write_str(self.label())?;
        if !name.is_empty() {
            write!(f, " `{}`", excerpt(name))?;
        }
        if !value.is_empty() {
            write!(f, " with {}", excerpt(value))?;
        }
        Ok(())
    }
}

/// How a guest's state or handler ended.
#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    /// The next states, each with its input.
    GoTo(Vec<(String, String)>),
    /// A state's `complete`, or a handler's reply.
    Complete(String),
    ForceComplete(String),
    Failed(Failure),
    /// The host stopped the guest, because it went over its limit on memory or CPU.
    OverLimit(Failure),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Response {
    Done,
    Operation(OperationId),
    Child(OperationId, RunId),
    Value(Option<Json>),
    Length(u64),
    Url(String),
    /// A new turn begins at `time`, with a finished operation or the run's cancel.
    Woken {
        time: Time,
        by: Result<(OperationId, Outcome), Failure>,
        /// The whole length of the finished operation, if that is a timer which was skipped.
        skipped: Option<Duration>,
    },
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

/// What `info` returns in a state or handler.
#[derive(Clone, Debug, Serialize)]
pub struct Info {
    pub namespace: Namespace,
    pub run: RunId,
    pub workflow: Name,
    #[serde(flatten)]
    pub entry: Entry,
    /// This replay is only to find where the code waits, and its instance is then dropped.
    #[serde(skip_serializing_if = "is_default")]
    pub locate: bool,
}

/// What `info` returns in a step.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StepInfo {
    pub namespace: Namespace,
    pub run: RunId,
    pub workflow: Name,
    /// The function to run.
    pub step: Name,
    /// The step's name, which is unique in the run.
    pub name: Name,
    pub attempt: u32,
    pub first_attempt_time: Time,
    /// The same on every attempt.
    pub idempotency_key: String,
    /// What an earlier attempt last reported.
    pub heartbeat: Option<Json>,
    /// The step's key, or else its run's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<Name>,
}
