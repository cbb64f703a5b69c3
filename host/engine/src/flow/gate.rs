//! Limits on a workflow's runs. They start as `PENDING`, and the gate's owner admits them while slots are free.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::join_all;
use reprise_core::catalog::{Edit, Space, WorkflowLimits};
use reprise_core::command::Command;
use reprise_core::{Duration, ErrorKind, Name, Result, RunKey};
use reprise_store::index::{Index, after_priority};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use super::{Subject, until_answered};
use crate::envelope::Origin;
use crate::listing::Scan;
use crate::routing::Question;
use crate::shard::Shard;
use crate::{Ack, Engine, Envelope, Until};

const ADMITTED_AT_ONCE: u64 = 256;
const ENTERING_AT_ONCE: u32 = 1024;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = WorkflowLimitsStatus)]
pub struct GateView {
    pub workflow: Name,
    pub limits: WorkflowLimits,
    /// The runs that hold a slot.
    pub running: u64,
    /// The runs that wait for one.
    pub pending: u64,
}

impl GateView {
    fn free_slots(&self) -> u64 {
        self.limits
            .max_running
            .unwrap_or(u64::MAX)
            .saturating_sub(self.running)
    }

    /// How many more runs may start. Those about to get a free slot do not count as pending.
    fn room(&self) -> u64 {
        self.limits
            .max_pending
            .unwrap_or(u64::MAX)
            .saturating_add(self.free_slots())
            .saturating_sub(self.pending)
    }
}

pub(super) struct Gate {
    /// Held from reading the counts until what follows from them is accounted for.
    deciding: Mutex<()>,
    /// A start has a permit until it is durable, which is when the counts show it.
    entering: Arc<Semaphore>,
}

impl Default for Gate {
    fn default() -> Self {
        Self {
            deciding: Mutex::default(),
            entering: Arc::new(Semaphore::new(ENTERING_AT_ONCE as usize)),
        }
    }
}

/// Delivers an envelope that may start a run, having marked whether there is room for one.
#[derive(Serialize, Deserialize)]
pub(crate) struct Enter(Subject, Envelope);

#[async_trait]
impl Question for Enter {
    const NAME: &'static str = "enter";
    type Answer = Ack;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Ack> {
        let Self(subject, envelope) = self;
        let (gate, engine) = (shard.gate(&subject), shard.engine.clone());
        let deciding = gate.deciding.lock().await;
        let entering = u64::from(ENTERING_AT_ONCE) - gate.entering.available_permits() as u64;
        let mut room = engine.gate(&subject).await?.room();
        if (1..=entering).contains(&room) {
            // Some of them may be counted already, or start nothing. Only when they have landed is it certain.
            drop(gate.entering.acquire_many(ENTERING_AT_ONCE).await);
            room = engine.gate(&subject).await?.room();
        }
        let permit = if room > 0 {
            gate.entering.clone().acquire_owned().await.ok()
        } else {
            None
        };
        drop(deciding);
        // Even a full gate lets it through, for it may be a repeat, or find that its run exists.
        let delivery = async move {
            let _permit = permit;
            engine
                .deliver(Envelope {
                    gate_is_full: room == 0,
                    ..envelope
                })
                .await
        };
        shard.see_through(delivery).await
    }
}

pub(super) fn in_use(space: &Space) -> Vec<(Name, ())> {
    space
        .workflows
        .iter()
        .filter(|(_, workflow)| workflow.has_gate)
        .map(|(name, _)| (name.clone(), ()))
        .collect()
}

impl Shard {
    fn gate(&self, subject: &Subject) -> Arc<Gate> {
        self.flow
            .gates
            .lock()
            .entry(subject.clone())
            .or_default()
            .clone()
    }

    pub(super) async fn admit_runs(
        self: Arc<Self>,
        subject: Subject,
        (): (),
        stop: CancellationToken,
    ) {
        while !stop.is_cancelled() {
            let moved = self.engine.next_move();
            if let Err(error) = self.fill_slots(&subject).await {
                tracing::debug!(workflow = %subject.name, %error, "cannot admit runs");
            }
            moved.await;
        }
    }

