//! The workflows for the scenarios on keys and debounce.

use reprise_core::Failure;
use serde_json::{Value, json};

use crate::guest::{Context, child, receive, step, timer};

pub const STATES: [&str; 4] = ["tenants", "burst", "tasks", "nudge"];

/// Limits and bursts belong to a workflow. So each scenario has its own, which is named as it is.
pub fn manifest() -> Vec<Value> {
    let workflow = |name: &str, state: &str| json!({"name": name, "start": state, "states": [{"name": state}]});
    let mut workflows = vec![workflow("tasks", "tasks"), workflow("nudge", "nudge")];
    for number in 0..10 {
        for state in ["tenants", "burst"] {
            workflows.push(workflow(&format!("{state}-{number}"), state));
        }
    }
    workflows
}

pub async fn play(context: &mut Context, state: &str, input: &Value) -> Result<Value, Failure> {
    match state {
        "tenants" => context.run(receive()).await,
        "burst" => {
            context.run(timer(0.5)).await?;
            Ok(input.clone())
        }
        "nudge" => {
            let workflow = input["workflow"].as_str().unwrap_or_default();
            let options = json!({"id": input["id"], "debounce": 1});
            let start = child(workflow, input["input"].clone(), options);
            context.run(start).await
        }
        _ => {
            let mut steps = Vec::new();
            for _ in 0..input["count"].as_u64().unwrap_or(0) {
                let options = json!({"queue": input["queue"]});
                steps.push(context.start(step("outside", input, options)).await);
            }
            for step in steps {
                context.wait(step).await?;
            }
            Ok(Value::Null)
        }
    }
}
