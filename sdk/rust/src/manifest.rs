//! What the component tells the host at deploy. The builder methods are the options of the
//! attributes.

use std::any::{Any, TypeId, type_name};
use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::Value;

use crate::channel::DeclaredChannel;
use crate::options::Options;
use crate::registry::{self, Item, Role};
use crate::schema::Signature;
use crate::{Attribute, Json, Search};

#[derive(Serialize)]
struct Manifest {
    name: &'static str,
    workflows: Vec<Workflow>,
    steps: Vec<Step>,
    #[serde(skip_serializing_if = "Option::is_none")]
    schemas: Option<Schemas>,
}

#[derive(Default, Serialize)]
struct Schemas {
    workflows: BTreeMap<&'static str, WorkflowSchemas>,
    steps: BTreeMap<&'static str, Signature>,
}

#[derive(Default, Serialize)]
struct WorkflowSchemas {
    #[serde(flatten)]
    own: Signature,
    handlers: BTreeMap<&'static str, Signature>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    channels: BTreeMap<String, ChannelSchema>,
}

#[derive(Serialize)]
struct ChannelSchema {
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<Value>,
}

#[derive(Serialize)]
struct Step {
    name: &'static str,
    options: Options,
}

#[derive(Default, Serialize)]
pub struct Workflow {
    name: &'static str,
    description: Option<&'static str>,
    start: &'static str,
    states: Vec<State>,
    handlers: Vec<Handler>,
    search: BTreeMap<String, Search>,
    form: Option<Json>,
    actor: bool,
}

#[derive(Serialize)]
pub struct State {
    pub(crate) name: String,
    kind: &'static str,
    next: Vec<String>,
    recover: Option<&'static str>,
}

#[derive(Serialize)]
struct Handler {
    name: &'static str,
    kind: &'static str,
}

/// An older host refuses a manifest that has schemas.
pub fn describe(with_schemas: bool) -> Json {
    let mut items: Vec<_> = registry::items().collect();
    items.sort_by_key(|item| (item.line, item.name));
    let mut manifest = Manifest {
        name: registry::component_name(),
        workflows: Vec::new(),
        steps: Vec::new(),
        schemas: None,
    };
    for item @ &&Item { name, ref role, .. } in &items {
        let blank = || Workflow {
            name,
            start: name,
            states: vec![State::new(name, [])],
            ..Workflow::default()
        };
        let workflow = match role {
            Role::Workflow { declare, .. } => declare(blank()),
            Role::Layered { declare, layer, .. } => {
                let layer = layer()
                    .unwrap_or_else(|failure| panic!("`{name}` cannot be laid out: {failure}"));
                declare(Workflow {
                    states: layer.states(name),
                    ..blank()
                })
            }
            Role::Step {
                defaults,
                is_native,
                ..
            } => {
                let mut options = defaults(crate::Step::new(name, &())).options;
                if *is_native {
                    options = options.with("native", Json::new(&true));
                }
                manifest.steps.push(Step { name, options });
                continue;
            }
            Role::State { of, .. } | Role::Handler { of, .. } => {
                let is_workflow = |owner: &Item| {
                    matches!(owner.role, Role::Workflow { .. } | Role::Layered { .. })
                };
                assert!(
                    find(of()).is_some_and(is_workflow),
                    "the `of` of `{name}` must name a workflow"
                );
                continue;
            }
        };
        assert_distinct_channels(name);
        manifest
            .workflows
            .push(workflow.with_members((item.id)(), &items));
    }
    manifest.workflows.sort_by_key(|workflow| workflow.name);
    if with_schemas {
        manifest.schemas = Some(schemas());
    }
    Json::new(&manifest)
}

