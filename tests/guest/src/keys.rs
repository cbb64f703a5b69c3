use reprise::{Child, Json, Result, all, step, step_info, workflow};
use serde::{Deserialize, Serialize};

#[step]
fn own_key() -> Option<String> {
    step_info().key
}

/// Outputs the keys that two steps on the queue `q` see. Only the second names one.
#[workflow]
async fn keyed_steps() -> Result<Vec<Option<String>>> {
    all([own_key().queue("q"), own_key().queue("q").key("own")]).await
}

/// Calls itself `depth` times, and outputs the key that the innermost run's step sees.
#[workflow]
async fn keyed_nest(depth: u32) -> Result<Option<String>> {
    if depth == 0 {
        return own_key().await;
    }
    Child::new("keyed_nest", &(depth - 1)).await
}

#[derive(Serialize, Deserialize)]
struct Nudge {
    input: Json,
    seconds: f64,
}

/// Starts the workflow `mirror` with `debounce`, and outputs that child's id and output.
#[workflow]
async fn nudge(nudge: Nudge) -> Result<(String, Json)> {
    let child = Child::<Json>::new("mirror", &nudge.input)
        .key("shared")
        .debounce(nudge.seconds)
        .debounce_max_wait(3600.0)
        .start();
    Ok((child.run.id().to_owned(), child.output.await?))
}