    async fn fill_slots(&self, subject: &Subject) -> Result<()> {
        let gate = self.gate(subject);
        let _deciding = gate.deciding.lock().await;
        let view = self.engine.gate(subject).await?;
        let mut free = view.free_slots().min(view.pending).min(ADMITTED_AT_ONCE) as usize;
        let mut after: Option<Bytes> = None;
        while free > 0 {
            let mut line = self
                .engine
                .scan(Scan {
                    indexes: vec![subject.gate_index()],
                    after,
                    limit: free,
                })
                .await?;
            let Some(last) = line.last() else { break };
            let now = self.engine.now();
            // Within a priority the line is in order of time, so none behind an early run is due either.
            let early = line.iter().position(|waiting| waiting.time > now);
            after = Some(early.map_or_else(
                || last.position.clone(),
                |early| after_priority(&line[early]),
            ));
            line.truncate(early.unwrap_or(free));
            let admitted = join_all(line.iter().map(|waiting| self.admit(&waiting.run))).await;
            free -= admitted.into_iter().filter(|&has_slot| has_slot).count();
        }
        Ok(())
    }

    /// Whether the run may have taken a slot.
    async fn admit(&self, run: &RunKey) -> bool {
        let admit = || async {
            if self.term.is_over() {
                return Err(self.changing_hands());
            }
            self.engine
                .deliver(Envelope::new(run.clone(), Command::Admit))
                .await
        };
        match until_answered(admit).await {
            Ok(_) => true,
            // Perhaps by an earlier try, whose answer was lost.
            Err(error) if error.kind == ErrorKind::Conflict => true,
            Err(error) => {
                tracing::debug!(%run, %error, "cannot admit a run");
                false
            }
        }
    }
}

impl Subject {
    fn gate_index(&self) -> Index {
        Index::Gate {
            namespace: self.namespace.clone(),
            workflow: self.name.clone(),
        }
    }
}

impl Engine {
    pub async fn gate(&self, subject: &Subject) -> Result<GateView> {
        let limits = self
            .catalog()
            .space(&subject.namespace)?
            .workflow(&subject.name)?
            .limits
            .clone();
        let slots = Index::Slots {
            namespace: subject.namespace.clone(),
            workflow: subject.name.clone(),
        };
        let counts = self
            .count_entries(vec![slots, subject.gate_index()])
            .await?;
        Ok(GateView {
            workflow: subject.name.clone(),
            limits,
            running: counts[0],
            pending: counts[1],
        })
    }

    pub async fn set_limits(
        &self,
        subject: &Subject,
        limits: WorkflowLimits,
        by: Option<String>,
    ) -> Result<()> {
        limits.check()?;
        self.edit(
            &subject.namespace,
            Edit::SetLimits {
                workflow: subject.name.clone(),
                limits,
            },
            by,
        )
        .await
        .map(drop)
    }

    /// The gate that must have room for the run which this envelope may start.
    pub(crate) fn gate_before(&self, envelope: &Envelope) -> Option<Subject> {
        let (namespace, name) = (
            &envelope.key.namespace,
            envelope.start()?.workflow.as_ref()?,
        );
        self.catalog()
            .space(namespace)
            .ok()?
            .limits(name)
            .max_pending?;
        Some(Subject {
            namespace: namespace.clone(),
            name: name.clone(),
        })
    }

    pub(crate) async fn submit_through(
        &self,
        gate: Subject,
        mut envelope: Envelope,
    ) -> Result<Ack> {
        let enter =
            |envelope| self.ask_owner(&gate.namespace, &gate.name, Enter(gate.clone(), envelope));
        if envelope.wait == Duration::ZERO {
            return enter(envelope).await;
        }
        // No wait may hold up the gate. So the envelope goes twice, and its receipt leaves the second only the waiting.
        if let Origin::Client(client) = &mut envelope.origin {
            client
                .idempotency_key
                .get_or_insert_with(|| self.random::<u128>().to_string());
        }
        enter(envelope.clone().waiting(Until::Durable, Duration::ZERO)).await?;
        self.deliver(Envelope {
            gate_is_full: true,
            ..envelope
        })
        .await
    }
}
