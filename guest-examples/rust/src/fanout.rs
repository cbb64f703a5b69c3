use reprise::{Result, all, step, workflow};

#[step]
fn square(n: u64) -> u64 {
    n * n
}

/// Squares the numbers below n in parallel steps, and adds them up.
#[workflow]
async fn fanout(n: u64) -> Result<u64> {
    let squares = all((0..n).map(square)).await?;
    Ok(squares.iter().sum())
}
