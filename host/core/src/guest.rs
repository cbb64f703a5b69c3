//! The conversation with a state or handler: it makes requests, and the host responds.
//!
//! This mirrors the WIT. What a guest says is plain text here, because it has not been checked yet.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::json::excerpt;
use crate::{Duration, Failure, Json, Name, Namespace, OperationId, Outcome, RunId, Time};

/// The version, in new journals, of all that a replay makes anew: the clock's tick, the random generator, [`Info`], the
/// failure of an abandoned call, and what a YAML workflow asks for.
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
    /// Ends the turn. The response is [`Response::Woken`].
    Next,
    /// A bare WASI sleep. It ends the turn too, and only its own end wakes the guest.
    Sleep(Duration),
    /// The guest is over, and needs no response.
    End(Ending),
}

impl Request {
    /// What it is, what it names, the value that it carries, and its options.
    fn parts(&self) -> (&'static str, &str, &str, &str) {
        match self {
            Self::Step {
                name,
                input,
                options,
            } => ("step", name, input, options),
            Self::Timer { options } => ("timer", "", options, ""),
            Self::Receive { channel } => ("receive", channel, "", ""),
            Self::Send {
                channel,
                message,
                options,
                ..
            } => ("send", channel, message, options),
            Self::Child {
                workflow,
                input,
                options,
            } => ("child", workflow, input, options),
            Self::AwaitRun { run } => ("await_run", run, "", ""),
            Self::CancelRun { run, options } => ("cancel_run", run, "", options),
            Self::Call {
                handler,
                input,
                options,
                ..
            } => ("call", handler, input, options),
            Self::Ask { action, options } => ("ask", action, "", options),
            Self::Lock { name } => ("lock", name, "", ""),
            Self::Cancel(_) => ("the cancel of an operation", "", "", ""),
            Self::Get { key } => ("get", key, "", ""),
            Self::Set { key, value } => ("set", key, value.as_deref().unwrap_or_default(), ""),
            Self::ChannelLength { channel } => ("the length of channel", channel, "", ""),
            Self::Spawn { state, input } => ("spawn", state, input, ""),
            Self::Next => ("a wait", "", "", ""),
            Self::Sleep(_) => ("sleep", "", "", ""),
            Self::End(Ending::Failed(failure) | Ending::OverLimit(failure)) => {
                ("failure", "", &failure.message, "")
            }
            Self::End(Ending::Complete(output) | Ending::ForceComplete(output)) => {
                ("completion", "", output, "")
            }
            Self::End(Ending::GoTo(targets)) => (
                "go-to",
                targets.first().map_or("", |(state, _)| state),
                "",
                "",
            ),
        }
    }

    /// About how much memory the host needs to keep it.
    pub(crate) fn size(&self) -> usize {
        let (_, name, value, options) = self.parts();
        256 + name.len() + value.len() + options.len()
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (what, name, value, _) = self.parts();
        f.write_str(what)?;
        if !name.is_empty() {
            write!(f, " `{}`", excerpt(name))?;
        }
        if value.is_empty() {
            Ok(())
        } else {
            write!(f, " with {}", excerpt(value))
        }
    }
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
    Woken {
        time: Time,
        by: Result<(OperationId, Outcome), Failure>,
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
