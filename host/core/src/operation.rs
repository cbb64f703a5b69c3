//! What a thread can start and wait for.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::options::{
    AskOptions, CallOptions, CancelOptions, SendOptions, StartOptions, StepOptions, TimerOptions,
};
use crate::{Json, Name, RunId, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Operation {
    Step(Step),
    Timer {
        deadline: Time,
        options: TimerOptions,
    },
    /// A sleep through WASI's clock, and not through the SDK. It blocks the whole thread.
    Sleep {
        deadline: Time,
    },
    Receive {
        channel: Name,
    },
    /// Without `run`, the message goes to the run that sends it.
    Send {
        run: Option<RunId>,
        channel: Name,
        message: Json,
        options: SendOptions,
    },
    Child {
        run: RunId,
        options: Box<StartOptions>,
    },
    AwaitRun {
        run: RunId,
    },
    CancelRun {
        run: RunId,
        options: CancelOptions,
    },
    /// Without `run`, the call goes to the run that makes it.
    Call {
        run: Option<RunId>,
        handler: Name,
        input: Json,
        options: CallOptions,
    },
    Ask(Ask),
    Lock {
        name: Name,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    /// The function to run.
    pub step: Name,
    /// The step's name, which is unique in the run.
    pub name: Name,
    pub input: Json,
    /// The caller's options, with the step's declared options as defaults.
    #[serde(default, skip_serializing_if = "crate::options::is_default")]
    pub options: StepOptions,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ask {
    pub action: Name,
    /// The ask's name, which is unique in the run.
    pub name: Name,
    pub deadline: Option<Time>,
    pub options: AskOptions,
}

impl Operation {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Step(_) => "step",
            Self::Timer { .. } | Self::Sleep { .. } => "timer",
            Self::Receive { .. } => "receive",
            Self::Send { .. } => "send",
            Self::Child { .. } => "child",
            Self::AwaitRun { .. } => "await_run",
            Self::CancelRun { .. } => "cancel_run",
            Self::Call { .. } => "call",
            Self::Ask(_) => "ask",
            Self::Lock { .. } => "lock",
        }
    }

    /// Returns the name by which an operator refers to the operation.
    pub fn name(&self) -> &str {
        match self {
            Self::Step(Step { name, .. }) | Self::Ask(Ask { name, .. }) | Self::Lock { name } => {
                name
            }
            Self::Timer { options, .. } => options.name.as_deref().unwrap_or("sleep"),
            Self::Sleep { .. } => "sleep",
            Self::Receive { channel } | Self::Send { channel, .. } => channel,
            Self::Child { run, .. } | Self::AwaitRun { run } | Self::CancelRun { run, .. } => run,
            Self::Call { handler, .. } => handler,
        }
    }

    /// Returns the other run that the operation involves, if there is one.
    pub fn run(&self) -> Option<&RunId> {
        match self {
            Self::Child { run, .. } | Self::AwaitRun { run } | Self::CancelRun { run, .. } => {
                Some(run)
            }
            Self::Send { run, .. } | Self::Call { run, .. } => run.as_ref(),
            Self::Step(_)
            | Self::Timer { .. }
            | Self::Sleep { .. }
            | Self::Receive { .. }
            | Self::Ask(_)
            | Self::Lock { .. } => None,
        }
    }

    pub fn input(&self) -> Option<&Json> {
        match self {
            Self::Step(Step { input, .. })
            | Self::Call { input, .. }
            | Self::Send { message: input, .. } => Some(input),
            Self::Child { options, .. } => Some(&options.input),
            Self::Timer { .. }
            | Self::Sleep { .. }
            | Self::Receive { .. }
            | Self::AwaitRun { .. }
            | Self::CancelRun { .. }
            | Self::Ask(_)
            | Self::Lock { .. } => None,
        }
    }

    pub fn step(&self) -> Option<&Step> {
        if let Self::Step(step) = self {
            Some(step)
        } else {
            None
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Step(step) => write!(f, "step `{}`", step.step)?,
            Self::Timer { options, .. } => write!(f, "timer {}", Json::of(options))?,
            Self::Sleep { .. } => f.write_str("sleep")?,
            Self::Child { options, .. } => write!(
                f,
                "child `{}`",
                options.workflow.as_deref().unwrap_or_default()
            )?,
            Self::Receive { .. }
            | Self::Send { .. }
            | Self::AwaitRun { .. }
            | Self::CancelRun { .. }
            | Self::Call { .. }
            | Self::Ask(_)
            | Self::Lock { .. } => write!(f, "{} `{}`", self.kind(), self.name())?,
        }
        if let Some(input) = self.input() {
            write!(f, " with {}", input.excerpt())?;
        }
        Ok(())
    }
}
