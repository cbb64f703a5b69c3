//! The views of workflows that the API returns.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{NamespaceCatalog, Version, WorkflowLimits};
use crate::manifest::{Handler, SearchType, State, standalone_step};
use crate::options::{NumberOrText, StepOptions};
use crate::schemas::Schemas;
use crate::{BuildId, Digest, Json, Name, Result, RunId};

/// One version of a workflow or step, with its settings and its other versions.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Workflow)]
pub struct WorkflowView {
    /// For a step, this is `step:NAME`.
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
    /// The build id of this version, if its component has native steps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<BuildId>,
    /// Only `GET /v1/workflows/{name}` returns this and `native`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schemas: Option<Schemas>,
    /// Present if any version has native steps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub native: Option<NativeView>,
}

/// Which builds of a workflow have workers, and which ones its open runs need.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = NativeBuilds)]
pub struct NativeView {
    /// The current build, and those that have workers or open runs.
    pub builds: Vec<BuildView>,
    /// True if there are too many open runs to count, so that only the newest were counted.
    pub truncated: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Build)]
pub struct BuildView {
    pub build: BuildId,
    /// The workflow's versions that have this build.
    pub versions: Vec<u32>,
    pub current: bool,
    /// The names of the connected workers.
    pub workers: Vec<Name>,
    /// How many open runs are on this build.
    pub open_runs: u64,
    /// How many of those are pinned, and so can use no other build.
    pub pinned_runs: u64,
    /// The first 20 open runs.
    pub runs: Vec<RunId>,
}

impl NamespaceCatalog {
    /// Returns the given version of a workflow, or its current one.
    pub fn view(&self, name: &str, version: Option<&NumberOrText>) -> Result<WorkflowView> {
        let registered = self.workflow(name)?;
        let component = self.version(name, version)?;
        let workflow = component.manifest.workflow(name)?.clone();
        let step = standalone_step(name)
            .map(|step| component.manifest.step(step))
            .transpose()?;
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
            build: component.manifest.build.clone(),
            schemas: None,
            native: None,
        })
    }
}
