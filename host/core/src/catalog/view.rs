//! What clients are shown of the registry.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Space, Version, WorkflowLimits};
use crate::manifest::{Handler, SearchType, State, lone_step};
use crate::options::{NumberOrText, StepOptions};
use crate::{Digest, Json, Name, Result};

/// One version of a workflow or step, and how the registry stands for it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Workflow)]
pub struct WorkflowView {
    /// A step's is `step:NAME`.
    pub name: Name,
    pub description: Option<String>,
    pub component: Name,
    /// The version that is shown. Null for a file that was never deployed.
    pub version: Option<u32>,
    pub digest: Digest,
    /// Whether this is the version on which new runs start.
    pub current: bool,
    pub deprecated: bool,
    pub limits: WorkflowLimits,
    /// Oldest first.
    pub versions: Vec<Version>,
    /// A JSON Schema for the input.
    pub form: Option<Json>,
    pub start: Name,
    pub states: Vec<State>,
    pub handlers: Vec<Handler>,
    /// The searchable attributes.
    pub search: BTreeMap<Name, SearchType>,
    /// A step's default options.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub options: Option<StepOptions>,
}

impl Space {
    /// The given version of a workflow, or its current one.
    pub fn view(&self, name: &str, version: Option<&NumberOrText>) -> Result<WorkflowView> {
        let (registered, component) = (self.workflow(name)?, self.version(name, version)?);
        let workflow = component.manifest.workflow(name)?.clone();
        let step = lone_step(name).map(|step| component.manifest.step(step)).transpose()?;
        Ok(WorkflowView {
            name: workflow.name,
            description: workflow.description,
            component: component.manifest.name.clone(),
            version: self.version_number(name, &component.digest),
            digest: component.digest.clone(),
            current: component.digest == registered.current.digest,
            deprecated: registered.deprecated,
            limits: registered.limits.clone(),
            versions: registered.versions.clone(),
            form: workflow.form,
            start: workflow.start,
            states: workflow.states,
            handlers: workflow.handlers,
            search: workflow.search,
            options: step.map(|step| step.options.clone()),
        })
    }
}
