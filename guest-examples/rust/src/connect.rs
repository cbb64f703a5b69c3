//! What the conformance suite runs to test streams, named delays, callback URLs and keys.

use reprise::{Failure, Result, Stream, emit, http, json, sleep, step, step_info, workflow};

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
