//! Changes to the catalog.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::mcp_tools::McpToolSettings;
use super::{
    Catalog, Component, NamespaceCatalog, NamespaceSettings, QueueSettings, RegisteredWorkflow,
    Schedule, ScheduleSettings, Version, WorkflowLimits,
};
use crate::hook::Hook;
use crate::manifest::{HandlerKind, Manifest, standalone_step};
use crate::options::NumberOrText;
use crate::{Digest, Error, Name, Namespace, Result, Time, reason};

/// An entry in the catalog's log.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Revision {
    pub namespace: Namespace,
    pub edit: Edit,
    pub time: Time,
    pub by: Option<String>,
}

/// Making an edit twice is the same as making it once, so a retry is safe.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Edit {
    SetNamespace(NamespaceSettings),
    /// Makes a component available to pinned runs, and changes no workflow's version.
    Upload {
        digest: Digest,
        manifest: Manifest,
    },
    /// Makes a component's workflows current. With `replace`, it may take over the workflows of
    /// another component.
    Deploy {
        digest: Digest,
        manifest: Manifest,
        replace: bool,
    },
    /// Makes an earlier version the current one.
    RollBack {
        workflow: Name,
        version: u32,
    },
    Deprecate {
        workflow: Name,
        deprecated: bool,
    },
    SetLimits {
        workflow: Name,
        limits: WorkflowLimits,
    },
    /// With no `workflow`, this sets the namespace's hook. With no `hook`, there is none.
    SetFailureHook {
        workflow: Option<Name>,
        hook: Option<Name>,
    },
    DeleteFailureHook {
        workflow: Option<Name>,
    },
    SetMcpTool {
        name: Name,
        settings: McpToolSettings,
    },
    DeleteMcpTool {
        name: Name,
    },
    SetQueue {
        queue: Name,
        settings: QueueSettings,
    },
    SetSchedule {
        name: Name,
        spec: Box<ScheduleSettings>,
    },
    PauseSchedule {
        name: Name,
        paused: bool,
    },
    DeleteSchedule {
        name: Name,
    },
    /// A hook that exists keeps its token.
    SetHook {
        name: Name,
        hook: Box<Hook>,
    },
    DeleteHook {
        name: Name,
    },
}

impl Catalog {
    /// Returns whether the revision changed anything. After an error the catalog is unchanged.
    ///
    /// A daemon applies the whole log again each time it starts. So a new rule belongs in the code
    /// that creates an edit, and never here, where it could refuse an edit that is already stored.
    pub fn apply(&mut self, revision: &Revision) -> Result<bool> {
        let creates_namespace = matches!(revision.edit, Edit::SetNamespace(_))
            && !self.namespaces.contains_key(&revision.namespace);
        if !creates_namespace {
            self.namespace(&revision.namespace)?;
        }
        let namespace = self
            .namespaces
            .entry(revision.namespace.clone())
            .or_default();
        let changed = namespace.apply(revision)?;
        self.revision += 1;
        Ok(changed || creates_namespace)
    }
}

/// Returns whether the value changed.
fn assign<T: PartialEq + Clone>(target: &mut T, value: &T) -> bool {
    let changed = target != value;
    target.clone_from(value);
    changed
}

impl NamespaceCatalog {
    /// Returns whether anything changed.
    fn apply(&mut self, revision: &Revision) -> Result<bool> {
        Ok(match &revision.edit {
            Edit::SetNamespace(settings) => assign(&mut self.settings, settings),
            Edit::Upload { digest, manifest } => {
                let is_new = !self.files.contains_key(digest);
                self.add_file(digest, manifest);
                is_new
            }
            Edit::Deploy {
                digest,
                manifest,
                replace,
            } => {
                if !replace {
                    self.check_owner(manifest)?;
                }
                let component = self.add_file(digest, manifest);
                self.deploy(&component, revision)
            }
            Edit::RollBack { workflow, version } => {
                let version = NumberOrText::Number(*version);
                let component = self.version(workflow, Some(&version))?.clone();
                self.workflow_mut(workflow)?.set_current(&component)
            }
            Edit::Deprecate {
                workflow,
                deprecated,
            } => assign(&mut self.workflow_mut(workflow)?.deprecated, deprecated),
            Edit::SetLimits { workflow, limits } => {
                let registered = self.workflow_mut(workflow)?;
                registered.has_gate |= limits.has_slots();
                assign(&mut registered.limits, limits)
            }
            Edit::SetFailureHook { workflow, hook } => self.failure_hooks.set(workflow, hook),
            Edit::DeleteFailureHook { workflow } => self.failure_hooks.delete(workflow),
            Edit::SetMcpTool { name, settings } => {
                let previous = self.mcp_tools.insert(name.clone(), settings.clone());
                previous.as_ref() != Some(settings)
            }
            Edit::DeleteMcpTool { name } => self.mcp_tools.remove(name).is_some(),
            Edit::SetQueue { queue, settings } => {
                let previous = self.queues.insert(queue.clone(), settings.clone());
                previous.as_ref() != Some(settings)
            }
            Edit::SetSchedule { name, spec } => {
                self.set_schedule(name, (**spec).clone(), revision.time)
            }
            Edit::PauseSchedule { name, paused } => {
                let spec = ScheduleSettings {
                    paused: *paused,
                    ..self.schedule(name)?.spec.clone()
                };
                self.set_schedule(name, spec, revision.time)
            }
            Edit::DeleteSchedule { name } => self.schedules.remove(name).is_some(),
            Edit::SetHook { name, hook } => self.set_hook(name, (**hook).clone()),
            Edit::DeleteHook { name } => {
                self.hook_names.retain(|_, other| other != name);
                self.hooks.remove(name).is_some()
            }
        })
    }

