//! What a pipeline works on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::json::decode_input;
use crate::merge::keep::keep;
use crate::{Json, Result};

/// What each callback gets and changes. Each may read `data` and `extra_data` as types of its own
/// choosing. Fields that these types do not name are kept.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Object<D = Json, E = BTreeMap<String, Json>> {
    /// The item itself.
    pub data: D,
    /// What callbacks note about it. It begins as an empty object.
    pub extra_data: E,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) halt: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) action: Option<String>,
}

impl<D, E> Object<D, E> {
    /// Halts for a person once this callback has returned. The ask has the name `continue`.
    pub fn halt(&mut self, message: impl Into<String>) {
        self.halt = Some(message.into());
        self.action = None;
    }

    /// Halts likewise, with an ask that has the name `action`.
    pub fn halt_for(&mut self, action: impl Into<String>, message: impl Into<String>) {
        self.halt = Some(message.into());
        self.action = Some(action.into());
    }
}

/// An object as the pipeline's states pass it on, unread.
pub type Opaque = Object<Json, Json>;

impl Opaque {
    pub(super) fn from_run_input(input: &str) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Given {
            #[serde(default)]
            data: Json,
            extra_data: Option<Json>,
        }

        let Given { data, extra_data } = if input.trim_start().starts_with('{') {
            decode_input(input)?
        } else {
            Given {
                data: decode_input(input)?,
                extra_data: None,
            }
        };
        Ok(Self {
            data,
            extra_data: extra_data.map_or_else(|| Json::parse("{}"), Ok)?,
            halt: None,
            action: None,
        })
    }
}

/// The input of a callback's step.
#[derive(Serialize, Deserialize)]
pub struct CallbackInput<O, A> {
    /// What the callback changes.
    pub object: O,
    /// What the pipeline made the callback with.
    pub arguments: A,
}

/// The output of a callback's step. The callback got the object in `input` as `seen`, and made
/// `changed` of it.
pub fn callback_output(name: &str, input: &str, seen: &Json, changed: &Json) -> Result<Json> {
    let input: CallbackInput<Json, Json> = decode_input(input)?;
    keep(name, &input.object, seen, changed)
}
