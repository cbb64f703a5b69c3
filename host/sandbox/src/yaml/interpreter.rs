//! Runs a YAML workflow as one state: starts each task whose requirements hold, until none is left that can start.

use std::collections::BTreeMap;
use std::sync::Arc;

use reprise_core::guest::{Request, Response};
use reprise_core::{Error, Failure, Json, Limits, Name, OperationId, Outcome, kind};
use serde::Deserialize;

use super::document;
use super::flow::{Flow, Names, Task};
use super::template::Scope;
use crate::Yielder;

/// The fields of a result that steer the workflow.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Directions {
    set_variables: Option<BTreeMap<Name, Json>>,
    add_tasks: Option<Json>,
}

struct Interpreter {
    yielder: Yielder,
    limits: Limits,
    names: Names,
    scope: Scope,
    waiting: Vec<Arc<Task>>,
    /// Each with whether it is a hook.
    running: BTreeMap<OperationId, (Arc<Task>, bool)>,
    /// How many tasks with each label have succeeded.
    labels: BTreeMap<Name, u32>,
    /// The first. After it no task starts, but those that have started finish.
    failure: Option<Failed>,
}

#[derive(Clone)]
struct Failed {
    for_run: Failure,
    /// What `$failure` stands for. A replay must give it byte for byte, so it has none of the host's explanations.
    for_hooks: Json,
}

impl Failed {
    fn in_step(task: &Task, failure: Failure) -> Self {
        let for_run = Failure {
            message: format!("task `{}`: {}", task.name, failure.message),
            ..failure
        };
        Self {
            for_hooks: Json::of(&for_run.clone().without_cause()),
            for_run,
        }
    }

    /// `what` never changes.
    fn around_step(task: &Task, what: &str, why: Error) -> Self {
        let brief = Self::in_step(task, Failure::new(kind::INVALID, what));
        Self {
            for_run: Failure::from(why.about(&brief.for_run.message)),
            ..brief
        }
    }
}

pub async fn run(flow: &Flow, yielder: Yielder, input: Json, limits: Limits) -> Outcome {
    let mut run = Interpreter {
        yielder,
        limits,
        names: flow.names.clone(),
        scope: Scope {
            input,
            ..Scope::default()
        },
        waiting: flow.tasks.clone(),
        running: BTreeMap::new(),
        labels: BTreeMap::new(),
        failure: None,
    };
    for (name, first) in &flow.variables {
        let value = first
            .fill(&run.scope, limits.value_bytes)
            .map_err(|error| error.about(format_args!("variable `{name}`")))?;
        run.set(name, value).await;
    }
    run.work().await?;
    run.waiting.clear();
    if run.failure.is_none() {
        run.start_hook(&flow.hooks.on_success).await;
        run.work().await?;
    }
    if let Some(Failed { for_run, for_hooks }) = run.failure.clone() {
        run.scope.failure = for_hooks;
        run.start_hook(&flow.hooks.on_failure).await;
        run.work().await?;
        return Err(for_run);
    }
    match &flow.output {
        Some(output) => Ok(output
            .fill(&run.scope, limits.value_bytes)
            .map_err(|error| error.about("`output`"))?),
        None => Ok(Json::of(&run.scope.results)),
    }
}

impl Interpreter {
    /// Fails only if the run is canceled.
    async fn work(&mut self) -> Result<(), Failure> {
        loop {
            while let Some(place) = self
                .waiting
                .iter()
                .position(|task| self.failure.is_none() && self.is_ready(task))
            {
                let task = self.waiting.remove(place);
                if !self.start(&task, false).await {
                    self.start_hook(&task.hooks.on_failure).await;
                }
            }
            if self.running.is_empty() {
                return Ok(());
            }
            let Response::Woken { by, .. } = self.yielder.send(Request::Next).await else {
                continue;
            };
            let (operation, outcome) = by?;
            let Some((task, is_hook)) = self.running.remove(&operation) else {
                continue;
            };
            let outcome = match outcome {
                Ok(result) if !is_hook => (self.succeed(&task, result).await).map_err(|why| {
                    Failed::around_step(&task, "its result cannot be followed", why)
                }),
                other => other
                    .map(drop)
                    .map_err(|failure| Failed::in_step(&task, failure)),
            };
            match outcome {
                Ok(()) => self.start_hook(&task.hooks.on_success).await,
                Err(failed) => {
                    self.fail(failed);
                    self.start_hook(&task.hooks.on_failure).await;
                }
            }
        }
    }

    fn is_ready(&self, task: &Task) -> bool {
        let has_value = |(name, wanted): &(Name, Json)| {
            self.scope
                .variables
                .get(name)
                .is_some_and(|value| value.same_value(wanted))
        };
        task.after_tasks
            .iter()
            .all(|other| self.scope.results.contains_key(other))
            && task
                .after_labels
                .iter()
                .all(|(label, count)| self.labels.get(label).unwrap_or(&0) >= count)
            && task.after_variables.iter().all(has_value)
    }

    async fn start_hook(&mut self, hook: &Option<Arc<Task>>) {
        if let Some(hook) = hook {
            self.start(hook, true).await;
        }
    }

    /// False if the task has failed already, for want of its input.
    async fn start(&mut self, task: &Arc<Task>, is_hook: bool) -> bool {
        let input = match task.input.fill(&self.scope, self.limits.value_bytes) {
            Ok(input) => input.to_string(),
            Err(why) => {
                self.fail(Failed::around_step(task, "its input cannot be made", why));
                return false;
            }
        };
        let request = Request::Step {
            name: task.step.to_string(),
            input,
            options: Json::of(&task.options).to_string(),
        };
        if let Response::Operation(operation) = self.yielder.send(request).await {
            self.running.insert(operation, (task.clone(), is_hook));
        }
        true
    }

    async fn succeed(&mut self, task: &Task, result: Json) -> Result<(), Error> {
        let directions: Directions = if result.is_object() {
            result.decode()?
        } else {
            Directions::default()
        };
        for (name, value) in directions.set_variables.unwrap_or_default() {
            self.names.check_variable(&name)?;
            self.set(&name, value).await;
        }
        if let Some(added) = directions.add_tasks {
            let added = document::parse(added.as_str())
                .and_then(|tasks| self.names.add_tasks(&tasks, added.as_str(), &self.limits));
            self.waiting
                .extend(added.map_err(|error| error.about("`add_tasks`"))?);
        }
        task.labels
            .iter()
            .for_each(|label| *self.labels.entry(label.clone()).or_default() += 1);
        self.scope.results.insert(task.name.clone(), result);
        Ok(())
    }

    fn fail(&mut self, failed: Failed) {
        self.scope.failure = failed.for_hooks.clone();
        self.failure.get_or_insert(failed);
    }

    /// Variables are the run's attributes, so that they show from outside.
    async fn set(&mut self, name: &Name, value: Json) {
        self.yielder
            .send(Request::Set {
                key: name.to_string(),
                value: Some(value.to_string()),
            })
            .await;
        self.scope.variables.insert(name.clone(), value);
    }
}
