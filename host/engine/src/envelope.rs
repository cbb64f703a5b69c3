//! A command on its way to a run, and the acknowledgement that comes back.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::command::Command;
use reprise_core::event::Site;
use reprise_core::guest::StepInfo;
use reprise_core::operation::Step;
use reprise_core::options::StartOptions;
use reprise_core::view::RunView;
use reprise_core::{Digest, Duration, Error, Name, Outcome, Result, RunId, RunKey, Seq, ThreadId};
use serde::{Deserialize, Serialize};

use crate::Engine;
use crate::routing::Question;
use crate::shard::Shard;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Envelope {
    pub key: RunKey,
    pub command: Command,
    pub(crate) origin: Origin,
    pub(crate) until: Until,
    /// The longest to wait for `until`.
    pub(crate) wait: Duration,
    /// The workflow has as many pending runs as it may, so this must not start another.
    pub(crate) gate_is_full: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Origin {
    Host,
    Client(Client),
    /// Letter `number` of another run's outbox, sent by the operation at `site`.
    Run {
        id: RunId,
        lineage: u64,
        number: u64,
        site: Option<Site>,
    },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Client {
    /// For the history.
    pub name: Option<String>,
    pub idempotency_key: Option<String>,
}

/// What an acknowledgement waits for, beyond the command being durable.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Until {
    /// Not even for that: only for the run to be in memory.
    Loaded,
    Durable,
    /// These four answer with the run.
    Stopped,
    Closed,
    Changed(Seq),
    /// Its start state has had its first turn, or its constructor has ended.
    Started,
    /// The update that the command made has ended. It answers with the reply.
    Replied,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ack {
    pub receipt: Receipt,
    pub answer: Answer,
}

/// Proof that a command was carried out. It is stored if the command could come again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Receipt {
    /// A client's request in brief, or a letter's number.
    pub(crate) mark: u64,
    /// Where the command's events begin.
    pub seq: Seq,
    /// The update that it made.
    pub call: Option<(ThreadId, Name)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {
    Nothing,
    Run(Box<RunView>),
    Reply(Outcome),
    /// To a claim: the step, its caller's component, what the attempt is told, and the worker's ticket.
    Task(Box<(Step, Digest, StepInfo, u64)>),
    /// To a heartbeat: whether the worker should stop.
    Stop(bool),
}

impl Envelope {
    /// From the host itself, and acknowledged once it is durable.
    pub fn new(key: RunKey, command: Command) -> Self {
        Self {
            key,
            command,
            origin: Origin::Host,
            until: Until::Durable,
            wait: Duration::ZERO,
            gate_is_full: false,
        }
    }

    pub fn from(self, client: Client) -> Self {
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

    pub(crate) fn not_awaited(self) -> Self {
        self.waiting(Until::Loaded, Duration::ZERO)
    }

    pub(crate) fn is_from_client(&self) -> bool {
        !matches!(self.origin, Origin::Run { .. })
            && !matches!(
                self.command,
                Command::Admit
                    | Command::Claim { .. }
                    | Command::Heartbeat { .. }
                    | Command::Report { .. }
            )
    }

    /// The run that it starts, or starts if there is none.
    pub(crate) fn start(&self) -> Option<&StartOptions> {
        match &self.command {
            Command::Start(options) => Some(options),
            Command::Send { options, .. } => options.create.as_deref(),
            Command::Call { options, .. } => options.create.as_deref(),
            _ => None,
        }
    }
}

#[async_trait]
impl Question for Envelope {
    const NAME: &'static str = "deliver";
    type Answer = Ack;

    fn wait(&self) -> std::time::Duration {
        self.wait.into()
    }

    async fn answer(self, shard: &Arc<Shard>) -> Result<Ack> {
        let is_delete = matches!(self.command, Command::Delete);
        if matches!(self.command, Command::Start(_)) {
            shard.engine.turnstile.pass().await?;
        }
        let ack = shard.deliver(self).await?;
        // With no daemon, no sweep would come.
        if is_delete && shard.engine.config.temporary {
            shard.partition.sweep().await?;
        }
        Ok(ack)
    }
}

impl Engine {
    /// Has a run carry out a command.
    pub async fn submit(&self, envelope: Envelope) -> Result<Ack> {
        self.catch_up_on(&envelope.key.namespace, envelope.start())
            .await?;
        match self.gate_before(&envelope) {
            Some(gate) => self.submit_through(gate, envelope).await,
            None => self.deliver(envelope).await,
        }
    }

    /// Takes an envelope straight to its run, past any gate.
    pub(crate) async fn deliver(&self, envelope: Envelope) -> Result<Ack> {
        let key = envelope.key.clone();
        self.ask_owner(&key.namespace, &key.id, envelope).await
    }

    /// Submits an envelope that waits for something which answers with the run.
    pub async fn submit_and_show(&self, envelope: Envelope) -> Result<RunView> {
        let key = envelope.key.clone();
        match self.submit(envelope).await?.answer {
            Answer::Run(view) => Ok(*view),
            _ => Err(no_run(&key)),
        }
    }
}

pub(crate) fn no_run(key: &RunKey) -> Error {
    Error::not_found(format!(
        "there is no run `{}` in namespace `{}`; `reprise list` shows the runs",
        key.id, key.namespace
    ))
}
