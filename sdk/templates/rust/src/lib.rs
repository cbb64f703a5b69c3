use reprise::{Result, step, workflow};

reprise::component!("__name__");

/// Side effects go in steps. A step's result is recorded, so one that has succeeded never runs again.
#[step(retry_jitter = 0.2)]
fn greet(name: String) -> String {
    format!("Hello, {name}!")
}

/// Greets someone.
#[workflow]
async fn hello(name: String) -> Result<String> {
    greet(name).await
}