    /// Returns whether the schedule changed. An unchanged schedule keeps its `since`.
    fn set_schedule(&mut self, name: &Name, spec: ScheduleSettings, since: Time) -> bool {
        if self
            .schedules
            .get(name)
            .is_some_and(|schedule| schedule.spec == spec)
        {
            return false;
        }
        self.schedules
            .insert(name.clone(), Schedule { spec, since });
        true
    }

    /// Returns whether the hook changed.
    fn set_hook(&mut self, name: &Name, mut hook: Hook) -> bool {
        if let Some(old) = self.hooks.get(name) {
            if old.settings == hook.settings {
                return false;
            }
            hook.token = old.token.clone();
        }
        self.hook_names.insert(hook.token_digest(), name.clone());
        self.hooks.insert(name.clone(), Arc::new(hook));
        true
    }

    fn workflow_mut(&mut self, name: &Name) -> Result<&mut RegisteredWorkflow> {
        // This lookup gives the better error, with a hint.
        self.workflow(name)?;
        self.workflows
            .get_mut(name)
            .ok_or_else(|| Error::not_found(format!("there is no workflow `{name}`")))
    }

    fn add_file(&mut self, digest: &Digest, manifest: &Manifest) -> Arc<Component> {
        for workflow in &manifest.workflows {
            for handler in &workflow.handlers {
                if handler.kind == HandlerKind::Query {
                    self.queries.insert(handler.name.clone());
                }
            }
        }
        let component = self.files.entry(digest.clone()).or_insert_with(|| {
            Arc::new(Component {
                digest: digest.clone(),
                manifest: manifest.clone().with_standalone_steps(),
            })
        });
        component.clone()
    }

    /// Refuses a component if one of its workflows belongs to a component with another name.
    pub fn check_owner(&self, manifest: &Manifest) -> Result<()> {
        for workflow in &manifest.workflows {
            let name = &workflow.name;
            // Several components may have steps with the same name.
            if standalone_step(name).is_some() {
                continue;
            }
            let Some(registered) = self.workflows.get(name) else {
                continue;
            };
            let owner = &registered.current.manifest.name;
            if *owner != manifest.name {
                return Err(Error::conflict(format!(
                    "workflow `{name}` belongs to component `{owner}`; deploy with --replace to \
                     take it over"
                ))
                .because(reason::WORKFLOW_TAKEN));
            }
        }
        Ok(())
    }

    /// Returns whether anything changed.
    fn deploy(&mut self, component: &Arc<Component>, revision: &Revision) -> bool {
        let name = component.manifest.name.clone();
        let previous = self.components.insert(name, component.clone());
        let mut changed = previous.is_none_or(|previous| previous.digest != component.digest);
        for workflow in &component.manifest.workflows {
            let registered = self
                .workflows
                .entry(workflow.name.clone())
                .or_insert_with(|| RegisteredWorkflow::new(component.clone()));
            changed |= registered.set_current(component);
            registered.add_version_if_new(&component.digest, revision);
        }
        changed
    }
}

impl RegisteredWorkflow {
    fn new(current: Arc<Component>) -> Self {
        Self {
            versions: Vec::new(),
            current,
            deprecated: false,
            limits: WorkflowLimits::default(),
            has_gate: false,
        }
    }

    /// Returns whether the current version changed.
    fn set_current(&mut self, component: &Arc<Component>) -> bool {
        let changed = self.current.digest != component.digest;
        self.current = component.clone();
        changed
    }

    fn add_version_if_new(&mut self, digest: &Digest, revision: &Revision) {
        if self
            .versions
            .iter()
            .any(|version| version.digest == *digest)
        {
            return;
        }
        self.versions.push(Version {
            number: self.versions.len() as u32 + 1,
            digest: digest.clone(),
            time: revision.time,
            by: revision.by.clone(),
        });
    }
}
