//! Checks a YAML document, and turns it into a [`Definition`].

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use reprise_core::callback::CallbackOptions;
use reprise_core::hint::suggest;
use reprise_core::manifest::{Manifest, State, Workflow};
use reprise_core::options::{AskOptions, StepOptions};
use reprise_core::{Error, Json, Limits, Name, Result, form};
use serde_saphyr::{Location, Spanned};

use super::definition::{Definition, Hooks, Names, Task, Work};
use super::document::{self, Document, Literal, Tasks, error_at};
use super::template::{Root, Scope, Template};

/// There is a limit because each turn checks every waiting task. Tasks from `add_tasks` count too.
const MAX_TASKS: usize = 2000;

pub fn compile(source: &str, limits: &Limits) -> Result<Definition> {
    let document: Document = document::parse(source)?;
    let mut names = Names {
        default_component: document.component,
        tasks: BTreeSet::new(),
        labels: document.labels.into_iter().collect(),
        variables: BTreeSet::new(),
        callbacks: document.callbacks.keys().cloned().collect(),
    };
    let mut compiler = Compiler {
        names: &mut names,
        source,
        limits,
    };

    // An initial value may refer only to the input and to callback URLs, so no variable or task is declared yet.
    let mut variables = BTreeMap::new();
    for (name, value) in &document.variables {
        variables.insert(name.clone(), compiler.template(value)?);
    }
    compiler.names.variables.extend(variables.keys().cloned());
    let tasks = compiler.add_tasks(&document.tasks)?;
    let hooks = Hooks {
        on_success: compiler.hook("on_success", document.on_success.as_ref())?,
        on_failure: compiler.hook("on_failure", document.on_failure.as_ref())?,
    };
    let output = match &document.output {
        Some(output) => Some(compiler.template(output)?),
        None => None,
    };

    let mut callbacks = BTreeMap::new();
    for (name, callback) in document.callbacks {
        let is_its_ask = |task: &Arc<Task>| task.name == name && matches!(task.work, Work::Ask(_));
        let options = CallbackOptions {
            expires_in: callback.expires_in,
            expires_at: None,
            once: callback.once,
            ask: tasks.iter().any(is_its_ask),
        };
        callbacks.insert(name, options);
    }

    let workflow = Workflow {
        description: document.description,
        form: compiler.optional_constant(document.form.as_ref())?,
        tasks: tasks.iter().map(|task| graph_node(task, &tasks)).collect(),
        ..Workflow::plain(document.name.clone())
    };
    let manifest = Manifest {
        name: document.name,
        workflows: vec![workflow],
        steps: Vec::new(),
        build: None,
    };
    Ok(Definition {
        manifest,
        variables,
        callbacks,
        tasks,
        hooks,
        output,
        names,
    })
}

/// Compiles the tasks in a result's `add_tasks`, and adds their names and labels to `names`.
pub fn compile_added_tasks(
    source: &str,
    names: &mut Names,
    limits: &Limits,
) -> Result<Vec<Arc<Task>>> {
    let tasks = document::parse(source)?;
    let mut compiler = Compiler {
        names,
        source,
        limits,
    };
    compiler.add_tasks(&tasks)
}

/// Returns a task's node in the graph that the manifest shows.
fn graph_node(task: &Task, all_tasks: &[Arc<Task>]) -> State {
    let dependents = all_tasks.iter().filter(|other| other.depends_on(task));
    State {
        next: dependents.map(|other| other.name.clone()).collect(),
        ..State::named(task.name.clone())
    }
}

struct Compiler<'a> {
    names: &'a mut Names,
    /// The text that the tasks were parsed from.
    source: &'a str,
    limits: &'a Limits,
}