fn schemas() -> Schemas {
    let mut schemas = Schemas::default();
    for item in registry::items() {
        match item.role {
            Role::Step { signature, .. } => {
                schemas.steps.insert(item.name, signature());
            }
            Role::Workflow { signature, .. } => {
                let workflow = schemas.workflows.entry(item.name).or_default();
                workflow.own = signature();
                workflow.channels = channel_schemas(item.name);
            }
            Role::Layered { .. } => {
                let workflow = schemas.workflows.entry(item.name).or_default();
                workflow.channels = channel_schemas(item.name);
            }
            Role::Handler { of, signature, .. } => {
                if let Some(owner) = find(of()) {
                    schemas
                        .workflows
                        .entry(owner.name)
                        .or_default()
                        .handlers
                        .insert(item.name, signature());
                }
            }
            Role::State { .. } => {}
        }
    }
    schemas
}

fn channels_of(workflow: &str) -> Vec<DeclaredChannel> {
    registry::channels(workflow)
        .unwrap_or_else(|failure| panic!("`{workflow}` cannot be laid out: {failure}"))
}

fn assert_distinct_channels(workflow: &str) {
    let mut seen = BTreeSet::new();
    for DeclaredChannel { name, .. } in channels_of(workflow) {
        let is_new = seen.insert(name.clone());
        assert!(
            is_new,
            "`{workflow}` lists two channels named `{name}`; remove one"
        );
    }
}

fn channel_schemas(workflow: &str) -> BTreeMap<String, ChannelSchema> {
    let mut schemas = BTreeMap::new();
    for channel in channels_of(workflow) {
        let message = (channel.schema)();
        schemas.insert(channel.name, ChannelSchema { message });
    }
    schemas
}

fn find(id: TypeId) -> Option<&'static Item> {
    registry::items().find(|item| (item.id)() == id)
}

fn name_of<F: Any>(_: F) -> &'static str {
    find(TypeId::of::<F>())
        .unwrap_or_else(|| panic!("`{}` is not a state; give it `#[state]`", type_name::<F>()))
        .name
}

impl Workflow {
    fn with_members(mut self, id: TypeId, items: &[&Item]) -> Self {
        for &&Item { name, ref role, .. } in items {
            match *role {
                Role::State { of, declare, .. } if of() == id => {
                    self.states.push(declare(State::new(name, [])))
                }
                Role::Handler { of, kind, .. } if of() == id => {
                    self.handlers.push(Handler { name, kind })
                }
                _ => {}
            }
        }
        self
    }

    pub fn description(self, text: &'static str) -> Self {
        Self {
            description: Some(text).filter(|text| !text.is_empty()),
            ..self
        }
    }

    pub fn __actor(self) -> Self {
        Self {
            actor: true,
            ..self
        }
    }

    pub fn form(self, schema: impl Serialize) -> Self {
        Self {
            form: Some(Json::new(&schema)),
            ..self
        }
    }

    pub fn search<T>(mut self, (attribute, index): (Attribute<T>, Search)) -> Self {
        self.search.insert(attribute.key().to_owned(), index);
        self
    }

    pub fn next(self, state: impl Any) -> Self {
        self.change_start(|start| start.next(state))
    }

    pub fn recover(self, state: impl Any) -> Self {
        self.change_start(|start| start.recover(state))
    }

    pub fn human(self) -> Self {
        self.change_start(State::human)
    }

    pub fn gateway(self) -> Self {
        self.change_start(State::gateway)
    }

    fn change_start(mut self, change: impl FnOnce(State) -> State) -> Self {
        let start = change(self.states.remove(0));
        self.states.insert(0, start);
        self
    }
}

impl State {
    pub(crate) fn new<'a>(name: &str, next: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            name: name.into(),
            kind: "machine",
            next: next.into_iter().map(String::from).collect(),
            recover: None,
        }
    }

    pub fn next(mut self, state: impl Any) -> Self {
        self.next.push(name_of(state).into());
        self
    }

    pub fn recover(self, state: impl Any) -> Self {
        Self {
            recover: Some(name_of(state)),
            ..self
        }
    }

    pub fn human(self) -> Self {
        Self {
            kind: "human",
            ..self
        }
    }

    pub fn gateway(self) -> Self {
        Self {
            kind: "gateway",
            ..self
        }
    }
}
