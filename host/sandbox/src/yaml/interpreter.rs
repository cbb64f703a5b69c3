//! Runs a YAML workflow as one state. It starts each task whose requirements are met, until no more
//! tasks can start.

use std::collections::BTreeMap;
use std::sync::Arc;

use reprise_core::guest::{Request, Response};
use reprise_core::options::{AskOptions, TimerOptions};
use reprise_core::{Duration, Error, Failure, Json, Limits, Name, OperationId, Outcome, kind};
use serde::Deserialize;

use super::compile::compile_added_tasks;
use super::definition::{Definition, Names, Task, Work};
use super::equality::is_equal;
use super::template::Scope;
use crate::Yielder;

/// The fields of a task's result that change the workflow.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Directives {
    set_variables: Option<BTreeMap<Name, Json>>,
    add_tasks: Option<Json>,
}

struct Interpreter {
    yielder: Yielder,
    limits: Limits,
    names: Names,
    scope: Scope,
    waiting: Vec<Arc<Task>>,
    running: BTreeMap<OperationId, RunningTask>,
    /// For the timer of each receive that has a timeout, that receive.
    timeouts: BTreeMap<OperationId, OperationId>,
    /// How many tasks with each label have succeeded.
    label_counts: BTreeMap<Name, u32>,
    /// After a failure no more tasks start, but the running tasks finish.
    first_failure: Option<TaskFailure>,
}

struct RunningTask {
    task: Arc<Task>,
    is_hook: bool,
}

#[derive(Clone)]
struct TaskFailure {
    for_run: Failure,
    /// The value of `$failure`. A replay must produce exactly the same bytes, so this has none of
    /// the host's explanations, whose words may change.
    for_hooks: Json,
}

impl TaskFailure {
    fn from_step(task: &Task, failure: Failure) -> Self {
        let for_run = Failure {
            message: format!("task `{}`: {}", task.name, failure.message),
            ..failure
        };
        Self {
            for_hooks: Json::of(&for_run.clone().without_cause()),
            for_run,
        }
    }

    /// Describes a failure before or after the step. Hooks see `summary`, so never reword it.
    fn from_host(task: &Task, summary: &str, cause: Error) -> Self {
        let brief = Self::from_step(task, Failure::new(kind::INVALID, summary));
        Self {
            for_run: Failure::from(cause.about(&brief.for_run.message)),
            ..brief
        }
    }
}

pub async fn run(
    definition: &Definition,
    yielder: Yielder,
    input: Json,
    limits: Limits,
) -> Outcome {
    let mut interpreter = Interpreter {
        yielder,
        limits,
        names: definition.names.clone(),
        scope: Scope {
            input,
            ..Scope::default()
        },
        waiting: definition.tasks.clone(),
        running: BTreeMap::new(),
        timeouts: BTreeMap::new(),
        label_counts: BTreeMap::new(),
        first_failure: None,
    };
    for (name, options) in &definition.callbacks {
        let request = Request::CallbackUrl {
            channel: name.to_string(),
            options: Json::of(options).to_string(),
        };
        if let Response::Url(url) = interpreter.yielder.send(request).await {
            let callbacks = &mut interpreter.scope.callbacks;
            callbacks.insert(name.clone(), Json::of(&url));
        }
    }
    for (name, initial) in &definition.variables {
        let value = initial
            .render(&interpreter.scope, limits.value_bytes)
            .map_err(|error| error.about(format_args!("variable `{name}`")))?;
        interpreter.set_variable(name, value).await;
    }
    interpreter.run_until_idle().await?;
    interpreter.waiting.clear();
    if interpreter.first_failure.is_none() {
        interpreter.start_hook(&definition.hooks.on_success).await;
        interpreter.run_until_idle().await?;
    }
    if let Some(failure) = interpreter.first_failure.clone() {
        interpreter.scope.failure = failure.for_hooks;
        interpreter.start_hook(&definition.hooks.on_failure).await;
        interpreter.run_until_idle().await?;
        return Err(failure.for_run);
    }
    match &definition.output {
        Some(output) => output
            .render(&interpreter.scope, limits.value_bytes)
            .map_err(|error| error.about("`output`").into()),
        None => Ok(Json::of(&interpreter.scope.results)),
    }
}

impl Interpreter {
    /// Runs tasks until none is running and none can start. This fails only if the run is canceled.
    async fn run_until_idle(&mut self) -> Result<(), Failure> {
        loop {
            self.start_ready_tasks().await;
            self.stop_waits_after_failure().await;
            if self.running.is_empty() {
                return Ok(());
            }
            let Response::Woken { by, .. } = self.yielder.send(Request::Next).await else {
                continue;
            };
            let (mut operation, mut outcome) = by?;
            if let Some(receive) = self.timeouts.remove(&operation) {
                self.yielder.send(Request::Cancel(receive)).await;
                operation = receive;
                outcome = Err(Failure::new(kind::TIMEOUT, "no message came in time"));
            }
            if let Some(running) = self.running.remove(&operation) {
                self.stop_timeout_of(operation).await;
                self.finish(running, outcome).await;
            }
        }
    }

    /// A run that has failed lets its steps finish, but does not wait for messages or people.
    async fn stop_waits_after_failure(&mut self) {
        let is_wait = |running: &RunningTask| running.task.is_wait();
        if self.first_failure.is_none() || !self.running.values().all(is_wait) {
            return;
        }
        for operation in std::mem::take(&mut self.running).into_keys() {
            self.yielder.send(Request::Cancel(operation)).await;
            self.stop_timeout_of(operation).await;
        }
    }