impl Compiler<'_> {
    /// Compiles new tasks. They may refer to each other and to the existing tasks.
    fn add_tasks(&mut self, definitions: &Tasks) -> Result<Vec<Arc<Task>>> {
        if self.names.tasks.len() + definitions.len() > MAX_TASKS {
            return Err(Error::invalid(format!(
                "a YAML workflow has at most {MAX_TASKS} tasks; split it, or write code"
            )));
        }
        for (name, definition) in definitions {
            if name.contains('.') || self.names.tasks.contains(name) {
                return Err(error_at(
                    definition.referenced,
                    format_args!("rename the task `{name}`: a name must be unique and have no dot"),
                ));
            }
            self.names.tasks.insert(name.clone());
            self.names
                .labels
                .extend(definition.value.labels.iter().cloned());
        }
        let mut tasks = Vec::new();
        for (name, definition) in definitions {
            tasks.push(Arc::new(self.task(name.clone(), definition)?));
        }
        tasks.sort_by_key(|task| (task.location.line(), task.location.column()));
        check_acyclic(&tasks)?;
        Ok(tasks)
    }

    fn task(&self, name: Name, spanned: &Spanned<document::Task>) -> Result<Task> {
        let definition = &spanned.value;
        let location = match &definition.step {
            Some(step) => step.referenced,
            None => spanned.referenced,
        };
        let work = self.work(&name, definition, location)?;
        let input = match &definition.input {
            Some(input) => self.template(input)?,
            None => Template::Plain(Json::null()),
        };
        let key = definition
            .key
            .as_ref()
            .map(|key| self.key(key))
            .transpose()?;

        let requires = &definition.requires;
        let mut required_tasks = BTreeSet::new();
        for other in &requires.tasks {
            check_declared(&self.names.tasks, "task", &other.value, other.referenced)?;
            required_tasks.insert(other.value.clone());
        }
        for reference in key.iter().chain([&input]).flat_map(Template::references) {
            if let Root::Result(other) = &reference.root {
                required_tasks.insert(other.clone());
            }
        }
        let mut required_labels = BTreeMap::new();
        for (label, count) in &requires.labels {
            check_declared(&self.names.labels, "label", label, count.referenced)?;
            required_labels.insert(label.clone(), count.value);
        }
        let mut required_variables = BTreeMap::new();
        for (variable, value) in &requires.variables {
            check_declared(
                &self.names.variables,
                "variable",
                variable,
                value.referenced,
            )?;
            required_variables.insert(variable.clone(), Template::constant(value, self.source)?);
        }

        let on_success = definition.on_success.as_deref();
        let on_failure = definition.on_failure.as_deref();
        let hooks = Hooks {
            on_success: self.hook(&format!("{name}.on_success"), on_success)?,
            on_failure: self.hook(&format!("{name}.on_failure"), on_failure)?,
        };
        Ok(Task {
            name,
            work,
            key,
            input,
            labels: definition.labels.clone(),
            required_tasks,
            required_labels,
            required_variables,
            hooks,
            location,
        })
    }

    /// A key that has no reference is checked now.
    fn key(&self, literal: &Literal) -> Result<Template> {
        let template = self.template(literal)?;
        if !matches!(template, Template::Reference(_)) {
            template
                .render_key(&Scope::default())
                .map_err(|error| error_at(literal.referenced, error))?;
        }
        Ok(template)
    }

    fn work(&self, name: &Name, definition: &document::Task, location: Location) -> Result<Work> {
        let refuse = |problem: &str| error_at(location, format_args!("`{name}` {problem}"));
        let timeout = definition.timeout;
        let wait = match (&definition.step, &definition.receive, &definition.ask) {
            (Some(step), None, None) => {
                return Ok(Work::Step {
                    step: step.value.clone(),
                    options: Box::new(self.step_options(name, definition, location)?),
                });
            }
            (None, Some(_), None) if definition.input.is_some() => {
                return Err(refuse("receives a message, so it takes no `input`"));
            }
            (None, Some(channel), None) => Work::Receive {
                channel: channel.clone(),
                timeout,
            },
            (None, None, Some(ask)) => {
                let form = self.optional_constant(ask.form.as_ref())?;
                if let Some(form) = &form {
                    form::check_schema(form).map_err(|error| error_at(location, error))?;
                }
                Work::Ask(AskOptions {
                    message: ask.message.clone(),
                    form,
                    assignees: ask.assignees.clone(),
                    timeout,
                    ..AskOptions::default()
                })
            }
            _ => return Err(refuse("needs exactly one of `step`, `receive` and `ask`")),
        };
        let only_timeout = StepOptions {
            timeout,
            ..StepOptions::default()
        };
        if self.given_options(definition)? != only_timeout || definition.key.is_some() {
            return Err(refuse(
                "runs no step, so of a step's options it takes only `timeout`",
            ));
        }
        Ok(wait)
    }

    fn step_options(
        &self,
        name: &Name,
        definition: &document::Task,
        location: Location,
    ) -> Result<StepOptions> {
        let mut component = definition.component.clone();
        if component.is_none() && definition.queue.is_none() {
            let Some(default) = &self.names.default_component else {
                return Err(error_at(
                    location,
                    format_args!("say which `component` or `queue` has the step of `{name}`"),
                ));
            };
            component = Some(default.clone());
        }
        let options = StepOptions {
            name: Some(name.clone()),
            component,
            ..self.given_options(definition)?
        };
        options
            .check(self.limits)
            .map_err(|error| error_at(location, error))?;
        Ok(options)
    }

    /// Returns the options of a step that the task itself has.
    fn given_options(&self, definition: &document::Task) -> Result<StepOptions> {
        Ok(StepOptions {
            component: definition.component.clone(),
            queue: definition.queue.clone(),
            timeout: definition.timeout,
            total_timeout: definition.total_timeout,
            queue_timeout: definition.queue_timeout,
            heartbeat_timeout: definition.heartbeat_timeout,
            retries: definition.retries,
            retry_for: definition.retry_for,
            retry_delay: definition.retry_delay,
            retry_factor: definition.retry_factor,
            retry_max_delay: definition.retry_max_delay,
            retry_jitter: definition.retry_jitter,
            metadata: self.optional_constant(definition.metadata.as_ref())?,
            ..StepOptions::default()
        })
    }

    fn hook(
        &self,
        name: &str,
        definition: Option<&Spanned<document::Task>>,
    ) -> Result<Option<Arc<Task>>> {
        let Some(definition) = definition else {
            return Ok(None);
        };
        let hook = &definition.value;
        let has_requirements = !hook.requires.tasks.is_empty()
            || !hook.requires.labels.is_empty()
            || !hook.requires.variables.is_empty();
        let has_hooks = hook.on_success.is_some() || hook.on_failure.is_some();
        if has_requirements || has_hooks || !hook.labels.is_empty() || hook.step.is_none() {
            return Err(error_at(
                definition.referenced,
                "a hook has no requirements, labels or hooks, and runs a `step`; make it a task",
            ));
        }
        Ok(Some(Arc::new(self.task(name.parse()?, definition)?)))
    }

    fn template(&self, literal: &Literal) -> Result<Template> {
        let template = Template::compile(literal, self.source)?;
        for reference in template.references() {
            match &reference.root {
                Root::Variable(name) => {
                    check_declared(&self.names.variables, "variable", name, reference.location)?;
                }
                Root::Result(name) => {
                    check_declared(&self.names.tasks, "task", name, reference.location)?;
                }
                Root::Callback(name) => {
                    check_declared(&self.names.callbacks, "callback", name, reference.location)?;
                }
                Root::Input | Root::Failure => {}
            }
        }
        Ok(template)
    }

    fn optional_constant(&self, literal: Option<&Literal>) -> Result<Option<Json>> {
        match literal {
            Some(literal) => Ok(Some(Template::constant(literal, self.source)?)),
            None => Ok(None),
        }
    }
}

