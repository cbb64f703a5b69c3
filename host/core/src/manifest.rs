//! The workflows and steps that a component declares.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::hint::suggest;
use crate::options::StepOptions;
use crate::schemas::ComponentSchemas;
use crate::{BuildId, Error, Json, Limits, Name, Result, form};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    pub name: Name,
    #[serde(default)]
    pub workflows: Vec<Workflow>,
    #[serde(default)]
    pub steps: Vec<Step>,
    /// If any step is native, the host reads this from the component's file during the deploy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<BuildId>,
}

/// What a component's `describe` returns.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Description {
    pub name: Name,
    #[serde(default)]
    pub workflows: Vec<Workflow>,
    #[serde(default)]
    pub steps: Vec<Step>,
    #[serde(default)]
    pub schemas: ComponentSchemas,
}

impl From<Description> for Manifest {
    fn from(description: Description) -> Self {
        Self {
            name: description.name,
            workflows: description.workflows,
            steps: description.steps,
            build: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Workflow {
    pub name: Name,
    #[serde(default)]
    pub description: Option<String>,
    pub start: Name,
    pub states: Vec<State>,
    #[serde(default)]
    pub handlers: Vec<Handler>,
    #[serde(default)]
    pub search: BTreeMap<Name, SearchType>,
    /// A JSON Schema for the input.
    #[serde(default)]
    pub form: Option<Json>,
    /// Updates wait until the start state has ended.
    #[serde(default)]
    pub actor: bool,
    /// A YAML workflow's tasks and their edges. Diagrams show these in place of its one state.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tasks: Vec<State>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct State {
    pub name: Name,
    #[serde(default)]
    pub kind: StateKind,
    #[serde(default)]
    pub next: Vec<Name>,
    #[serde(default)]
    pub recover: Option<Name>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum StateKind {
    #[default]
    Machine,
    Human,
    Gateway,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Handler {
    pub name: Name,
    pub kind: HandlerKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum HandlerKind {
    Update,
    Query,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Step {
    pub name: Name,
    #[serde(default)]
    pub options: StepOptions,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SearchType {
    Keyword,
    KeywordList,
    Text,
    Integer,
    Float,
    Boolean,
    Time,
}

/// Finds one of `items` by name. The error suggests the nearest name.
fn find<'a, T>(
    items: &'a [T],
    name_of: fn(&T) -> &Name,
    name: &str,
    owner: &Name,
    what: &str,
) -> Result<&'a T> {
    if let Some(item) = items.iter().find(|item| name_of(item).as_str() == name) {
        return Ok(item);
    }
    let hint = suggest(name, items.iter().map(|item| name_of(item).as_str()));
    Err(Error::not_found(format!(
        "`{owner}` has no {what} `{name}`; {hint}"
    )))
}

fn check_distinct<'a>(names: impl IntoIterator<Item = &'a Name>, what: &str) -> Result<()> {
    let mut seen = BTreeSet::new();
    for name in names {
        let is_new = seen.insert(name);
        if !is_new {
            return Err(Error::invalid(format!(
                "two {what} are named `{name}`; rename one"
            )));
        }
    }
    Ok(())
}

impl Manifest {
    pub fn workflow(&self, name: &str) -> Result<&Workflow> {
        find(
            &self.workflows,
            |workflow| &workflow.name,
            name,
            &self.name,
            "workflow",
        )
    }

    pub fn step(&self, name: &str) -> Result<&Step> {
        find(&self.steps, |step| &step.name, name, &self.name, "step")
    }

    pub fn native_steps(&self) -> impl Iterator<Item = &Step> {
        self.steps.iter().filter(|step| step.options.native)
    }

    /// Returns the build whose workers run this step, if the step is native.
    pub fn build_for(&self, step: &str) -> Option<&BuildId> {
        let build = self.build.as_ref()?;
        let is_native = self
            .native_steps()
            .any(|native| native.name.as_str() == step);
        if is_native { Some(build) } else { None }
    }

    pub fn check(&self, limits: &Limits) -> Result<()> {
        check_distinct(
            self.workflows.iter().map(|workflow| &workflow.name),
            "workflows",
        )?;
        check_distinct(self.steps.iter().map(|step| &step.name), "steps")?;
        for step in &self.steps {
            step.options
                .check(limits)
                .map_err(|error| error.about(format_args!("step `{}`", step.name)))?;
        }
        for workflow in &self.workflows {
            // An edge to an unknown state must be reported as `Invalid`, not as `NotFound`.
            workflow
                .check()
                .map_err(|error| Error::invalid(error.message))?;
        }
        Ok(())
    }

    /// Adds a workflow `step:NAME` for each step. The host implements it by calling that step.
    pub fn with_standalone_steps(mut self) -> Self {
        let names = self.steps.iter().filter_map(|step| {
            format!("{STANDALONE_STEP_PREFIX}{}", step.name)
                .parse()
                .ok()
        });
        self.workflows.extend(names.map(Workflow::plain));
        self
    }
}

/// This prefix and a step's name form the name of the workflow that runs only that step.
pub const STANDALONE_STEP_PREFIX: &str = "step:";

/// Returns the step's name if `workflow` has the form `step:NAME`.
pub fn standalone_step(workflow: &str) -> Option<&str> {
    workflow.strip_prefix(STANDALONE_STEP_PREFIX)
}

impl State {
    pub fn named(name: Name) -> Self {
        Self {
            name,
            kind: StateKind::Machine,
            next: Vec::new(),
            recover: None,
        }
    }
}

impl Workflow {
    /// Creates a workflow with one state, which has the same name.
    pub fn plain(name: Name) -> Self {
        Self {
            description: None,
            start: name.clone(),
            states: vec![State::named(name.clone())],
            handlers: Vec::new(),
            search: BTreeMap::new(),
            form: None,
            actor: false,
            tasks: Vec::new(),
            name,
        }
    }

    pub fn state(&self, name: &str) -> Result<&State> {
        find(&self.states, |state| &state.name, name, &self.name, "state")
    }

    pub fn handler(&self, name: &str) -> Result<&Handler> {
        find(
            &self.handlers,
            |handler| &handler.name,
            name,
            &self.name,
            "handler",
        )
    }

    pub(crate) fn is_query(&self, name: &Name) -> bool {
        self.handlers
            .iter()
            .any(|handler| handler.name == *name && handler.kind == HandlerKind::Query)
    }

    pub fn has_updates(&self) -> bool {
        self.handlers
            .iter()
            .any(|handler| handler.kind == HandlerKind::Update)
    }

    fn check(&self) -> Result<()> {
        if standalone_step(&self.name).is_some() {
            return Err(Error::invalid(format!(
                "rename `{}`: no workflow's name begins with `{STANDALONE_STEP_PREFIX}`",
                self.name
            )));
        }
        let states = self.states.iter().map(|state| &state.name);
        let entries = states.chain(self.handlers.iter().map(|handler| &handler.name));
        check_distinct(entries, &format!("states or handlers of `{}`", self.name))?;
        for state in &self.states {
            for target in state.next.iter().chain(&state.recover) {
                self.state(target)?;
            }
        }
        self.state(&self.start)?;
        if let Some(schema) = &self.form {
            form::check_schema(schema)?;
        }
        Ok(())
    }
}
