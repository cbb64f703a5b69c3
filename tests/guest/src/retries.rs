use reprise::{Failure, Result, http, step, step_info, workflow};

#[step(retry_jitter = 0.2)]
fn fetch_page(url: String) -> Result<String> {
    // A delay counts only if the step returns the failure that has it.
    drop(Failure::new("Caught", "never returned").retry_after("1d"));
    Ok(http::get(url).send()?.text()?.into())
}

#[workflow]
async fn polite(url: String) -> Result<String> {
    fetch_page(url).retry_delay("10ms").await
}

#[step]
fn busy_once(delay: String) -> Result<u32> {
    match step_info().attempt {
        1 => Err(Failure::new("Busy", "try later").retry_after(delay)),
        attempt => Ok(attempt),
    }
}

#[workflow]
async fn patient((delay, queue): (String, Option<String>)) -> Result<u32> {
    let step = busy_once(delay).retry_delay("1d");
    match queue {
        Some(queue) => step.queue(&queue).await,
        None => step.await,
    }
}