fn check_declared(
    declared: &BTreeSet<Name>,
    what: &str,
    name: &Name,
    location: Location,
) -> Result<()> {
    if declared.contains(name) {
        return Ok(());
    }
    let hint = suggest(name, declared.iter().map(Name::as_str));
    Err(error_at(
        location,
        format_args!("there is no {what} `{name}`; {hint}"),
    ))
}

fn check_acyclic(tasks: &[Arc<Task>]) -> Result<()> {
    // Remove the tasks that require none of the remaining tasks, until there is no such task.
    let mut remaining: BTreeMap<&Name, &Task> =
        tasks.iter().map(|task| (&task.name, &**task)).collect();
    loop {
        let mut unblocked = Vec::new();
        for (&name, task) in &remaining {
            if first_required(task, &remaining).is_none() {
                unblocked.push(name);
            }
        }
        if unblocked.is_empty() {
            break;
        }
        for name in unblocked {
            remaining.remove(name);
        }
    }

    // Each task that remains leads to a cycle. Follow its requirements until a task repeats.
    let mut path: Vec<&str> = Vec::new();
    let mut next = remaining.values().next().copied();
    while let Some(task) = next {
        let cycle_start = path.iter().position(|&name| name == task.name.as_str());
        path.push(task.name.as_str());
        if let Some(start) = cycle_start {
            let cycle = path[start..].join(" requires ");
            return Err(error_at(
                task.location,
                format_args!("a cycle: {cycle}; remove one of these"),
            ));
        }
        next = first_required(task, &remaining);
    }
    Ok(())
}

/// Returns the first of `candidates` that `task` requires.
fn first_required<'a>(task: &Task, candidates: &BTreeMap<&Name, &'a Task>) -> Option<&'a Task> {
    task.required_tasks
        .iter()
        .find_map(|name| candidates.get(name).copied())
}
