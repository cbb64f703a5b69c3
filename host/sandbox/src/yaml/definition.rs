//! A YAML workflow that has been checked and is ready to run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use reprise_core::manifest::Manifest;
use reprise_core::options::StepOptions;
use reprise_core::{Json, Name};
use serde_saphyr::Location;

use super::document::describe_location;
use super::template::Template;
use crate::StepDependency;

pub struct Definition {
    pub manifest: Manifest,
    /// The initial value of each variable.
    pub variables: BTreeMap<Name, Template>,
    /// The tasks, in the order of the file.
    pub tasks: Vec<Arc<Task>>,
    pub hooks: Hooks,
    pub output: Option<Template>,
    pub names: Names,
}

#[derive(Default)]
pub struct Hooks {
    pub on_success: Option<Arc<Task>>,
    pub on_failure: Option<Arc<Task>>,
}

pub struct Task {
    pub name: Name,
    pub step: Name,
    pub options: StepOptions,
    pub input: Template,
    pub labels: Vec<Name>,
    /// The tasks that must succeed first. They include those whose results the input refers to.
    pub required_tasks: BTreeSet<Name>,
    /// How many tasks with each label must succeed first.
    pub required_labels: BTreeMap<Name, u32>,
    /// The value that each variable must have.
    pub required_variables: BTreeMap<Name, Json>,
    pub hooks: Hooks,
    pub location: Location,
}

/// The names that tasks may refer to.
#[derive(Clone)]
pub struct Names {
    pub default_component: Option<Name>,
    pub tasks: BTreeSet<Name>,
    pub labels: BTreeSet<Name>,
    pub variables: BTreeSet<Name>,
}

impl Definition {
    fn tasks_and_hooks(&self) -> impl Iterator<Item = &Arc<Task>> {
        let task_hooks = self.tasks.iter().flat_map(|task| task.hooks.iter());
        self.tasks.iter().chain(task_hooks).chain(self.hooks.iter())
    }

    /// Names an option that the first release does not have, if a task sets one.
    pub fn new_feature(&self) -> Option<String> {
        self.tasks_and_hooks().find_map(|task| {
            let feature = task.options.new_feature()?;
            Some(format!("{feature}, which task `{}` sets", task.name))
        })
    }

    pub fn step_dependencies(&self) -> Vec<StepDependency> {
        let mut dependencies = Vec::new();
        for task in self.tasks_and_hooks() {
            if let Some(component) = &task.options.component {
                dependencies.push(StepDependency {
                    component: component.clone(),
                    step: task.step.clone(),
                    location: describe_location(task.location),
                });
            }
        }
        dependencies
    }
}

impl Hooks {
    fn iter(&self) -> impl Iterator<Item = &Arc<Task>> {
        self.on_success.iter().chain(&self.on_failure)
    }
}

impl Task {
    /// Returns whether this task requires `other`, by its name or by one of its labels.
    pub fn depends_on(&self, other: &Self) -> bool {
        let is_required = |label| self.required_labels.contains_key(label);
        self.required_tasks.contains(&other.name) || other.labels.iter().any(is_required)
    }
}
