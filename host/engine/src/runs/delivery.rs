//! One try to deliver one outbox entry.

use reprise_core::command::Command;
use reprise_core::{Duration, ErrorKind, Json, Name, Outcome, Result, Run, RunId, Status};

use super::failure_hook::{self, HookStart};
use crate::client::Client;
use crate::protocol::{Envelope, Origin, Until};

/// How far up the tree a run looks for an ancestor that could lend its slot.
const MAX_ANCESTORS: usize = 64;

pub(super) struct Delivery {
    envelope: Envelope,
    number: u64,
    sender: Ancestor,
    starts_failure_hook: bool,
}

struct Ancestor {
    id: RunId,
    workflow: Name,
    parent: Option<RunId>,
}

pub(super) struct SentEntry {
    pub to: RunId,
    pub number: u64,
    pub result: DeliveryResult,
}

pub(super) enum DeliveryResult {
    /// This holds the outcome of the operation that sent the entry, unless a reply will bring it.
    Arrived(Option<Outcome>),
    /// The receiver cannot take the entry now. A workflow never sees this.
    Refused(ErrorKind),
    /// A failure hook refuses its start, for this reason.
    HookBlocked(String),
    /// A failure hook's start is no longer wanted.
    HookDropped,
}

impl Delivery {
    /// Returns `None` if the outbox has no such entry.
    pub fn of(run: &Run, number: u64) -> Option<Self> {
        let entry = run.outbox().get(&number)?;
        let origin = Origin::Run {
            id: run.key().id.clone(),
            lineage: run.lineage(),
            number,
            operation_key: entry.operation_key,
            incarnation: Some(run.incarnation()),
            lender: None,
        };
        Some(Self {
            envelope: Envelope {
                origin,
                in_failure_hook: run.start().in_failure_hook,
                ..Envelope::new(run.key().sibling(&entry.to), entry.command.clone())
            },
            number,
            starts_failure_hook: entry.starts_failure_hook(),
            sender: Ancestor {
                id: run.key().id.clone(),
                workflow: run.start().workflow.clone(),
                parent: run.start().parent.clone(),
            },
        })
    }

    pub async fn send(self, client: Client) -> SentEntry {
        let to = self.envelope.key.id.clone();
        let number = self.number;
        let starts_failure_hook = self.starts_failure_hook;
        let sent = if starts_failure_hook {
            self.start_failure_hook(&client).await
        } else {
            self.try_send(&client).await.map(DeliveryResult::Arrived)
        };
        let result = match sent {
            Ok(result) => result,
            Err(error) if error.kind == ErrorKind::Corrupt => {
                tracing::warn!(%error, "an outbox entry is blocked");
                DeliveryResult::Refused(error.kind)
            }
            Err(error) if error.is_host_fault() => {
                tracing::debug!(%error, "an outbox entry is delayed");
                DeliveryResult::Refused(error.kind)
            }
            // No operation waits for a hook, so a refusal that arrived would be lost.
            Err(refusal) if starts_failure_hook => DeliveryResult::HookBlocked(refusal.message),
            Err(refusal) => DeliveryResult::Arrived(Some(Err(refusal.into()))),
        };
        SentEntry { to, number, result }
    }

    async fn start_failure_hook(self, client: &Client) -> Result<DeliveryResult> {
        Ok(match failure_hook::start(client, self.envelope).await? {
            HookStart::Started => DeliveryResult::Arrived(None),
            HookStart::Blocked(reason) => DeliveryResult::HookBlocked(reason),
            HookStart::Dropped => DeliveryResult::HookDropped,
        })
    }

    async fn try_send(self, client: &Client) -> Result<Option<Outcome>> {
        let mut envelope = self.envelope;
        if let Some(reply) = client.try_query(&envelope).await? {
            return Ok(Some(reply));
        }
        let found = find_lender(client, &envelope, self.sender).await?;
        if let Origin::Run { lender, .. } = &mut envelope.origin {
            *lender = found;
        }
        let has_reply = !matches!(envelope.command, Command::Send { .. } | Command::Cancel(_));
        client.submit(envelope).await?;
        if has_reply {
            return Ok(None);
        }
        Ok(Some(Ok(Json::null())))
    }
}

/// If the envelope may start a run of a workflow that has slots, this returns the nearest
/// run of that workflow among the sender and those of its ancestors that may still wait for it.
async fn find_lender(
    client: &Client,
    envelope: &Envelope,
    sender: Ancestor,
) -> Result<Option<RunId>> {
    let options = envelope.command.start_options();
    let Some(workflow) = options.and_then(|options| options.workflow.as_ref()) else {
        return Ok(None);
    };
    let catalog = client.catalog();
    let limits = catalog.namespace(&envelope.key.namespace)?.limits(workflow);
    if !limits.has_slots() || !client.services().peers.are_upgraded() {
        return Ok(None);
    }
    let mut ancestor = sender;
    for _ in 0..MAX_ANCESTORS {
        if ancestor.workflow == *workflow {
            return Ok(Some(ancestor.id));
        }
        let Some(parent) = &ancestor.parent else {
            break;
        };
        let key = envelope.key.sibling(parent);
        let parent = match client.show(&key, Until::Durable, Duration::ZERO).await {
            Ok(parent) if parent.status != Status::Successful => parent,
            Err(error) if error.is_host_fault() => return Err(error),
            Ok(_) | Err(_) => break,
        };
        ancestor = Ancestor {
            id: parent.id,
            workflow: parent.workflow,
            parent: parent.parent,
        };
    }
    Ok(None)
}
