//! Enforces the limits on a workflow's runs.
//!
//! The runs of a limited workflow start as `PENDING`. The workflow's gate admits them while it has
//! free slots.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use reprise_core::catalog::NamespaceCatalog;
use reprise_core::command::Command;
use reprise_core::{ErrorKind, Name, Result, RunKey};
use reprise_store::index::after_priority;
use reprise_store::lines::LineKind;
use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;

use super::loans::Loans;
use super::rotation::{Rotation, Search};
use crate::client::{Client, GateView};
use crate::protocol::{Ack, EnterGate, Envelope, ResourceKey, Scan};
use crate::services::{PartitionScope, retry_transient};

const MAX_ADMITTED_AT_ONCE: u64 = 256;
const MAX_ENTERING: u32 = 1024;
/// How often a gate looks for changes in the partitions of other daemons.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) fn gated_workflows(catalog: &NamespaceCatalog) -> BTreeMap<Name, ()> {
    let gated = catalog
        .workflows
        .iter()
        .filter(|(_, workflow)| workflow.has_gate);
    gated.map(|(name, _)| (name.clone(), ())).collect()
}

/// The gates that one partition owns.
pub(crate) struct Gates {
    client: Client,
    scope: Arc<PartitionScope>,
    gates: parking_lot::Mutex<BTreeMap<ResourceKey, Arc<Gate>>>,
}

struct Gate {
    /// Held from reading the counts until the decision that follows from them is accounted for.
    deciding: Mutex<()>,
    /// A start holds a permit until it is durable. Only then do the counts include it.
    entering: Arc<Semaphore>,
}

impl Default for Gate {
    fn default() -> Self {
        Self {
            deciding: Mutex::default(),
            entering: Arc::new(Semaphore::new(MAX_ENTERING as usize)),
        }
    }
}

impl Gates {
    pub fn new(client: Client, scope: Arc<PartitionScope>) -> Self {
        Self {
            client,
            scope,
            gates: parking_lot::Mutex::default(),
        }
    }

    fn gate(&self, workflow: &ResourceKey) -> Arc<Gate> {
        self.gates
            .lock()
            .entry(workflow.clone())
            .or_default()
            .clone()
    }

    /// Marks on an envelope whether the workflow has room for another run, and delivers it.
    pub async fn enter(&self, request: EnterGate) -> Result<Ack> {
        let EnterGate {
            workflow,
            mut envelope,
        } = request;
        let gate = self.gate(&workflow);
        let deciding = gate.deciding.lock().await;
        let entering = u64::from(MAX_ENTERING) - gate.entering.available_permits() as u64;
        let mut room = self.client.gate(&workflow).await?.room();
        let lender = envelope.origin.lender();
        if (room > 0 || lender.is_some()) && room <= entering {
            // The starts in progress may fill the room. But some may be counted already, or start
            // nothing, so wait for all of them and count again.
            drop(gate.entering.acquire_many(MAX_ENTERING).await);
            room = self.client.gate(&workflow).await?.room();
        }
        // The lender's slot is room for one run.
        if room == 0
            && let Some(lender) = lender
            && self.loans(&workflow).has_no_borrower(lender).await?
        {
            room = 1;
        }
        let mut permit = None;
        if room > 0 {
            permit = gate.entering.clone().acquire_owned().await.ok();
        }
        drop(deciding);

        // Even a full gate delivers the envelope, because it may be a repeat, or its run may exist.
        envelope.must_not_start = room == 0;
        let client = self.client.clone();
        let delivery = async move {
            let _permit = permit;
            client.deliver(envelope).await
        };
        self.scope.run_detached(delivery).await
    }

    /// Admits a workflow's pending runs whenever slots are free, until `stop` is canceled.
    pub async fn admit_runs(self: Arc<Self>, workflow: ResourceKey, stop: CancellationToken) {
        let mut last_lender = None;
        let mut rotation = Rotation::default();
        while !stop.is_cancelled() {
            // Created first, so that a change during the pass is not missed.
            let changed = self.client.services().flow_changed.notified();
            let filled = self.fill_slots(&workflow, &mut last_lender, &mut rotation);
            if let Err(error) = filled.await {
                tracing::debug!(workflow = %workflow.name, %error, "cannot admit runs");
            }
            tokio::time::timeout(POLL_INTERVAL, changed).await.ok();
        }
    }

