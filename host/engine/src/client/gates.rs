//! Sets and shows the limits on a workflow's runs.

use reprise_core::catalog::{Edit, WorkflowLimits};
use reprise_core::{Name, Result};
use reprise_store::index::Index;
use reprise_store::lines::LineKind;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::base::Client;
use crate::protocol::ResourceKey;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = WorkflowLimitsStatus)]
pub struct GateView {
    pub workflow: Name,
    pub limits: WorkflowLimits,
    /// How many runs hold a slot.
    pub running: u64,
    /// How many runs wait for a slot.
    pub pending: u64,
    /// How many of those have a key and are due.
    #[serde(skip)]
    pub(crate) in_lines: u64,
}

impl GateView {
    pub(crate) fn free_slots(&self) -> u64 {
        self.limits
            .max_running
            .unwrap_or(u64::MAX)
            .saturating_sub(self.running)
    }

    /// Returns whether a run may be pending because its ancestor holds the slot that it needs.
    pub(crate) fn may_need_loans(&self) -> bool {
        let is_held = [self.limits.max_running, self.limits.max_running_per_key].contains(&Some(0));
        !is_held && (self.free_slots() == 0 || self.limits.max_running_per_key.is_some())
    }

    /// How many more runs may start. Runs that are about to get a free slot do not count as
    /// pending, unless the limit of their keys may keep them from it.
    pub(crate) fn room(&self) -> u64 {
        let usable_slots = match self.limits.max_running_per_key {
            Some(_) => 0,
            None => self.free_slots(),
        };
        self.limits
            .max_pending
            .unwrap_or(u64::MAX)
            .saturating_add(usable_slots)
            .saturating_sub(self.pending)
    }
}

impl Client {
    pub async fn gate(&self, workflow: &ResourceKey) -> Result<GateView> {
        let limits = self
            .catalog()
            .namespace(&workflow.namespace)?
            .workflow(&workflow.name)?
            .limits
            .clone();
        let mut indexes = vec![workflow.running_runs(), workflow.pending_runs()];
        // An old daemon does not know these indexes, and while it lives no run has a key.
        if self.services().peers.are_upgraded() {
            indexes.push(Index::Lines(workflow.lines(LineKind::Runs)));
            indexes.push(workflow.delayed_runs());
        }
        let counts = self.count_entries(indexes).await?;
        Ok(GateView {
            workflow: workflow.name.clone(),
            limits,
            running: counts[0],
            pending: counts[1..].iter().sum(),
            in_lines: counts.get(2).copied().unwrap_or(0),
        })
    }

    pub async fn set_limits(
        &self,
        workflow: &ResourceKey,
        limits: WorkflowLimits,
        by: Option<String>,
    ) -> Result<()> {
        limits.check()?;
        if limits.max_running_per_key.is_some() {
            self.router().wait_for_daemons().await;
            self.services().peers.require_upgraded("limits by key")?;
        }
        let edit = Edit::SetLimits {
            workflow: workflow.name.clone(),
            limits,
        };
        self.edit_catalog(&workflow.namespace, edit, by).await?;
        Ok(())
    }
}
