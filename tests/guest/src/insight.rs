use std::hint::black_box;

use reprise::{Channel, Result, step, workflow};

const GO: Channel<Option<u8>> = Channel::new("go");

#[inline(never)]
fn burn(rounds: u64) -> u64 {
    (0..rounds).fold(0, |sum, round| black_box(sum ^ round))
}

#[step]
fn kiln(rounds: u64) -> u64 {
    burn(rounds)
}

/// Uses CPU in its own code, and for each message on `go` up to a null, in a step.
#[workflow]
async fn furnace(rounds: u64) -> Result {
    black_box(burn(rounds));
    while GO.receive().await?.is_some() {
        kiln(rounds).await?;
    }
    Ok(())
}
