use reprise::{Channel, Failure, Json, Result, Step, all, any, json, step, step_info, workflow};
use serde::{Deserialize, Serialize};

use crate::effects::{append, gate};

#[step]
fn sum(terms: Vec<u64>) -> u64 {
    terms.iter().sum()
}

/// Two branches that share a root and meet again. Outputs `2 * n + 11`.
#[workflow]
async fn diamond(n: u64) -> Result<u64> {
    let root = sum(vec![n])
        .name("root")
        .metadata(json!({"owner": "ops"}))
        .await?;
    let branches = all([sum(vec![root, 1]), sum(vec![root, 10])]).await?;
    sum(branches).await
}

/// Outputs which of the gates `a` and `b` it saw finish first, once it has a message on `go`.
#[workflow]
async fn photo_finish() -> Result<String> {
    let mut a = gate("a".into()).name("a").start();
    let mut b = gate("b".into()).name("b").start();
    let (position, winner) = any([&mut a, &mut b]).await?;
    if position == 0 { b } else { a }.await?;
    Channel::<()>::new("go").receive().await?;
    Ok(winner)
}

/// Notes its idempotency key, and fails its first attempts.
#[step]
fn flaky(failures: u32, fatal: bool) -> Result<u32> {
    let attempt = step_info();
    append(&attempt.idempotency_key)?;
    if attempt.attempt > failures {
        return Ok(attempt.attempt);
    }
    let failure = Failure::new("Flaky", format!("attempt {} failed", attempt.attempt));
    Err(if fatal { failure.no_retry() } else { failure })
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Plan {
    failures: u32,
    fatal: bool,
    retries: Option<u32>,
    forever: bool,
    retry_for: Option<f64>,
    retry_delay: Option<f64>,
}

/// Runs `flaky` with these options, and outputs the attempt that succeeded.
#[workflow]
async fn retrying(plan: Plan) -> Result<u32> {
    let mut step = flaky(plan.failures, plan.fatal);
    step = plan.retries.into_iter().fold(step, Step::retries);
    step = plan.retry_for.into_iter().fold(step, Step::retry_for);
    step = plan.retry_delay.into_iter().fold(step, Step::retry_delay);
    if plan.forever {
        step.retry_forever()
    } else {
        step
    }
    .await
}

#[step(retries = 1, retry_delay = 0.01)]
fn hopeless() -> Result {
    Err(Failure::new("Hopeless", "it never works").with_details(&step_info().attempt))
}

/// Catches the failure of a step with its declared options, and with one overridden. Outputs the
/// attempts of each.
#[workflow]
async fn catching() -> Vec<Option<Json>> {
    let failures = [hopeless().await.err(), hopeless().retries(4).await.err()];
    failures
        .iter()
        .flatten()
        .map(|failure| failure.details().cloned())
        .collect()
}

#[workflow]
async fn impatient() -> Result<String> {
    gate("never".into())
        .timeout(0.2)
        .retries(1)
        .retry_delay(0.01)
        .await
}

/// Waits for a step that only an outside worker has.
#[workflow]
async fn outsourced() -> Result<u32> {
    Step::new("resize", &()).queue("gpu").await
}

/// Runs the step `add` of another component.
#[workflow]
async fn borrower(component: String) -> Result<u64> {
    Step::new("add", &1).component(&component).await
}
