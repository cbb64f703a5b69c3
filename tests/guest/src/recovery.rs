use reprise::{Result, workflow};

use crate::effects::{fragile, gate, note};

/// Notes the numbers below `steps`, one step each.
#[workflow]
pub async fn march(steps: u32) -> Result<u32> {
    for number in 0..steps {
        note(number.to_string()).await?;
    }
    Ok(steps)
}

/// Waits inside a step for the flag `open`.
#[workflow]
pub async fn gated() -> Result<String> {
    note("before".into()).await?;
    gate("open".into()).await?;
    note("after".into()).await?;
    Ok("through".into())
}

/// With an even number, it fails while the flag `broken` is raised.
#[workflow]
pub async fn even_fails(number: u32) -> Result<u32> {
    note("before".into()).await?;
    if number.is_multiple_of(2) {
        fragile().await?;
    }
    note("after".into()).await?;
    Ok(number)
}