    fn loans<'a>(&'a self, workflow: &'a ResourceKey) -> Loans<'a> {
        Loans {
            client: &self.client,
            workflow,
        }
    }

    async fn fill_slots(
        &self,
        workflow: &ResourceKey,
        last_lender: &mut Option<Bytes>,
        rotation: &mut Rotation,
    ) -> Result<()> {
        // Only this task hands out slots, so those that are free now stay free.
        let view = self.client.gate(workflow).await?;
        if view.pending == 0 {
            return Ok(());
        }
        let free = view.free_slots().min(view.pending);
        let free = free.min(MAX_ADMITTED_AT_ONCE) as usize;
        // An old daemon knows neither loans nor lines.
        if !self.client.services().peers.are_upgraded() {
            return self.admit_in_order(workflow, free).await;
        }
        if view.may_need_loans() {
            self.admit_borrowers(workflow, &view, last_lender).await?;
        }
        if free == 0 {
            return Ok(());
        }
        if view.limits.max_running_per_key.is_some() || view.in_lines > 0 {
            return self.admit_by_turns(workflow, rotation).await;
        }
        self.admit_in_order(workflow, free).await
    }

    async fn admit_borrowers(
        &self,
        workflow: &ResourceKey,
        view: &GateView,
        last_lender: &mut Option<Bytes>,
    ) -> Result<()> {
        // The search loads runs, so starts do not wait for it.
        let max_per_key = view.limits.max_running_per_key;
        let borrowers = self
            .loans(workflow)
            .next_loans(max_per_key, last_lender)
            .await?;
        if borrowers.is_empty() {
            return Ok(());
        }
        let gate = self.gate(workflow);
        let _deciding = gate.deciding.lock().await;
        if self.has_same_limits(workflow, view)? {
            join_all(borrowers.iter().map(|run| self.admit(run, Command::Admit))).await;
        }
        Ok(())
    }

    fn has_same_limits(&self, workflow: &ResourceKey, view: &GateView) -> Result<bool> {
        let catalog = self.client.catalog();
        Ok(catalog
            .namespace(&workflow.namespace)?
            .limits(&workflow.name)
            == view.limits)
    }

    async fn admit_by_turns(&self, workflow: &ResourceKey, rotation: &mut Rotation) -> Result<()> {
        // Borrowers may have taken slots since the last count.
        let view = self.client.gate(workflow).await?;
        let free = view.free_slots().min(view.pending);
        if free == 0 {
            return Ok(());
        }
        let search = Search {
            client: &self.client,
            lines: workflow.lines(LineKind::Runs),
            wanted: free.min(MAX_ADMITTED_AT_ONCE) as usize,
            max_per_key: view.limits.max_running_per_key,
            rates: None,
            claiming: &BTreeSet::new(),
        };
        // The search may be long, so starts do not wait for it.
        let chosen = rotation.next(search).await?;
        let gate = self.gate(workflow);
        let _deciding = gate.deciding.lock().await;
        if !self.has_same_limits(workflow, &view)? {
            return Ok(());
        }
        let mut admissions = Vec::new();
        for next in &chosen {
            rotation.record_turn(next);
            let command = Command::AdmitWithKey(next.candidate.key.clone());
            admissions.push(self.admit(&next.candidate.run, command));
        }
        let results = join_all(admissions).await;
        for (next, result) in chosen.into_iter().zip(results) {
            if result.is_err_and(|error| error.kind == ErrorKind::Corrupt) {
                rotation.skip_damaged(next.candidate);
            }
        }
        Ok(())
    }