    async fn start_timeout(&mut self, task: &Task, receive: OperationId, after: Duration) {
        let options = TimerOptions {
            after: Some(after),
            at: None,
            name: Some(task.name.clone()),
        };
        let options = Json::of(&options).to_string();
        if let Response::Operation(timer) = self.yielder.send(Request::Timer { options }).await {
            self.timeouts.insert(timer, receive);
        }
    }

    async fn stop_timeout_of(&mut self, receive: OperationId) {
        let found = self.timeouts.iter().find(|(_, other)| **other == receive);
        if let Some((&timer, _)) = found {
            self.timeouts.remove(&timer);
            self.yielder.send(Request::Cancel(timer)).await;
        }
    }

    async fn start_ready_tasks(&mut self) {
        while self.first_failure.is_none()
            && let Some(index) = self.waiting.iter().position(|task| self.is_ready(task))
        {
            let task = self.waiting.remove(index);
            if let Err(failure) = self.start(&task, false).await {
                self.record_failure(failure);
                self.start_hook(&task.hooks.on_failure).await;
            }
        }
    }

    fn is_ready(&self, task: &Task) -> bool {
        let has_succeeded = |name| self.scope.results.contains_key(name);
        let has_count = |(label, count)| self.label_counts.get(label).unwrap_or(&0) >= count;
        let has_value = |(name, required)| {
            let value = self.scope.variables.get(name);
            value.is_some_and(|value| is_equal(value, required))
        };
        task.required_tasks.iter().all(has_succeeded)
            && task.required_labels.iter().all(has_count)
            && task.required_variables.iter().all(has_value)
    }

    async fn start_hook(&mut self, hook: &Option<Arc<Task>>) {
        if let Some(hook) = hook
            && let Err(failure) = self.start(hook, true).await
        {
            self.record_failure(failure);
        }
    }

    /// This fails if the task's input cannot be rendered.
    async fn start(&mut self, task: &Arc<Task>, is_hook: bool) -> Result<(), TaskFailure> {
        let input = task
            .input
            .render(&self.scope, self.limits.value_bytes)
            .map_err(|error| TaskFailure::from_host(task, "its input cannot be made", error))?;
        let key = task.key.as_ref().map(|key| key.render_key(&self.scope));
        let key = key
            .transpose()
            .map_err(|error| TaskFailure::from_host(task, "its key cannot be made", error))?;
        let request = match &task.work {
            Work::Step { step, options } => {
                let mut options = options.clone();
                options.key = key;
                Request::Step {
                    name: step.to_string(),
                    input: input.to_string(),
                    options: Json::of(&options).to_string(),
                }
            }
            Work::Receive { channel, .. } => Request::Receive {
                channel: channel.to_string(),
            },
            Work::Ask(options) => {
                let options = AskOptions {
                    data: Some(input).filter(|input| !input.is_null()),
                    ..options.clone()
                };
                Request::Ask {
                    action: task.name.to_string(),
                    options: Json::of(&options).to_string(),
                }
            }
        };
        if let Response::Operation(operation) = self.yielder.send(request).await {
            if let Work::Receive {
                timeout: Some(after),
                ..
            } = task.work
            {
                self.start_timeout(task, operation, after).await;
            }
            let task = task.clone();
            self.running
                .insert(operation, RunningTask { task, is_hook });
        }
        Ok(())
    }

    async fn finish(&mut self, running: RunningTask, outcome: Outcome) {
        let RunningTask { task, is_hook } = running;
        let finished = match outcome {
            // A hook's result is ignored.
            Ok(_) if is_hook => Ok(()),
            Ok(result) => self.apply_result(&task, result).await.map_err(|error| {
                TaskFailure::from_host(&task, "its result cannot be followed", error)
            }),
            Err(failure) => Err(TaskFailure::from_step(&task, failure)),
        };
        match finished {
            Ok(()) => self.start_hook(&task.hooks.on_success).await,
            Err(failure) => {
                self.record_failure(failure);
                self.start_hook(&task.hooks.on_failure).await;
            }
        }
    }

    async fn apply_result(&mut self, task: &Task, result: Json) -> Result<(), Error> {
        // What comes from outside the run must not steer it.
        let directives: Directives = if result.is_object() && !task.is_wait() {
            result.decode()?
        } else {
            Directives::default()
        };
        for (name, value) in directives.set_variables.unwrap_or_default() {
            if !self.names.variables.contains(&name) {
                return Err(Error::invalid(format!(
                    "there is no variable `{name}`; declare it under `variables`"
                )));
            }
            self.set_variable(&name, value).await;
        }
        if let Some(source) = directives.add_tasks {
            let added = compile_added_tasks(source.as_str(), &mut self.names, &self.limits)
                .map_err(|error| error.about("`add_tasks`"))?;
            self.waiting.extend(added);
        }
        for label in &task.labels {
            *self.label_counts.entry(label.clone()).or_default() += 1;
        }
        self.scope.results.insert(task.name.clone(), result);
        Ok(())
    }

    fn record_failure(&mut self, failure: TaskFailure) {
        self.scope.failure = failure.for_hooks.clone();
        if self.first_failure.is_none() {
            self.first_failure = Some(failure);
        }
    }

    /// A variable is also an attribute of the run, so that clients can read it.
    async fn set_variable(&mut self, name: &Name, value: Json) {
        let request = Request::Set {
            key: name.to_string(),
            value: Some(value.to_string()),
        };
        self.yielder.send(request).await;
        self.scope.variables.insert(name.clone(), value);
    }
}
