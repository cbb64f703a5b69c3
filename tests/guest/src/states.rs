use reprise::{
    Attribute, Channel, Decision, Failed, Failure, Result, Started, dead_end, force_complete,
    go_to, go_to_all, lock, sleep, state, wait_combination, workflow,
};

use crate::effects::{gate, note};
use crate::messages::listener;

const COUNT: Attribute<u64> = Attribute::new("count");
const GO: Channel<String> = Channel::new("go");

/// Ten parallel states that each read and increment `count`. With `locked`, a step comes between
/// the two.
#[workflow]
fn crowd(locked: bool) -> Decision {
    go_to_all((0..10).map(|_| {
        if locked {
            increment_slowly()
        } else {
            increment()
        }
    }))
}

#[state(of = crowd)]
async fn increment() -> Result<Decision> {
    note("ready".into()).await?;
    COUNT.set(&(COUNT.get_or_default()? + 1));
    Ok(dead_end())
}

#[state(of = crowd)]
async fn increment_slowly() -> Result<Decision> {
    let _lock = lock("count").await?;
    let count = COUNT.get_or_default()?;
    note(count.to_string()).await?;
    COUNT.set(&(count + 1));
    Ok(dead_end())
}

/// Makes this many transitions. Its last state runs two steps, and outputs a message from `go`.
#[workflow]
async fn countdown(left: u32) -> Result<Decision<String>> {
    if left > 0 {
        return Ok(go_to(countdown(left - 1)));
    }
    note("one".into()).await?;
    note("two".into()).await?;
    Ok(reprise::complete(GO.receive().await?))
}

/// The states `left` and `right` each end as a message on their channel says.
#[workflow]
fn fork() -> Decision<String> {
    go_to_all([left(), right()])
}

#[state(of = fork)]
async fn left() -> Result<Decision<String>> {
    end_as_told("left").await
}

#[state(of = fork)]
async fn right() -> Result<Decision<String>> {
    end_as_told("right").await
}

async fn end_as_told(side: &str) -> Result<Decision<String>> {
    match Channel::<String>::named(side).receive().await?.as_str() {
        "complete" => Ok(reprise::complete(side.into())),
        "force" => Ok(force_complete(side.into())),
        "dead end" => Ok(dead_end()),
        other => Err(Failure::new("Told", other)),
    }
}

/// Fails in a turn that took a message and set `count`.
#[workflow(recover = mop_up)]
async fn spill(litres: u32) -> Result {
    GO.receive().await?;
    COUNT.set(&litres.into());
    Err(Failure::new("Spill", "it is everywhere"))
}

#[state(of = spill)]
async fn mop_up(failed: Failed<u32>) -> Result<(u32, String, Option<u64>, String)> {
    Ok((
        failed.input,
        failed.failure.to_string(),
        COUNT.get()?,
        GO.receive().await?,
    ))
}

#[workflow]
fn astray() -> Decision {
    go_to(reprise::Target::new("nowhere", &()))
}

/// Waits for a message and a step, or a child, or a timer. Outputs which it was, and what had
/// finished.
#[workflow]
async fn combination(seconds: f64) -> Result<(usize, [bool; 4])> {
    let message = GO.receive();
    let step = gate("open".into()).start();
    let child = listener().id("awaited").start().output;
    let timer = sleep(seconds).start();
    let which = wait_combination(&[&[&message, &step], &[&child], &[&timer]]).await?;
    Ok((
        which,
        [
            message.is_finished(),
            step.is_finished(),
            child.is_finished(),
            timer.is_finished(),
        ],
    ))
}

#[workflow]
fn recount() -> Result<u64> {
    COUNT.update(|count| *count += 1)
}
