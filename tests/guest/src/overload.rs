use reprise::{Result, all, workflow};

use crate::effects::gate;
use crate::recovery::march;

/// Starts this many children, each of which waits for the flag `open` and then starts a child.
#[workflow]
async fn generations(count: u32) -> Result<usize> {
    Ok(all((0..count).map(|_| middle_generation())).await?.len())
}

#[workflow]
async fn middle_generation() -> Result<u32> {
    gate("open".into()).await?;
    march(0).await
}

/// Runs this many steps at once, which all wait for the flag `open`.
#[workflow]
async fn hog(count: u32) -> Result<usize> {
    Ok(all((0..count).map(|_| gate("open".into()))).await?.len())
}
