//! A workflow that fails, and its failure hook.

use reprise_core::Failure;
use reprise_core::guest::Ending;
use serde_json::{Value, json};

use crate::guest::{Context, child, step};

pub const DOOMED: &str = "doomed";
pub const ALARM: &str = "alarm";

/// Fails after a step. With the input `stuck`, it becomes `RESUMABLE` instead.
pub async fn doomed(context: &mut Context, input: &Value) -> Result<Ending, Failure> {
    let options = json!({"retry_delay": 0.05});
    context.run(step("draw", input, options)).await?;
    if input == "stuck" {
        let unknown = json!({"component": "not deployed"});
        context.run(step("draw", input, unknown)).await?;
    }
    Err(Failure::new("Doomed", "on purpose"))
}

/// Shows its input to the world in a step. Then it fails, with a child that has this very hook.
pub async fn alarm(context: &mut Context, input: &Value) -> Result<Ending, Failure> {
    let options = json!({"retry_delay": 0.05});
    context.run(step("draw", input, options)).await?;
    let options = json!({"id": child_of_alarm(input)});
    context.run(child(DOOMED, Value::Null, options)).await?;
    Ok(Ending::Complete("null".into()))
}

pub fn child_of_alarm(input: &Value) -> String {
    let text = |field: &str| input[field].as_str().unwrap_or_default();
    format!("{}.{}.{}", text("run"), text("status"), text("time"))
}
