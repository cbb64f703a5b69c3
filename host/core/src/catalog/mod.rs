//! What operators have set up: the namespaces, each with its workflow versions, limits, queues and
//! schedules.
//!
//! The catalog is the result of a log of [`Edit`]s, which every daemon reads.

mod edit;
mod failure_hooks;
mod mcp_tools;
mod settings;
#[cfg(test)]
mod tests;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::edit::{Edit, Revision};
pub use self::failure_hooks::FailureHooks;
pub use self::mcp_tools::McpToolSettings;
pub use self::settings::{
    Missed, NamespaceSettings, Overlap, QueueOrder, QueueSettings, ScheduleSettings, WorkflowLimits,
};
pub use self::view::{BuildView, NativeView, WorkflowView};
use crate::event::{Start, WorkflowFeatures};
use crate::hint::suggest;
use crate::hook::Hook;
use crate::manifest::{Manifest, Workflow};
use crate::options::{NumberOrText, StartOptions};
use crate::{Digest, Error, Name, Namespace, Result, Time, form, reason, search};

#[derive(Clone, Debug)]
pub struct Catalog {
    /// How many edits have been applied.
    pub revision: u64,
    pub namespaces: BTreeMap<Namespace, NamespaceCatalog>,
}

/// One namespace's part of the catalog.
#[derive(Clone, Debug, Default)]
pub struct NamespaceCatalog {
    pub settings: NamespaceSettings,
    /// Every component that was deployed here, or uploaded for pinned runs.
    pub files: BTreeMap<Digest, Arc<Component>>,
    /// The names of all queries in those components. A call to a handler with any other name is an
    /// update, so the caller need not load the run to find out.
    pub queries: BTreeSet<Name>,
    pub failure_hooks: FailureHooks,
    pub mcp_tools: BTreeMap<Name, McpToolSettings>,
    /// The last deploy under each component name.
    pub components: BTreeMap<Name, Arc<Component>>,
    /// This also has each step, under the name `step:NAME`.
    pub workflows: BTreeMap<Name, RegisteredWorkflow>,
    pub queues: BTreeMap<Name, QueueSettings>,
    pub schedules: BTreeMap<Name, Schedule>,
    pub hooks: BTreeMap<Name, Arc<Hook>>,
    /// Each hook's name, by the digest of its token.
    pub hook_names: BTreeMap<Digest, Name>,
}

#[derive(Debug)]
pub struct Component {
    pub digest: Digest,
    pub manifest: Manifest,
}

#[derive(Clone, Debug)]
pub struct RegisteredWorkflow {
    /// Oldest first.
    pub versions: Vec<Version>,
    pub current: Arc<Component>,
    pub deprecated: bool,
    pub limits: WorkflowLimits,
    /// The workflow has limited its running runs at some time, so runs may still be waiting for a slot.
    pub has_gate: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Version {
    #[serde(rename = "version")]
    pub number: u32,
    pub digest: Digest,
    pub time: Time,
    pub by: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    pub spec: ScheduleSettings,
    /// When the schedule was last changed or unpaused. It has no ticks before this time.
    pub since: Time,
}

impl Default for Catalog {
    fn default() -> Self {
        Self {
            revision: 0,
            namespaces: BTreeMap::from([(Namespace::default(), NamespaceCatalog::default())]),
        }
    }
}

impl Catalog {
    pub fn namespace(&self, namespace: &Namespace) -> Result<&NamespaceCatalog> {
        self.namespaces.get(namespace).ok_or_else(|| {
            Error::not_found(format!(
                "there is no namespace `{namespace}`; create it with `reprise namespace set`"
            ))
        })
    }
}

fn find<'a, T>(items: &'a BTreeMap<Name, T>, what: &str, name: &str) -> Result<&'a T> {
    if let Some(item) = items.get(name) {
        return Ok(item);
    }
    // Names of the form `step:NAME` are suggested only for a name of that form.
    let candidates = items
        .keys()
        .filter(|other| other.contains(':') == name.contains(':'));
    let hint = suggest(name, candidates.map(Name::as_str));
    Err(Error::not_found(format!(
        "there is no {what} `{name}`; {hint}"
    )))
}

impl NamespaceCatalog {
    pub fn component(&self, name: &str) -> Result<&Arc<Component>> {
        find(&self.components, "deployed component", name)
    }

