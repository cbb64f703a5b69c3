use reprise::{Json, Result, http, step, step_info, workflow};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Webhook {
    url: String,
    #[serde(default)]
    body: Json,
}

#[derive(Serialize, Deserialize)]
struct Delivery {
    status: u16,
    body: String,
    attempts: u32,
}

#[step(retries = 5, retry_delay = 0.2, timeout = "30s")]
fn deliver(hook: Webhook) -> Result<Delivery> {
    let step = step_info();
    let response = http::post(hook.url)
        .header("idempotency-key", step.idempotency_key)
        .json(&hook.body)
        .send()?;
    Ok(Delivery {
        status: response.status,
        body: response.text()?.into(),
        attempts: step.attempt,
    })
}

/// Posts a body to a URL, with the same idempotency key on every attempt.
#[workflow]
async fn webhook(hook: Webhook) -> Result<Delivery> {
    deliver(hook).await
}
