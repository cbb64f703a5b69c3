//! A YAML workflow, checked and ready to run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use reprise_core::hint::suggest;
use reprise_core::manifest::{Manifest, State, Workflow};
use reprise_core::options::StepOptions;
use reprise_core::{Error, Json, Limits, Name, Result};
use serde_saphyr::{Location, Spanned};

use super::document::{self, Document, Tasks, fault, place};
use super::template::{Root, Template};
use crate::StepDependency;

/// With the tasks that results add. Each turn looks at every task that waits.
const MOST_TASKS: usize = 2000;

pub struct Flow {
    pub manifest: Manifest,
    pub variables: Vec<(Name, Template)>,
    /// In the order of the file.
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
    /// With the tasks whose results are in its input.
    pub after_tasks: BTreeSet<Name>,
    pub after_labels: Vec<(Name, u32)>,
    pub after_variables: Vec<(Name, Json)>,
    pub hooks: Hooks,
    location: Location,
}

/// What tasks may refer to.
#[derive(Clone)]
pub struct Names {
    component: Option<Name>,
    tasks: BTreeSet<Name>,
    labels: BTreeSet<Name>,
    variables: BTreeSet<Name>,
}

fn known(names: &BTreeSet<Name>, what: &str, name: &Name, location: Location) -> Result<Name> {
    let hint = || suggest(name, names.iter().map(Name::as_str));
    names.get(name).cloned().ok_or_else(|| {
        fault(
            location,
            format_args!("there is no {what} `{name}`; {}", hint()),
        )
    })
}

impl Flow {
    pub fn compile(source: &str, limits: &Limits) -> Result<Self> {
        let document: Document = document::parse(source)?;
        let mut names = Names {
            component: document.component,
            tasks: BTreeSet::new(),
            labels: document.labels.into_iter().collect(),
            variables: BTreeSet::new(),
        };
        // A first value can use only the input.
        let variables = document
            .variables
            .iter()
            .map(|(name, value)| Ok((name.clone(), names.template(value, source)?)));
        let variables = variables.collect::<Result<_>>()?;
        names.variables.extend(document.variables.keys().cloned());
        let tasks = names.add_tasks(&document.tasks, source, limits)?;
        let hooks = names.hooks(
            "",
            [document.on_success.as_ref(), document.on_failure.as_ref()],
            source,
            limits,
        )?;
        let output = document
            .output
            .map(|output| names.template(&output, source))
            .transpose()?;
        let workflow = Workflow {
            description: document.description,
            form: document
                .form
                .map(|form| Template::constant(&form, source))
                .transpose()?,
            tasks: tasks.iter().map(|task| task.drawn_among(&tasks)).collect(),
            ..Workflow::plain(document.name.clone())
        };
        let manifest = Manifest {
            name: document.name,
            workflows: vec![workflow],
            steps: Vec::new(),
            build: None,
        };
        Ok(Self {
            manifest,
            variables,
            tasks,
            hooks,
            output,
            names,
        })
    }

    pub fn step_dependencies(&self) -> Vec<StepDependency> {
        let hooks = self
            .tasks
            .iter()
            .map(|task| &task.hooks)
            .chain([&self.hooks]);
        let tasks = self
            .tasks
            .iter()
            .chain(hooks.flat_map(|hooks| hooks.on_success.iter().chain(&hooks.on_failure)));
        let need = |task: &Arc<Task>| {
            Some(StepDependency {
                component: task.options.component.clone()?,
                step: task.step.clone(),
                location: place(task.location),
            })
        };
        tasks.filter_map(need).collect()
    }
}

impl Task {
    fn drawn_among(&self, tasks: &[Arc<Self>]) -> State {
        let counts_on = |other: &Self| {
            other
                .after_labels
                .iter()
                .any(|(label, _)| self.labels.contains(label))
        };
        let next = tasks
            .iter()
            .filter(|other| other.after_tasks.contains(&self.name) || counts_on(other));
        State {
            next: next.map(|other| other.name.clone()).collect(),
            ..State::named(self.name.clone())
        }
    }
}

impl Names {
    /// Checks more tasks against those that there are. `source` is the text that they were parsed from.
    pub fn add_tasks(
        &mut self,
        written: &Tasks,
        source: &str,
        limits: &Limits,
    ) -> Result<Vec<Arc<Task>>> {
        if self.tasks.len() + written.len() > MOST_TASKS {
            return Err(Error::invalid(format!(
                "a YAML workflow has at most {MOST_TASKS} tasks; split it, or write code"
            )));
        }
        for (name, task) in written {
            if name.contains('.') || !self.tasks.insert(name.clone()) {
                return Err(fault(
                    task.referenced,
                    format_args!("rename the task `{name}`: a name is new, and has no dot"),
                ));
            }
            self.labels.extend(task.value.labels.iter().cloned());
        }
        let tasks = written
            .iter()
            .map(|(name, task)| self.task(name.clone(), task, source, limits).map(Arc::new));
        let mut tasks = tasks.collect::<Result<Vec<_>>>()?;
        tasks.sort_by_key(|task| (task.location.line(), task.location.column()));
        check_acyclic(&tasks).map(|()| tasks)
    }

    pub fn check_variable(&self, name: &Name) -> Result<()> {
        let undeclared = || {
            Error::invalid(format!(
                "there is no variable `{name}`; declare it under `variables`"
            ))
        };
        self.variables.get(name).map(drop).ok_or_else(undeclared)
    }

