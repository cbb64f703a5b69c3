//! A workflow and a step that emit values.

use std::time::Duration;

use reprise_core::guest::Ending;
use reprise_core::{Failure, Json, Limits, Outcome};
use reprise_engine::sandbox::Attempt;
use serde_json::{Value, json};

use crate::guest::{Context, step};
use crate::world::World;

pub const WORDS: u64 = 6;

/// Runs two steps at once, twice, and emits between them. Outputs what the steps returned.
pub async fn narrate(context: &mut Context, input: &Value) -> Result<Ending, Failure> {
    let function = if input["native"] == true {
        "speak_natively"
    } else {
        "speak"
    };
    let options = json!({"retry_delay": 0.05, "queue": input["queue"]});
    let mut speakers = Vec::new();
    for round in 0..2 {
        context.emit(&json!(["state", round])).await;
        let first = context.start(step(function, input, options.clone())).await;
        let second = context.start(step(function, input, options.clone())).await;
        speakers.push(context.wait(first).await?);
        speakers.push(context.wait(second).await?);
    }
    context.emit(&json!(["state", 2])).await;
    Ok(Ending::Complete(json!(speakers).to_string()))
}

/// Each execution draws a number, which it puts in its values and returns. So values that outlive
/// their execution show.
pub async fn speak(world: &World, attempt: &Attempt) -> Outcome {
    let speaker = world.random(0..1 << 50);
    for word in 0..WORDS {
        let value = json!([speaker, word]).to_string();
        attempt
            .emitted
            .push("default", &value, &Limits::default())?;
        if attempt.info.attempt < 3 && world.one_in(20) {
            return Err(Failure::new("Flaky", "try again").retryable());
        }
        let pause = if world.one_in(2) {
            world.millis(0..800)
        } else {
            Duration::ZERO
        };
        tokio::time::sleep(pause).await;
    }
    Ok(Json::of(&speaker))
}
