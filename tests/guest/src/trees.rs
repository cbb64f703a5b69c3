use reprise::{
    Channel, Child, Decision, Json, Result, Run, all, complete, go_to, sleep, state, workflow,
};
use serde::{Deserialize, Serialize};

use crate::effects::fragile;
use crate::messages::GO;
use crate::timers::sleeper;

const IN: Channel<u32> = Channel::new("in");
const AN_HOUR: f64 = 3600.0;

#[derive(Serialize, Deserialize)]
struct Children {
    workflow: String,
    input: Json,
    ids: Vec<String>,
    #[serde(default)]
    detached: Vec<String>,
}

/// Starts children with these ids, and outputs the outputs of those that are not detached.
#[workflow]
async fn parent_of(children: Children) -> Result<Vec<Json>> {
    let child = |id: &String| Child::<Json>::new(children.workflow.clone(), &children.input).id(id);
    let awaited: Vec<_> = children.ids.iter().map(|id| child(id).start()).collect();
    for id in &children.detached {
        child(id).detach();
    }
    all(awaited.into_iter().map(|child| child.output)).await
}

/// Starts the sleeper `child` in one state. The next state fails while the flag `broken` is
/// raised, and then awaits the child.
#[workflow]
async fn stepwise_parent() -> Result<Decision<Json>> {
    let _ = sleeper(AN_HOUR).id("child").start();
    GO.receive().await?;
    Ok(go_to(await_child()))
}

#[state(of = stepwise_parent)]
async fn await_child() -> Result<Decision<Json>> {
    fragile().await?;
    Ok(complete(Run::new("child").output().await?))
}

/// Calls itself twice, directly and through another workflow. At depth 0 it waits for `go`.
#[workflow]
async fn nest(depth: u32) -> Result<u32> {
    let Some(below) = depth.checked_sub(1) else {
        GO.receive().await?;
        return Ok(1);
    };
    let direct = nest(below).start();
    let indirect = go_between(below).start();
    Ok(direct.output.await? + indirect.output.await?)
}

#[workflow]
async fn go_between(depth: u32) -> Result<u32> {
    nest(depth).await
}

/// Sends four numbers to a run, and then cancels it.
#[workflow]
async fn nagger(to: String) -> Result {
    let target = Run::new(to);
    let sends: Vec<_> = (0..4).map(|number| target.send(&IN, &number)).collect();
    target.cancel("enough").await?;
    all(sends).await?;
    Ok(())
}

/// Sleeps until it is canceled, and then outputs four numbers from `in`.
#[workflow]
async fn late_reader() -> Result<Vec<u32>> {
    sleep(AN_HOUR).await.ok();
    let mut numbers = Vec::new();
    for _ in 0..4 {
        numbers.push(IN.receive().await?);
    }
    Ok(numbers)
}

#[workflow]
fn ping() -> Decision {
    go_to(pong())
}

#[state(of = ping)]
fn pong() -> Decision {
    go_to(ping())
}

/// Ignores its first cancel, and then waits for `go`.
#[workflow]
async fn swallower() -> Result<Json> {
    sleep(AN_HOUR).await.ok();
    GO.receive().await
}