    /// Admits up to `free` of the runs that have no key.
    async fn admit_in_order(&self, workflow: &ResourceKey, mut free: usize) -> Result<()> {
        let gate = self.gate(workflow);
        let _deciding = gate.deciding.lock().await;
        let mut after: Option<Bytes> = None;
        while free > 0 {
            let scan = Scan {
                indexes: vec![workflow.pending_runs()],
                after,
                limit: free,
            };
            let mut pending = self.client.scan(scan).await?;
            let Some(last) = pending.last() else { break };
            after = Some(last.position.clone());

            // Runs of one priority are sorted by start time. So when one is not due yet, the scan
            // skips the rest of that priority.
            let now = self.client.services().now();
            if let Some(not_due) = pending.iter().position(|run| run.time > now) {
                after = Some(after_priority(&pending[not_due]));
                pending.truncate(not_due);
            }
            let admissions = pending
                .iter()
                .map(|item| self.admit(&item.run, Command::Admit));
            let admitted = join_all(admissions).await;
            free -= admitted.into_iter().filter(Result::is_ok).count();
        }
        Ok(())
    }

    /// Succeeds if the run may have taken a slot.
    async fn admit(&self, run: &RunKey, command: Command) -> Result<()> {
        let admit = || async {
            self.scope.check_lease()?;
            self.client
                .deliver(Envelope::new(run.clone(), command.clone()))
                .await
        };
        match retry_transient(admit).await {
            Ok(_) => Ok(()),
            // An earlier try may have admitted the run, and its response was lost.
            Err(error) if error.kind == ErrorKind::Conflict => Ok(()),
            Err(error) => {
                tracing::debug!(%run, %error, "cannot admit a run");
                Err(error)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use reprise_core::catalog::Edit;
    use reprise_core::{Status, json};

    use super::*;
    use crate::testing::{go, resource, run_key, serve_partition, start};

    async fn limited(limits: &str) -> Client {
        let client = serve_partition().await;
        // For a limit by key, `set_limits` waits for a list of daemons, which these tests lack.
        let workflow = resource("waits");
        let edit = Edit::SetLimits {
            workflow: workflow.name,
            limits: json::decode(limits).unwrap(),
        };
        let edited = client.edit_catalog(&workflow.namespace, edit, None);
        edited.await.unwrap();
        client
    }

    /// Tokio's time is paused, so the sleep ends only when the gate has done all that it can.
    async fn statuses<const N: usize>(client: &Client, ids: [&str; N]) -> Vec<Status> {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let mut statuses = Vec::new();
        for id in ids {
            statuses.push(client.load(&run_key(id)).await.unwrap().status());
        }
        statuses
    }

    #[tokio::test(start_paused = true)]
    async fn a_free_slot_goes_to_the_most_urgent_run_that_is_due() {
        use Status::{Pending, Running, Successful};
        let client = limited(r#"{"max_running": 1}"#).await;
        client
            .submit(start("first", r#"{"workflow": "waits"}"#))
            .await
            .unwrap();
        assert_eq!(statuses(&client, ["first"]).await, [Running]);
        for (id, options) in [
            ("usual", r#"{"workflow": "waits"}"#),
            ("urgent", r#"{"workflow": "waits", "priority": 1}"#),
            (
                "not-due",
                r#"{"workflow": "waits", "priority": 2, "delay": "1h"}"#,
            ),
        ] {
            client.submit(start(id, options)).await.unwrap();
        }
        let ids = ["first", "usual", "urgent", "not-due"];
        assert_eq!(
            statuses(&client, ids).await,
            [Running, Pending, Pending, Pending]
        );
        client.submit(go("first")).await.unwrap();
        assert_eq!(
            statuses(&client, ids).await,
            [Successful, Pending, Running, Pending]
        );
    }

    async fn start_with_key(client: &Client, id: &str, key: &str) {
        let options = format!(r#"{{"workflow": "waits", "key": "{key}"}}"#);
        client.submit(start(id, &options)).await.unwrap();
    }

    #[tokio::test(start_paused = true)]
    async fn a_round_ends_although_ever_higher_keys_arrive() {
        use Status::{Pending, Running};
        let client = limited(r#"{"max_running": 1}"#).await;
        start_with_key(&client, "first", "k1").await;
        assert_eq!(statuses(&client, ["first"]).await, [Running]);
        start_with_key(&client, "low", "a").await;
        start_with_key(&client, "high", "k2").await;
        client.submit(go("first")).await.unwrap();
        assert_eq!(statuses(&client, ["low", "high"]).await, [Running, Pending]);

        // The new round has begun after `high` came, and before these.
        start_with_key(&client, "lower", "A").await;
        start_with_key(&client, "higher", "k3").await;
        for (closes, next) in [("low", "high"), ("high", "lower"), ("lower", "higher")] {
            client.submit(go(closes)).await.unwrap();
            assert_eq!(statuses(&client, [next]).await, [Running], "{next}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_damaged_run_is_passed_over_for_a_while_and_uses_no_room_of_its_key() {
        let client = limited(r#"{"max_running": 0}"#).await;
        start_with_key(&client, "a1", "a").await;
        start_with_key(&client, "a2", "a").await;
        let head = async |rotation: &mut Rotation| {
            let search = Search {
                client: &client,
                lines: resource("waits").lines(LineKind::Runs),
                wanted: 1,
                max_per_key: Some(1),
                rates: None,
                claiming: &BTreeSet::new(),
            };
            rotation.next(search).await.unwrap().remove(0).candidate
        };
        let mut rotation = Rotation::default();
        let damaged = head(&mut rotation).await;
        rotation.skip_damaged(damaged);
        assert_eq!(head(&mut rotation).await.run, run_key("a2"));
        tokio::time::sleep(Duration::from_secs(61)).await;
        assert_eq!(head(&mut rotation).await.run, run_key("a1"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_run_lends_the_room_of_its_key_through_other_keys_to_one_descendant() {
        use Status::{Pending, Running};
        let client = limited(r#"{"max_running_per_key": 1}"#).await;
        let tree = r#"{"workflow": "waits", "key": "a", "input": {"children": [
            [{"id": "b1", "key": "b1"}, {"children": [[{"id": "c1", "key": "a"}, null]]}],
            [{"id": "b2", "key": "b2"}, {"children": [[{"id": "c2", "key": "a"}, null]]}]
        ]}}"#;
        client.submit(start("top", tree)).await.unwrap();
        let both = statuses(&client, ["c1", "c2"]).await;
        assert!(
            both.contains(&Running) && both.contains(&Pending),
            "{both:?}"
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_borrower_whose_key_is_full_does_not_hold_up_its_sibling() {
        use Status::{Pending, Running};
        let client = limited(r#"{"max_running_per_key": 1}"#).await;
        start_with_key(&client, "other", "b").await;
        assert_eq!(statuses(&client, ["other"]).await, [Running]);
        let tree = r#"{"workflow": "waits", "key": "a", "input": {"children": [
            [{"id": "c1", "key": "b"}, null], [{"id": "c2", "key": "a"}, null]
        ]}}"#;
        client.submit(start("top", tree)).await.unwrap();
        assert_eq!(statuses(&client, ["c1", "c2"]).await, [Pending, Running]);
    }

    #[tokio::test(start_paused = true)]
    async fn concurrent_starts_never_exceed_the_room() {
        let client = limited(r#"{"max_running": 2, "max_pending": 3}"#).await;
        let starts =
            (0..20).map(|id| client.submit(start(&id.to_string(), r#"{"workflow": "waits"}"#)));
        let results = join_all(starts).await;
        let refusals: Vec<_> = results
            .into_iter()
            .filter_map(Result::err)
            .map(|error| error.kind)
            .collect();
        assert_eq!(refusals, [ErrorKind::Overloaded; 15]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_full_gate_accepts_a_repeated_start() {
        let client = limited(r#"{"max_running": 1, "max_pending": 0}"#).await;
        let submit = |id| client.submit(start(id, r#"{"workflow": "waits"}"#));
        submit("a").await.unwrap();
        assert_eq!(submit("b").await.unwrap_err().kind, ErrorKind::Overloaded);
        submit("a").await.unwrap();
    }

    #[tokio::test(start_paused = true)]
    async fn a_full_gate_lets_an_open_run_be_replaced() {
        let client = limited(r#"{"max_running": 1, "max_pending": 0}"#).await;
        let options = r#"{"workflow": "waits", "if_exists": "cancel_and_replace"}"#;
        for _ in 0..2 {
            client.submit(start("a", options)).await.unwrap();
            assert_eq!(statuses(&client, ["a"]).await, [Status::Running]);
        }
    }
}
