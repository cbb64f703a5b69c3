use reprise::{Channel, Decision, Result, complete, go_to, state, workflow};

const IN: Channel<Option<i64>> = Channel::new("in");

/// Adds up the numbers from channel `in`, until it gets null.
#[workflow(next = [count], channels = [IN])]
fn tally() -> Decision<i64> {
    go_to(count(0))
}

/// Each message ends in a checkpoint, so recovery costs the same however many there have been.
#[state(of = tally, next = [count])]
async fn count(sum: i64) -> Result<Decision<i64>> {
    Ok(match IN.receive().await? {
        Some(number) => go_to(count(sum + number)),
        None => complete(sum),
    })
}