    pub fn workflow(&self, name: &str) -> Result<&RegisteredWorkflow> {
        if self.workflows.is_empty() {
            return Err(Error::not_found(format!(
                "there is no workflow `{name}`; deploy one with `reprise deploy FILE`"
            )));
        }
        find(&self.workflows, "workflow", name)
    }

    pub fn schedule(&self, name: &str) -> Result<&Schedule> {
        find(&self.schedules, "schedule", name)
    }

    pub fn hook(&self, name: &str) -> Result<&Arc<Hook>> {
        find(&self.hooks, "hook", name)
    }

    pub fn file(&self, digest: &str) -> Result<&Arc<Component>> {
        self.files
            .get(digest)
            .ok_or_else(|| Error::not_found(format!("no component here has the digest {digest}")))
    }

    /// Returns the component that has a step. That is the one named by the step's `component`
    /// option, or else the caller's.
    pub fn owner_of_step(
        &self,
        caller: &Digest,
        component: Option<&Name>,
    ) -> Option<&Arc<Component>> {
        match component {
            Some(name) => self.components.get(name),
            None => self.files.get(caller),
        }
    }

    /// Finds a component by the start of its digest, which must be at least [`Digest::short`].
    fn file_by_prefix(&self, prefix: &str) -> Result<&Arc<Component>> {
        let mut matching = self
            .files
            .iter()
            .filter(|(digest, _)| digest.starts_with(prefix) && prefix.starts_with(digest.short()));
        match (matching.next(), matching.next()) {
            (Some((_, component)), None) => Ok(component),
            (Some(_), Some(_)) => Err(Error::invalid(format!(
                "two digests begin with {prefix}; give more digits"
            ))),
            (None, _) => self.file(prefix),
        }
    }

    pub fn version_number(&self, workflow: &str, digest: &Digest) -> Option<u32> {
        self.workflows
            .get(workflow)?
            .versions
            .iter()
            .rfind(|version| version.digest == *digest)
            .map(|version| version.number)
    }

    /// Returns the component of a workflow's given version, or of its current one.
    pub fn version(
        &self,
        workflow: &str,
        version: Option<&NumberOrText>,
    ) -> Result<&Arc<Component>> {
        let Some(version) = version.map(NumberOrText::to_string) else {
            return Ok(&self.workflow(workflow)?.current);
        };
        let Ok(number) = version.parse::<u32>() else {
            return self.file_by_prefix(&version);
        };
        let versions = &self.workflow(workflow)?.versions;
        match versions.iter().find(|version| version.number == number) {
            Some(version) => self.file(&version.digest),
            None => Err(Error::not_found(format!(
                "`{workflow}` has no version {number}; its newest is {}",
                versions.len()
            ))),
        }
    }

    pub fn limits(&self, workflow: &str) -> WorkflowLimits {
        self.workflows
            .get(workflow)
            .map(|registered| registered.limits.clone())
            .unwrap_or_default()
    }

    /// Checks a start against the catalog, and returns how the run would begin.
    pub fn plan_start(&self, options: StartOptions, incarnation: u64, now: Time) -> Result<Start> {
        let name = options.workflow()?;
        let component = self.version(name, options.version.as_ref())?;
        let workflow: &Workflow = component.manifest.workflow(name)?;
        if self
            .workflows
            .get(name)
            .is_some_and(|registered| registered.deprecated)
        {
            return Err(Error::conflict(format!(
                "`{name}` is deprecated; undeprecate it to start new runs"
            ))
            .because(reason::WORKFLOW_DEPRECATED));
        }
        if let Some(schema) = &workflow.form {
            form::validate(schema, &options.input)?;
        }
        let mut features = WorkflowFeatures::from(workflow);
        for (key, value) in &options.attributes {
            search::check_attribute(&workflow.search, key, value)?;
            features.long_values |= search::is_long(&workflow.search, key, value);
        }
        let delay = options.delay.or(options.debounce);
        Ok(Start {
            incarnation,
            workflow: workflow.name.clone(),
            version: component.digest.clone(),
            state: workflow.start.clone(),
            features,
            gated: self.limits(name).has_slots(),
            lender: None,
            pinned: options.pinned || options.version.is_some(),
            start_at: options.start_at.or(delay.map(|delay| now + delay)),
            debounce_until: options.longest_debounce().map(|wait| now + wait),
            input: options.input,
            metadata: options.metadata,
            attributes: options.attributes,
            priority: options.priority,
            key: options.key,
            timeout: options.timeout,
            retries: options.retries,
            retry_final: options.retry_final,
            parent: None,
            in_failure_hook: false,
            retry: None,
        })
    }
}
