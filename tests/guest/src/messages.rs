use reprise::{
    Attribute, Channel, Decision, Json, Result, Run, force_complete, go_to, within, workflow,
};

use crate::effects::{gate, note};

pub const GO: Channel<Json> = Channel::new("go");
const IN: Channel<Option<u32>> = Channel::new("in");
const SEEN: Attribute<Vec<u32>> = Attribute::new("seen");

/// Outputs the first message on `go`. If it is canceled, it notes that.
#[workflow]
pub async fn listener() -> Result<Json> {
    let message = GO.receive().await;
    if message.is_err() {
        note("told".into()).await?;
    }
    message
}

/// Outputs the numbers on `in` up to a null, reading one in each state. Timers race every receive.
#[workflow]
async fn collector(mut seen: Vec<u32>) -> Result<Decision<Vec<u32>>> {
    match within(0.02, IN.receive()).await? {
        Some(Some(number)) => seen.push(number),
        Some(None) => return Ok(reprise::complete(seen)),
        None => {}
    }
    Ok(go_to(collector(seen)))
}

/// Sends the numbers below `count` to a collector, which it creates.
#[workflow]
async fn feeder(to: String, count: u32) -> Result {
    let target = Run::new(to).or_create(collector(Vec::new()));
    for number in 0..count {
        target.send(&IN, &Some(number));
        note(number.to_string()).await?;
    }
    target.send(&IN, &None).await
}

/// Outputs the kind of failure that sending to a run gives.
#[workflow]
async fn misdirected(to: String) -> Option<String> {
    Run::new(to)
        .send(&IN, &None)
        .await
        .err()
        .map(|failure| failure.kind().into())
}

#[workflow]
async fn latecomer() -> Result<Json> {
    gate("open".into()).await?;
    GO.receive().await
}

/// Adds the numbers on `in` to `seen`, and completes as soon as it finds no more.
#[workflow]
async fn drain() -> Result<Decision> {
    let number = IN.receive().await?;
    SEEN.update(|seen| seen.extend(number))?;
    note("read".into()).await?;
    Ok(if IN.is_empty() {
        force_complete(())
    } else {
        go_to(drain())
    })
}
