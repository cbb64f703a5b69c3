//! The JSON Schemas of a component's inputs and outputs, and the channels that it declares. They
//! are not in the manifest or the catalog, because an older release would refuse them there.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::manifest::standalone_step;
use crate::{Json, Name};

/// The `schemas` that `describe` returns on request.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct ComponentSchemas {
    workflows: BTreeMap<Name, Schemas>,
    steps: BTreeMap<Name, Schemas>,
}

impl ComponentSchemas {
    /// `name` is a workflow's name, or `step:NAME`.
    pub fn of(&self, name: &str) -> Option<&Schemas> {
        match standalone_step(name) {
            Some(step) => self.steps.get(step),
            None => self.workflows.get(name),
        }
    }
}

/// JSON Schemas for a workflow or step. A schema is left out if the language does not know the
/// type.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Schemas {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<Json>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub handlers: BTreeMap<Name, HandlerSchemas>,
    /// The channels that the workflow declares.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub channels: BTreeMap<Name, ChannelSchemas>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct HandlerSchemas {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<Json>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct ChannelSchemas {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<Json>,
}
