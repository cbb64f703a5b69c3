//! All that the attributes have registered. Each item is a constant, so an instance only lists them
//! when it starts.

use std::any::TypeId;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::channel::DeclaredChannel;
use crate::json::read_back::DeclaredType;
use crate::manifest::{State, Workflow};
use crate::schema::Signature;
use crate::{Decision, Failure, Json, Result, Step};

/// Identifies an item by the type of its function, so that `of = order` follows imports and
/// renames.
pub type Id = fn() -> TypeId;

pub struct Item {
    pub name: &'static str,
    pub id: Id,
    /// Keeps the manifest in the order of the source.
    pub line: u32,
    pub types: fn() -> Vec<DeclaredType>,
    pub role: Role,
}

/// Only the manifest calls `defaults`, `declare` and `signature`.
pub enum Role {
    Step {
        defaults: fn(Step<()>) -> Step<()>,
        is_native: bool,
        parameters: &'static [&'static str],
        signature: fn() -> Signature,
        code: Code<Json>,
    },
    Workflow {
        declare: fn(Workflow) -> Workflow,
        channels: fn() -> Vec<DeclaredChannel>,
        signature: fn() -> Signature,
        code: Code<Decision>,
    },
    Layered {
        declare: fn(Workflow) -> Workflow,
        channels: fn() -> Vec<DeclaredChannel>,
        layer: fn() -> Result<Box<dyn Layer>>,
    },
    State {
        of: Id,
        declare: fn(State) -> State,
        code: Code<Decision>,
    },
    Handler {
        of: Id,
        kind: &'static str,
        signature: fn() -> Signature,
        code: Code<Json>,
    },
}

pub struct Code<T> {
    pub check: fn(&str) -> Result<()>,
    pub run: fn(&str) -> Result<T>,
}

/// A workflow whose states come from a value. Its start state is named as the workflow is.
pub trait Layer {
    fn states(&self, workflow: &str) -> Vec<State>;
    fn check(&self, workflow: &str, state: &str, input: &str) -> Result<()>;
    fn run(&self, workflow: &str, state: &str, input: &str) -> Result<Decision>;

    /// The channels on which its states wait for messages from outside.
    fn channels(&self) -> Vec<DeclaredChannel> {
        Vec::new()
    }
}

pub enum Entry {
    State(&'static Code<Decision>),
    Handler(&'static Code<Json>),
    Layer(Box<dyn Layer>),
}

static COMPONENT_NAMES: Mutex<Vec<&'static str>> = Mutex::new(Vec::new());
static ITEMS: Mutex<Vec<&'static Item>> = Mutex::new(Vec::new());

fn lock<T>(list: &'static Mutex<T>) -> MutexGuard<'static, T> {
    list.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn name_component(name: &'static str) {
    lock(&COMPONENT_NAMES).push(name);
}

pub fn register(item: &'static Item) {
    lock(&ITEMS).push(item);
}

pub fn component_name() -> &'static str {
    match lock(&COMPONENT_NAMES)[..] {
        [name] => name,
        _ => panic!("name the component, once: `reprise::component!(\"NAME\");`"),
    }
}

pub fn items() -> impl Iterator<Item = &'static Item> {
    (0..).map_while(|position| lock(&ITEMS).get(position).copied())
}

fn named(name: &str) -> impl Iterator<Item = &'static Item> {
    items().filter(move |item| item.name == name)
}

pub fn unknown(what: &str, name: &str) -> Failure {
    Failure::invalid(format!("the component has no {what} `{name}`"))
}

pub fn step(name: &str) -> Result<&'static Code<Json>> {
    let code = named(name).find_map(|item| {
        if let Role::Step { code, .. } = &item.role {
            Some(code)
        } else {
            None
        }
    });
    code.ok_or_else(|| unknown("step", name))
}

fn find_workflow(name: &str) -> Result<&'static Item> {
    named(name)
        .find(|item| matches!(item.role, Role::Workflow { .. } | Role::Layered { .. }))
        .ok_or_else(|| unknown("workflow", name))
}

pub fn entry(workflow: &str, name: &str) -> Result<Entry> {
    let owner = find_workflow(workflow)?;
    let id = (owner.id)();
    let function = named(name).find_map(|item| match &item.role {
        Role::Workflow { code, .. } if (item.id)() == id => Some(Entry::State(code)),
        Role::State { of, code, .. } if of() == id => Some(Entry::State(code)),
        Role::Handler { of, code, .. } if of() == id => Some(Entry::Handler(code)),
        _ => None,
    });
    match (function, &owner.role) {
        (Some(function), _) => Ok(function),
        (None, Role::Layered { layer, .. }) => layer().map(Entry::Layer),
        (None, _) => Err(unknown("state or handler", name)),
    }
}

/// Gives the channels that a workflow lists, and then any others that its layer reads.
pub fn channels(workflow: &str) -> Result<Vec<DeclaredChannel>> {
    match find_workflow(workflow)?.role {
        Role::Workflow { channels, .. } => Ok(channels()),
        Role::Layered {
            channels, layer, ..
        } => {
            let mut all = channels();
            for channel in layer()?.channels() {
                if all.iter().all(|listed| listed.name != channel.name) {
                    all.push(channel);
                }
            }
            Ok(all)
        }
        Role::Step { .. } | Role::State { .. } | Role::Handler { .. } => Ok(Vec::new()),
    }
}

/// Gives the declared channel that `check-input` means by `channel:NAME`, unless a state or handler
/// has that name.
pub fn channel_entry(workflow: &str, name: &str) -> Result<Option<DeclaredChannel>> {
    let Some(channel_name) = name.strip_prefix("channel:") else {
        return Ok(None);
    };
    let is_taken = match entry(workflow, name) {
        Ok(Entry::State(_) | Entry::Handler(_)) => true,
        Ok(Entry::Layer(layer)) => layer
            .states(workflow)
            .iter()
            .any(|state| state.name == name),
        Err(_) => false,
    };
    if is_taken {
        return Ok(None);
    }
    let mut declared = channels(workflow)?.into_iter();
    Ok(declared.find(|channel| channel.name == channel_name))
}