    fn task(
        &self,
        name: Name,
        written: &Spanned<document::Task>,
        source: &str,
        limits: &Limits,
    ) -> Result<Task> {
        let (task, location) = (&written.value, written.value.step.referenced);
        let component = task
            .component
            .clone()
            .or_else(|| self.component.clone().filter(|_| task.queue.is_none()));
        if component.is_none() && task.queue.is_none() {
            return Err(fault(
                location,
                format_args!("say which `component` or `queue` has the step of `{name}`"),
            ));
        }
        let options = StepOptions {
            name: Some(name.clone()),
            component,
            queue: task.queue.clone(),
            timeout: task.timeout,
            total_timeout: task.total_timeout,
            queue_timeout: task.queue_timeout,
            heartbeat_timeout: task.heartbeat_timeout,
            retries: task.retries,
            retry_for: task.retry_for,
            retry_delay: task.retry_delay,
            retry_factor: task.retry_factor,
            retry_max_delay: task.retry_max_delay,
            metadata: task
                .metadata
                .as_ref()
                .map(|metadata| Template::constant(metadata, source))
                .transpose()?,
            ..StepOptions::default()
        };
        options
            .check(limits)
            .map_err(|error| fault(location, error))?;
        let input = task
            .input
            .as_ref()
            .map_or(Ok(Template::Plain(Json::null())), |input| {
                self.template(input, source)
            })?;
        let requires = &task.requires;
        let required = requires
            .tasks
            .iter()
            .map(|other| known(&self.tasks, "task", &other.value, other.referenced));
        let used = input
            .references()
            .into_iter()
            .filter_map(|reference| match &reference.root {
                Root::Result(other) => Some(Ok(other.clone())),
                _ => None,
            });
        let labels = requires.labels.iter().map(|(label, count)| {
            Ok((
                known(&self.labels, "label", label, count.referenced)?,
                count.value,
            ))
        });
        let variables = requires.variables.iter().map(|(variable, value)| {
            Ok((
                known(&self.variables, "variable", variable, value.referenced)?,
                Template::constant(value, source)?,
            ))
        });
        Ok(Task {
            after_tasks: required.chain(used).collect::<Result<_>>()?,
            after_labels: labels.collect::<Result<_>>()?,
            after_variables: variables.collect::<Result<_>>()?,
            hooks: self.hooks(
                &format!("{name}."),
                [task.on_success.as_deref(), task.on_failure.as_deref()],
                source,
                limits,
            )?,
            step: task.step.value.clone(),
            labels: task.labels.clone(),
            name,
            options,
            input,
            location,
        })
    }

    fn hooks(
        &self,
        prefix: &str,
        written: [Option<&Spanned<document::Task>>; 2],
        source: &str,
        limits: &Limits,
    ) -> Result<Hooks> {
        let hook = |name: &str, written: Option<&Spanned<document::Task>>| {
            let Some(written) = written else {
                return Ok(None);
            };
            let document::Task {
                requires,
                labels,
                on_success,
                on_failure,
                ..
            } = &written.value;
            let requirements =
                requires.tasks.len() + requires.labels.len() + requires.variables.len();
            if requirements + labels.len() > 0 || on_success.is_some() || on_failure.is_some() {
                return Err(fault(
                    written.referenced,
                    "a hook has no requirements, labels or hooks; make it a task",
                ));
            }
            self.task(format!("{prefix}{name}").parse()?, written, source, limits)
                .map(|task| Some(Arc::new(task)))
        };
        Ok(Hooks {
            on_success: hook("on_success", written[0])?,
            on_failure: hook("on_failure", written[1])?,
        })
    }

    fn template(&self, literal: &document::Literal, source: &str) -> Result<Template> {
        let template = Template::compile(literal, source)?;
        for reference in template.references() {
            match &reference.root {
                Root::Variable(name) => {
                    known(&self.variables, "variable", name, reference.location).map(drop)?
                }
                Root::Result(name) => {
                    known(&self.tasks, "task", name, reference.location).map(drop)?
                }
                Root::Input | Root::Failure => {}
            }
        }
        Ok(template)
    }
}

/// Takes away tasks that wait for none of the rest. Any that remain wait on a cycle, which is then walked.
fn check_acyclic(tasks: &[Arc<Task>]) -> Result<()> {
    let mut rest: BTreeMap<&Name, &Task> = tasks.iter().map(|task| (&task.name, &**task)).collect();
    loop {
        let is_free = |task: &&&Task| {
            task.after_tasks
                .iter()
                .all(|other| !rest.contains_key(other))
        };
        let free: Vec<&Name> = rest
            .values()
            .filter(is_free)
            .map(|task| &task.name)
            .collect();
        if free.is_empty() {
            break;
        }
        free.into_iter().for_each(|name| _ = rest.remove(name));
    }
    let awaited = |task: &&Task| {
        task.after_tasks
            .iter()
            .find_map(|other| rest.get(other).copied())
    };
    let mut walk: Vec<&Task> = Vec::new();
    for task in std::iter::successors(rest.values().next().copied(), awaited) {
        if let Some(first) = walk.iter().position(|seen| seen.name == task.name) {
            let cycle: Vec<&str> = walk[first..]
                .iter()
                .chain([&task])
                .map(|task| task.name.as_str())
                .collect();
            return Err(fault(
                task.location,
                format_args!("a cycle: {}; remove one of these", cycle.join(" requires ")),
            ));
        }
        walk.push(task);
    }
    Ok(())
}
