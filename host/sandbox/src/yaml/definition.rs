//! A YAML workflow that has been checked and is ready to run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use reprise_core::callback::CallbackOptions;
use reprise_core::manifest::Manifest;
use reprise_core::options::{AskOptions, KEY_FEATURE, StepOptions};
use reprise_core::{Duration, Json, Name};
use serde_saphyr::Location;

use super::document::describe_location;
use super::template::Template;
use crate::StepDependency;

pub struct Definition {
    pub manifest: Manifest,
    /// The initial value of each variable.
    pub variables: BTreeMap<Name, Template>,
    pub callbacks: BTreeMap<Name, CallbackOptions>,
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
    pub work: Work,
    /// Gives the option `key` when the task starts.
    pub key: Option<Template>,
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

pub enum Work {
    Step {
        step: Name,
        options: Box<StepOptions>,
    },
    Receive {
        channel: Name,
        timeout: Option<Duration>,
    },
    Ask(AskOptions),
}

/// The names that tasks may refer to.
#[derive(Clone)]
pub struct Names {
    pub default_component: Option<Name>,
    pub tasks: BTreeSet<Name>,
    pub labels: BTreeSet<Name>,
    pub variables: BTreeSet<Name>,
    pub callbacks: BTreeSet<Name>,
}

impl Definition {
    fn tasks_and_hooks(&self) -> impl Iterator<Item = &Arc<Task>> {
        let task_hooks = self.tasks.iter().flat_map(|task| task.hooks.iter());
        self.tasks.iter().chain(task_hooks).chain(self.hooks.iter())
    }

    /// Names a part of the workflow that the first release does not have, if there is one.
    pub fn new_feature(&self) -> Option<String> {
        if !self.callbacks.is_empty() {
            return Some("`callbacks` in YAML".into());
        }
        self.tasks_and_hooks().find_map(|task| {
            let feature = match &task.work {
                Work::Step { .. } if task.key.is_some() => KEY_FEATURE,
                Work::Step { options, .. } => options.new_feature()?,
                Work::Receive { .. } => "`receive`",
                Work::Ask(_) => "`ask`",
            };
            Some(format!("{feature}, which task `{}` sets", task.name))
        })
    }

    pub fn step_dependencies(&self) -> Vec<StepDependency> {
        let mut dependencies = Vec::new();
        for task in self.tasks_and_hooks() {
            if let Work::Step { step, options } = &task.work
                && let Some(component) = &options.component
            {
                dependencies.push(StepDependency {
                    component: component.clone(),
                    step: step.clone(),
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
    /// Returns whether the task waits for somebody outside the run.
    pub fn is_wait(&self) -> bool {
        !matches!(self.work, Work::Step { .. })
    }

    /// Returns whether this task requires `other`, by its name or by one of its labels.
    pub fn depends_on(&self, other: &Self) -> bool {
        let is_required = |label| self.required_labels.contains_key(label);
        self.required_tasks.contains(&other.name) || other.labels.iter().any(is_required)
    }
}
