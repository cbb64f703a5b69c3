//! Delivers a run's outbox entries to other runs.
//!
//! The entries for one receiver are delivered one at a time, which keeps them in order. The next is
//! sent only when a durable commit records that the previous one has arrived.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use reprise_core::command::Command;
use reprise_core::run::Changes;
use reprise_core::{Json, Outcome, Result, Run, RunId, Time};
use tokio::sync::Semaphore;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::jobs::Jobs;
use crate::client::Client;
use crate::protocol::{Envelope, Origin};
use crate::services::retry_host_faults;

/// One run delivers at most this many entries at once, so that a wide fan-out blocks no other run.
const MAX_CONCURRENT_DELIVERIES: usize = 256;

#[derive(Default)]
pub(super) struct OutboxSender {
    deliveries: Jobs<Delivered>,
    receivers: BTreeMap<RunId, Receiver>,
    /// The receivers whose first entry has arrived, though no commit records that yet.
    arrived: Vec<RunId>,
    /// This is created on first use, because most runs send nothing.
    limit: Option<Arc<Semaphore>>,
}

struct Receiver {
    /// The numbers of the entries to deliver. Only the first is being delivered.
    entries: VecDeque<u64>,
    /// Makes a temporary engine wait for the delivery before it stops.
    _in_progress: TaskTrackerToken,
}

pub(super) struct Delivered {
    to: RunId,
    number: u64,
    /// The outcome of the operation that sent the entry, unless a reply will bring the outcome.
    outcome: Option<Outcome>,
}

/// What to send when a commit is durable.
#[derive(Default)]
pub(super) struct OutboxPlan {
    new_entries: Vec<u64>,
    arrived: Vec<RunId>,
}

impl OutboxSender {
    pub fn try_next(&mut self) -> Option<Delivered> {
        self.deliveries.try_next()
    }

    pub async fn next(&mut self) -> Delivered {
        self.deliveries.next().await
    }

    pub fn record(&mut self, run: &mut Run, now: Time, delivered: Delivered) {
        run.at(now).delivered(delivered.number, delivered.outcome);
        self.arrived.push(delivered.to);
    }

    pub fn plan(&mut self, changes: &Changes) -> OutboxPlan {
        OutboxPlan {
            new_entries: changes.outbox_entries.clone(),
            arrived: std::mem::take(&mut self.arrived),
        }
    }

    pub fn apply_plan(&mut self, client: &Client, run: &Run, plan: OutboxPlan) {
        for to in plan.arrived {
            if let Some(receiver) = self.receivers.get_mut(&to) {
                receiver.entries.pop_front();
            }
            self.send_first(client, run, &to);
        }
        for number in plan.new_entries {
            let Some(entry) = run.outbox().get(&number) else {
                continue;
            };
            let receiver = self
                .receivers
                .entry(entry.to.clone())
                .or_insert_with(|| Receiver {
                    entries: VecDeque::new(),
                    _in_progress: client.services().outbox_deliveries.token(),
                });
            receiver.entries.push_back(number);
            if receiver.entries.len() == 1 {
                self.send_first(client, run, &entry.to);
            }
        }
    }

    /// Begins to deliver a receiver's first entry, or forgets the receiver if it has none.
    fn send_first(&mut self, client: &Client, run: &Run, to: &RunId) {
        let first = self
            .receivers
            .get(to)
            .and_then(|receiver| receiver.entries.front());
        let Some((&number, entry)) = first.and_then(|number| run.outbox().get_key_value(number))
        else {
            self.receivers.remove(to);
            return;
        };
        let origin = Origin::Run {
            id: run.key().id.clone(),
            lineage: run.lineage(),
            number,
            operation_key: entry.operation_key,
        };
        let envelope = Envelope {
            origin,
            ..Envelope::new(run.key().sibling(to), entry.command.clone())
        };
        let limit = self
            .limit
            .get_or_insert_with(|| Arc::new(Semaphore::new(MAX_CONCURRENT_DELIVERIES)))
            .clone();
        let client = client.clone();
        let to = to.clone();
        self.deliveries.spawn(async move {
            let _permit = limit.acquire().await;
            let outcome = match retry_host_faults(|| deliver(&client, &envelope)).await {
                Ok(outcome) => outcome,
                Err(refusal) => Some(Err(refusal.into())),
            };
            Delivered {
                to,
                number,
                outcome,
            }
        });
    }
}

/// Returns the outcome of the operation that sent the entry, unless a reply will bring the outcome.
async fn deliver(client: &Client, envelope: &Envelope) -> Result<Option<Outcome>> {
    if let Some(reply) = client.try_query(envelope).await? {
        return Ok(Some(reply));
    }
    client.submit(envelope.clone()).await?;
    if matches!(envelope.command, Command::Send { .. } | Command::Cancel(_)) {
        return Ok(Some(Ok(Json::null())));
    }
    Ok(None)
}
