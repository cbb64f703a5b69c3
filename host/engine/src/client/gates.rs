//! Sets and shows the limits on a workflow's runs.

use reprise_core::catalog::{Edit, WorkflowLimits};
use reprise_core::{Name, Result};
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
}

impl GateView {
    pub(crate) fn free_slots(&self) -> u64 {
        self.limits
            .max_running
            .unwrap_or(u64::MAX)
            .saturating_sub(self.running)
    }

    /// How many more runs may start. Runs that are about to get a free slot do not count as
    /// pending.
    pub(crate) fn room(&self) -> u64 {
        self.limits
            .max_pending
            .unwrap_or(u64::MAX)
            .saturating_add(self.free_slots())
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
        let counts = self
            .count_entries(vec![workflow.running_runs(), workflow.pending_runs()])
            .await?;
        Ok(GateView {
            workflow: workflow.name.clone(),
            limits,
            running: counts[0],
            pending: counts[1],
        })
    }

    pub async fn set_limits(
        &self,
        workflow: &ResourceKey,
        limits: WorkflowLimits,
        by: Option<String>,
    ) -> Result<()> {
        limits.check()?;
        let edit = Edit::SetLimits {
            workflow: workflow.name.clone(),
            limits,
        };
        self.edit_catalog(&workflow.namespace, edit, by).await?;
        Ok(())
    }
}
