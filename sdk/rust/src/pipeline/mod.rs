//! Pipelines: lists of callbacks that change an [`Object`], and may halt it for a person.
//!
//! Each callback is a state, named as the callback is, that runs it as a step. Conditions run in
//! workflow code, so they must have no side effects.

mod layout;
pub(crate) mod object;
mod states;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::object::Object;
use self::object::Opaque;
use crate::json::decode;
use crate::{Json, Result};

/// What a `#[pipeline]` function returns. Its input and its output are `{"data", "extra_data"}`.
pub struct Pipeline(Vec<Stage>);

/// A callback with its arguments, a list of stages, a branch or a loop.
#[must_use = "a stage runs only as part of a pipeline"]
pub struct Stage(Shape);

type Condition = Box<dyn Fn(&Opaque) -> Result<bool>>;

enum Shape {
    Callback { step: &'static str, arguments: Json },
    List(Vec<Stage>),
    IfElse(Condition, Box<[Stage; 2]>),
    While(Condition, Box<Stage>),
}

impl Pipeline {
    /// Runs the stages in order.
    pub fn new(stages: impl IntoIterator<Item = Stage>) -> Self {
        Self(stages.into_iter().collect())
    }
}

impl Stage {
    #[doc(hidden)]
    pub fn new(step: &'static str, arguments: &impl Serialize) -> Self {
        Self(Shape::Callback {
            step,
            arguments: Json::new(arguments),
        })
    }
}

/// A nested list.
impl<I: IntoIterator<Item = Stage>> From<I> for Stage {
    fn from(stages: I) -> Self {
        Self(Shape::List(stages.into_iter().collect()))
    }
}

/// Runs `then` if the condition holds.
pub fn when<D: DeserializeOwned, E: DeserializeOwned>(
    condition: impl Fn(&Object<D, E>) -> bool + 'static,
    then: impl Into<Stage>,
) -> Stage {
    if_else(condition, then, [])
}

/// Runs `then` if the condition holds, and `otherwise` if not.
pub fn if_else<D: DeserializeOwned, E: DeserializeOwned>(
    condition: impl Fn(&Object<D, E>) -> bool + 'static,
    then: impl Into<Stage>,
    otherwise: impl Into<Stage>,
) -> Stage {
    Stage(Shape::IfElse(
        untyped(condition),
        Box::new([then.into(), otherwise.into()]),
    ))
}

/// Runs `body` for as long as the condition holds.
pub fn repeat_while<D: DeserializeOwned, E: DeserializeOwned>(
    condition: impl Fn(&Object<D, E>) -> bool + 'static,
    body: impl Into<Stage>,
) -> Stage {
    Stage(Shape::While(untyped(condition), Box::new(body.into())))
}

fn untyped<D: DeserializeOwned, E: DeserializeOwned>(
    condition: impl Fn(&Object<D, E>) -> bool + 'static,
) -> Condition {
    Box::new(move |object| {
        let data = decode(object.data.text(), "`data`")?;
        Ok(condition(&Object {
            data,
            extra_data: decode(object.extra_data.text(), "`extra_data`")?,
            halt: None,
            action: None,
        }))
    })
}
