//! Changes to the catalog.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Catalog, Component, NamespaceCatalog, NamespaceSettings, QueueSettings, RegisteredWorkflow,
    Schedule, ScheduleSettings, Version, WorkflowLimits,
};
use crate::manifest::{HandlerKind, Manifest, standalone_step};
use crate::options::NumberOrText;
use crate::{Digest, Error, Name, Namespace, Result, Time};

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
    /// With `replace`, it may take over the workflows of another component.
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
}

impl Catalog {
    /// Says whether the revision changed anything. On an error the catalog is as it was.
    ///
    /// Each start applies the whole log again, so a new rule belongs where an edit is made, and never here.
    pub fn apply(&mut self, revision: &Revision) -> Result<bool> {
        let is_new = matches!(revision.edit, Edit::SetNamespace(_))
            && self.namespace(&revision.namespace).is_err();
        if !is_new {
            self.namespace(&revision.namespace)?;
        }
        let changed = self
            .namespaces
            .entry(revision.namespace.clone())
            .or_default()
            .apply(revision)?;
        self.revision += 1;
        Ok(changed || is_new)
    }
}

/// True if the value is another.
fn set<T: PartialEq + Clone>(place: &mut T, value: &T) -> bool {
    std::mem::replace(place, value.clone()) != *value
}

impl NamespaceCatalog {
    fn apply(&mut self, revision: &Revision) -> Result<bool> {
        Ok(match &revision.edit {
            Edit::SetNamespace(settings) => set(&mut self.settings, settings),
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
                let component = self
                    .version(workflow, Some(&NumberOrText::Number(*version)))?
                    .clone();
                std::mem::replace(&mut self.registered(workflow)?.current, component.clone()).digest
                    != component.digest
            }
            Edit::Deprecate {
                workflow,
                deprecated,
            } => set(&mut self.registered(workflow)?.deprecated, deprecated),
            Edit::SetLimits { workflow, limits } => {
                let registered = self.registered(workflow)?;
                registered.has_gate |= limits.max_running.is_some();
                set(&mut registered.limits, limits)
            }
            Edit::SetQueue { queue, settings } => {
                self.queues.insert(queue.clone(), settings.clone()).as_ref() != Some(settings)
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
        })
    }

    fn set_schedule(&mut self, name: &Name, spec: ScheduleSettings, since: Time) -> bool {
        let is_new = self
            .schedules
            .get(name)
            .is_none_or(|schedule| schedule.spec != spec);
        if is_new {
            self.schedules
                .insert(name.clone(), Schedule { spec, since });
        }
        is_new
    }

    fn registered(&mut self, workflow: &Name) -> Result<&mut RegisteredWorkflow> {
        self.workflow(workflow)?;
        self.workflows
            .get_mut(workflow)
            .ok_or_else(|| Error::not_found(format!("there is no workflow `{workflow}`")))
    }

    fn add_file(&mut self, digest: &Digest, manifest: &Manifest) -> Arc<Component> {
        let handlers = manifest
            .workflows
            .iter()
            .flat_map(|workflow| &workflow.handlers);
        self.queries.extend(
            handlers
                .filter(|handler| handler.kind == HandlerKind::Query)
                .map(|query| query.name.clone()),
        );
        let component = || {
            Arc::new(Component {
                digest: digest.clone(),
                manifest: manifest.clone().with_standalone_steps(),
            })
        };
        self.files
            .entry(digest.clone())
            .or_insert_with(component)
            .clone()
    }

    /// Refuses a component that has a workflow of another's.
    pub fn check_owner(&self, manifest: &Manifest) -> Result<()> {
        for workflow in manifest
            .workflows
            .iter()
            .filter(|workflow| standalone_step(&workflow.name).is_none())
        {
            let owner = self
                .workflows
                .get(&workflow.name)
                .map(|registered| &registered.current.manifest.name);
            if let Some(owner) = owner.filter(|owner| **owner != manifest.name) {
                let name = &workflow.name;
                return Err(Error::conflict(format!(
                    "workflow `{name}` belongs to component `{owner}`; deploy with --replace to take it over"
                )));
            }
        }
        Ok(())
    }

    fn deploy(&mut self, component: &Arc<Component>, revision: &Revision) -> bool {
        let is_other = |other: Option<&Arc<Component>>| {
            other.is_none_or(|other| other.digest != component.digest)
        };
        let mut changed = is_other(
            self.components
                .insert(component.manifest.name.clone(), component.clone())
                .as_ref(),
        );
        for workflow in &component.manifest.workflows {
            let registered = self
                .workflows
                .entry(workflow.name.clone())
                .or_insert_with(|| RegisteredWorkflow {
                    versions: Vec::new(),
                    current: component.clone(),
                    deprecated: false,
                    limits: WorkflowLimits::default(),
                    has_gate: false,
                });
            changed |= is_other(Some(&std::mem::replace(
                &mut registered.current,
                component.clone(),
            )));
            if registered
                .versions
                .iter()
                .all(|version| version.digest != component.digest)
            {
                let (number, digest) = (
                    registered.versions.len() as u32 + 1,
                    component.digest.clone(),
                );
                registered.versions.push(Version {
                    number,
                    digest,
                    time: revision.time,
                    by: revision.by.clone(),
                });
            }
        }
        changed
    }
}
