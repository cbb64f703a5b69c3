use reprise::{Json, Result, Step, all, heartbeat, step, step_info, workflow};
use serde::{Deserialize, Serialize};

use crate::effects::append;
use crate::messages::listener;

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Job {
    step: Option<String>,
    input: Json,
    retries: Option<u32>,
    timeout: Option<f64>,
    total_timeout: Option<f64>,
    queue_timeout: Option<f64>,
    heartbeat_timeout: Option<f64>,
}

/// Puts a step, by default `job`, on the queue `q`, and outputs its output.
#[workflow]
async fn queued(job: Job) -> Result<Json> {
    let mut step = Step::new(job.step.unwrap_or("job".into()), &job.input)
        .queue("q")
        .retry_delay(0.01);
    step = job.retries.into_iter().fold(step, Step::retries);
    step = job.timeout.into_iter().fold(step, Step::timeout);
    step = job
        .total_timeout
        .into_iter()
        .fold(step, Step::total_timeout);
    step = job
        .queue_timeout
        .into_iter()
        .fold(step, Step::queue_timeout);
    job.heartbeat_timeout
        .into_iter()
        .fold(step, Step::heartbeat_timeout)
        .await
}

/// Fails twice. Outputs the progress that the attempts have handed on.
#[step]
fn relay() -> Result<u32> {
    let attempt = step_info();
    let progress = attempt.heartbeat.map_or(Ok(0), |last| last.decode())?;
    println!("leg {}", attempt.attempt);
    heartbeat(&(progress + 10));
    if attempt.attempt < 3 {
        Err(reprise::Failure::new("Tired", "hand it on"))
    } else {
        Ok(progress)
    }
}

/// Notes when it begins, and when a heartbeat tells it to stop.
#[step]
fn obedient() -> Result {
    append("begun")?;
    while !heartbeat(&()) {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    append("stopped")
}

/// Starts the listeners `kid-0`, `kid-1` and so on, and outputs their outputs.
#[workflow]
async fn brood(count: u32) -> Result<Vec<Json>> {
    all((0..count).map(|number| listener().id(format!("kid-{number}")))).await
}
