//! A command on its way to a run, and the acknowledgement that comes back.

use reprise_core::command::Command;
use reprise_core::event::OperationKey;
use reprise_core::guest::StepInfo;
use reprise_core::operation::Step;
use reprise_core::options::StartOptions;
use reprise_core::run::AcceptedCall;
use reprise_core::view::RunView;
use reprise_core::{
    Digest, Duration, Error, Name, Outcome, RunId, RunKey, Seq, reason, serde_as_tuple,
};
use serde::{Deserialize, Serialize};

use super::resource::ResourceKey;

/// A command, with the run that it is for, who sent it, and when to acknowledge it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Envelope {
    pub key: RunKey,
    pub command: Command,
    pub(crate) origin: Origin,
    pub(crate) until: Until,
    /// The longest time to wait for `until`.
    pub(crate) wait: Duration,
    /// The command must not start a run, because the workflow's gate has reserved no room for it.
    #[serde(rename = "gate_is_full")]
    pub(crate) must_not_start: bool,
    /// A run that the command starts is a failure hook, or descends from one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) in_failure_hook: bool,
}

/// Who sent a command.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Origin {
    Host,
    Client(ClientInfo),
    /// The command is an entry of another run's outbox.
    Run {
        id: RunId,
        lineage: u64,
        /// The entry's number in that outbox.
        number: u64,
        /// The operation that sent the command.
        #[serde(rename = "site")]
        operation_key: Option<OperationKey>,
        /// The first release does not send this.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        incarnation: Option<u64>,
        /// The run that may lend its slot to a run that the command starts.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        lender: Option<RunId>,
    },
}

impl Origin {
    pub fn is_webhook(&self) -> bool {
        matches!(self, Self::Client(client) if client.is_webhook)
    }

    pub fn groups(&self) -> &[String] {
        match self {
            Self::Client(client) => &client.groups,
            Self::Host | Self::Run { .. } => &[],
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClientInfo {
    /// The history records this name with the command's events.
    pub name: Option<String>,
    pub idempotency_key: Option<String>,
    /// The sender may answer an ask that is assigned to one of these. The first release ignores
    /// this field.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
    /// The key stands for one delivery to a callback URL or a webhook. A repeat may then come after
    /// any time, and with other headers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_delivery: bool,
    /// A webhook sends the command, for somebody who has no token.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_webhook: bool,
}

/// What must happen before a command is acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Until {
    /// The run is in memory. This alone does not wait for the command to be durable.
    Loaded,
    /// The command is durable.
    Durable,
    /// The run is neither pending nor running. The acknowledgement holds the run.
    Stopped,
    /// The run has closed. The acknowledgement holds the run.
    Closed,
    /// The run has an event with this number, or cannot continue. The acknowledgement holds the
    /// run.
    Changed(Seq),
    /// The start state has had its first turn, or the constructor has ended. The acknowledgement
    /// holds the run.
    Started,
    /// The update that the command began has ended. The acknowledgement holds the update's reply.
    Replied,
}

/// Acknowledges a command.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ack {
    pub receipt: Receipt,
    #[serde(rename = "answer")]
    pub body: AckBody,
}

/// Proof that a command was applied. It is stored if the command could arrive again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Receipt {
    /// Identifies the command: a hash of a client's command, or the number of an outbox entry.
    #[serde(rename = "mark")]
    pub(crate) command_id: u64,
    /// A second hash of a client's command, which ignores how its values are written. The first
    /// release neither stores nor reads it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) value_id: Option<u64>,
    /// The number of the command's first event.
    pub seq: Seq,
    /// The update that the command began.
    pub call: Option<AcceptedCall>,
    /// What a client should know about its command, also when it repeats the command.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The first of the updates that a reset has dropped.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dropped_updates: Vec<Name>,
    /// The sender's last operation that started the run as its child. The first release ignores
    /// this field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) starter: Option<Starter>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Starter {
    pub incarnation: u64,
    pub operation_key: OperationKey,
}

impl Origin {
    pub fn lender(&self) -> Option<&RunId> {
        let Self::Run { lender, .. } = self else {
            return None;
        };
        lender.as_ref()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum AckBody {
    Nothing,
    Run(Box<RunView>),
    /// An update's reply.
    Reply(Outcome),
    /// The response to a claim.
    Task(Box<ClaimedStep>),
    /// The response to a heartbeat: whether the worker should stop.
    #[serde(rename = "Stop")]
    ShouldStop(bool),
}

#[derive(Clone, Debug)]
pub struct ClaimedStep {
    pub step: Step,
    /// The version of the state that called the step.
    pub caller: Digest,
    pub info: StepInfo,
    /// The worker must show this with each heartbeat and with its report.
    pub ticket: u64,
}

serde_as_tuple!(ClaimedStep {
    step,
    caller,
    info,
    ticket
});

/// Asks a workflow's gate to check whether there is room for a run, and then deliver the envelope.
pub(crate) struct EnterGate {
    pub workflow: ResourceKey,
    pub envelope: Envelope,
}

serde_as_tuple!(EnterGate { workflow, envelope });

/// Asks a workflow's owner to take a start with `debounce` to the run of its key's current burst.
#[derive(Serialize, Deserialize)]
pub(crate) struct JoinBurst {
    pub workflow: ResourceKey,
    pub options: Box<StartOptions>,
    pub sender: ClientInfo,
}

impl Envelope {
    /// Wraps a command from the host itself, which is acknowledged when it is durable.
    pub fn new(key: RunKey, command: Command) -> Self {
        Self {
            key,
            command,
            origin: Origin::Host,
            until: Until::Durable,
            wait: Duration::ZERO,
            must_not_start: false,
            in_failure_hook: false,
        }
    }

    /// Makes an envelope that only loads the run into memory.
    pub(crate) fn wake(key: RunKey) -> Self {
        Self::new(key, Command::Touch).waiting(Until::Loaded, Duration::ZERO)
    }

    /// A failure hook's start has a client's idempotency key, but it too comes from an outbox. Its
    /// sender stays in memory meanwhile, so it must not wait as new work does.
    pub(crate) fn is_from_outbox(&self) -> bool {
        matches!(self.origin, Origin::Run { .. }) || self.in_failure_hook
    }

    pub fn from(self, client: ClientInfo) -> Self {
        Self {
            origin: Origin::Client(client),
            ..self
        }
    }

    pub fn waiting(self, until: Until, wait: Duration) -> Self {
        Self {
            until,
            wait,
            ..self
        }
    }
}

pub(crate) fn no_such_run(key: &RunKey) -> Error {
    Error::not_found(format!(
        "there is no run `{}` in namespace `{}`; `reprise list` shows the runs",
        key.id, key.namespace
    ))
    .because(reason::RUN_NOT_FOUND)
}
