use reprise::{Result, step, workflow};

#[step]
fn add(total: u64) -> u64 {
    total + 1
}

/// Counts to n, one step at a time.
#[workflow]
async fn chain(n: u64) -> Result<u64> {
    let mut total = 0;
    for _ in 0..n {
        total = add(total).await?;
    }
    Ok(total)
}

/// The same, but no step waits for the commit before it. Adding is safe to do twice, or for a result that is discarded.
#[workflow]
async fn eager_chain(n: u64) -> Result<u64> {
    let mut total = 0;
    for _ in 0..n {
        total = add(total).eager(true).await?;
    }
    Ok(total)
}
