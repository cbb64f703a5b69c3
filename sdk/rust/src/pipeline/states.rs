//! How a pipeline runs.

use std::pin::pin;

use serde::{Deserialize, Deserializer, Serialize};

use super::Pipeline;
use super::layout::Layout;
use super::object::{CallbackInput, Opaque};
use crate::executor::block_on;
use crate::json::decode_input;
use crate::manifest::State;
use crate::registry::{Layer, unknown};
use crate::{Attribute, Decision, Json, Result, Step, Target, ask, complete, go_to};

const DATA: Attribute<Json> = Attribute::new("data");
const EXTRA_DATA: Attribute<Json> = Attribute::new("extra_data");

const CONTINUE_FORM: &str = r#"{
  "type": "object",
  "properties": {
    "from": {"type": "string", "enum": ["next", "same", "previous", "restart"], "default": "next"},
    "data": {},
    "extra_data": {"type": "object"}
  },
  "additionalProperties": false
}"#;

/// The input of a callback's state.
#[derive(Serialize, Deserialize)]
struct Progress {
    object: Opaque,
    /// The states that ran before, the latest last. Each is listed once, so a loop does not make it
    /// grow.
    #[serde(default)]
    trail: Vec<String>,
}

#[derive(Deserialize)]
struct Continue {
    #[serde(default)]
    from: Place,
    #[serde(default, deserialize_with = "even_null")]
    data: Option<Json>,
    extra_data: Option<Json>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Place {
    #[default]
    Next,
    Same,
    Previous,
    Restart,
}

fn even_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Json>, D::Error> {
    Json::deserialize(deserializer).map(Some)
}

impl Layer for Pipeline {
    fn states(&self, workflow: &str) -> Vec<State> {
        let layout = Layout::new(workflow, &self.0);
        let callbacks = layout
            .callbacks()
            .map(|(callback, after)| State::new(&callback.state, layout.edges(after)));
        [State::new(workflow, layout.edges(0)).gateway()]
            .into_iter()
            .chain(callbacks)
            .collect()
    }

    fn check(&self, workflow: &str, state: &str, input: &str) -> Result<()> {
        if state == workflow {
            Opaque::from_run_input(input).map(drop)
        } else {
            decode_input::<Progress>(input).map(drop)
        }
    }

    fn run(&self, workflow: &str, state: &str, input: &str) -> Result<Decision> {
        let layout = Layout::new(workflow, &self.0);
        if state == workflow {
            let object = Opaque::from_run_input(input)?;
            publish(&object);
            return advance(
                &layout,
                0,
                Progress {
                    object,
                    trail: Vec::new(),
                },
            );
        }
        block_on(pin!(run_callback(&layout, state, decode_input(input)?)))?
    }
}

async fn run_callback(
    layout: &Layout<'_>,
    state: &str,
    Progress { object, mut trail }: Progress,
) -> Result<Decision> {
    let (callback, after) = layout.find(state).ok_or_else(|| unknown("state", state))?;
    let input = CallbackInput {
        object,
        arguments: callback.arguments,
    };
    let mut object: Opaque = Step::new(callback.step, &input).await?;
    publish(&object);
    let place = match object.halt.take() {
        Some(message) => halt(&mut object, &message).await?,
        None => Place::Next,
    };
    match place {
        Place::Next => {
            trail.retain(|earlier| earlier != state);
            trail.push(state.to_owned());
            advance(layout, after, Progress { object, trail })
        }
        Place::Same => Ok(enter(state, &Progress { object, trail })),
        Place::Previous => Ok(enter(
            trail.pop().as_deref().unwrap_or(state),
            &Progress { object, trail },
        )),
        Place::Restart => advance(
            layout,
            0,
            Progress {
                object,
                trail: Vec::new(),
            },
        ),
    }
}

async fn halt(object: &mut Opaque, message: &str) -> Result<Place> {
    let action = object.action.take();
    let question = ask(action.as_deref().unwrap_or("continue"))
        .message(message)
        .data(&*object)
        .form(Json::parse(CONTINUE_FORM)?);
    let Continue {
        from,
        data,
        extra_data,
    } = question.await?.answer;
    if let Some(data) = data {
        object.data = data;
    }
    if let Some(extra_data) = extra_data {
        object.extra_data = extra_data;
    }
    publish(object);
    Ok(from)
}

fn publish(object: &Opaque) {
    DATA.set(&object.data);
    EXTRA_DATA.set(&object.extra_data);
}

fn advance(layout: &Layout, position: usize, progress: Progress) -> Result<Decision> {
    Ok(match layout.next(position, &progress.object)? {
        Some(state) => enter(state, &progress),
        None => complete(progress.object).erase(),
    })
}

fn enter(state: &str, progress: &Progress) -> Decision {
    go_to(Target::new(state.to_owned(), progress))
}
