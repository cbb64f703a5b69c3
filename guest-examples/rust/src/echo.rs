use reprise::{Json, Result, step, workflow};

#[step(name = "echo")]
pub fn repeat(value: Json) -> Json {
    value
}

/// Passes any value through a step, unchanged.
#[workflow]
async fn echo(value: Json) -> Result<Json> {
    repeat(value).await
}
