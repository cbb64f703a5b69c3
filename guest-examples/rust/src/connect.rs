//! What the conformance suite runs to test streams, named delays, callback URLs and keys.

use reprise::{
    CallbackOptions, Channel, Child, Failure, InboundRequest, Json, Result, Stream,
    callback_url_with, emit, http, json, sleep, step, step_info, workflow,
};
use serde::{Deserialize, Serialize};

use crate::echo::repeat;

const PROGRESS: Stream<u32> = Stream::new("progress");

/// Only the delay that it names lets the second attempt begin today.
#[step(retry_delay = "1d")]
fn recite() -> Result {
    let attempt = step_info().attempt;
    PROGRESS.emit(&attempt);
    if attempt == 1 {
        emit("draft");
        return Err(Failure::new("Busy", "try later").retry_after("10ms"));
    }
    emit("é\n");
    emit(&json!({"done": true}));
    Ok(())
}

#[workflow]
async fn recital() -> Result {
    emit("before");
    recite().await?;
    sleep(0).await?;
    emit("after");
    Ok(())
}

#[step]
fn fetch_politely(url: String) -> Result<String> {
    Ok(http::get(url).send()?.text()?.into())
}

#[workflow]
async fn courteous(url: String) -> Result<String> {
    fetch_politely(url).retry_jitter(0.5).await
}

#[derive(Serialize, Deserialize)]
struct Payment {
    cents: u64,
}

const PAID: Channel<InboundRequest<Payment>> = Channel::new("paid");

#[workflow(channels = [PAID])]
async fn await_payment() -> Result<Json> {
    let url = callback_url_with(&PAID, CallbackOptions::new().once().expires_in("1h"));
    repeat(Json::new(&url)).await?;
    let request = PAID.receive().await?;
    Ok(Json::new(&json!({
        "url": url,
        "method": request.method,
        "signature": request.header("X-Signature"),
        "query": request.query,
        "body": request.body,
        "cents": request.payload.cents,
    })))
}

#[step]
fn read_key() -> Option<String> {
    step_info().key
}

/// Passes the key that a step sees through a debounced child.
#[workflow]
async fn tenant() -> Result<Json> {
    let key = read_key().key("acme").await?;
    Child::new("echo", &key)
        .key("globex")
        .debounce("10ms")
        .debounce_max_wait("1h")
        .await
}
