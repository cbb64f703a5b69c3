//! The workflows that every language's examples have, so that one suite can test every SDK.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};
use std::{env, fs, thread};

use reprise::{
    Answer, Attribute, Call, Channel, Child, Decision, Failed, Failure, Json, OnParentCancel,
    Result, Run, ask, dead_end, go_to, go_to_all, http, json, lock, sleep, state, step, within,
    workflow,
};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::echo::repeat;

const IN: Channel<Json> = Channel::new("in");
const DONE: Channel<()> = Channel::new("done");
const N: Attribute<u32> = Attribute::new("n");

fn short_sleep() {
    thread::sleep(Duration::from_millis(10));
}

#[workflow]
async fn entropy() -> Result<Json> {
    let drawn = Json::new(&json!({
        "time": SystemTime::UNIX_EPOCH.elapsed()?.as_millis(),
        "random": getrandom::u32()?,
        "uuid": Uuid::new_v4().to_string(),
        "order": (0..20).map(|n| format!("key{n}")).collect::<HashSet<_>>(),
    }));
    repeat(drawn.clone()).await?;
    short_sleep();
    let echoed = repeat(drawn.clone()).await?;
    Ok(Json::new(&json!({"drawn": drawn, "echoed": echoed})))
}

#[derive(Serialize, Deserialize)]
struct Typed {
    big: i64,
    text: String,
    nothing: Option<String>,
    empty: String,
}

#[step]
fn keep(value: Typed) -> Typed {
    value
}

#[workflow]
async fn typed(value: Typed) -> Result<Typed> {
    keep(value).await
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Place {
    State,
    Step,
}

#[inline(never)]
fn detonate() {
    panic!("boom");
}

#[step(retries = 0)]
fn blow_up() {
    detonate();
}

#[workflow]
async fn explode(place: Place) -> Result {
    match place {
        Place::State => detonate(),
        Place::Step => blow_up().await?,
    }
    Ok(())
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Outside {
    File(String),
    Env(String),
    Url(String),
}

impl Outside {
    fn read(self) -> Result<String> {
        match self {
            Self::Env(name) => Ok(env::var(name)?),
            Self::File(_) | Self::Url(_) => self.read_file_or_url(),
        }
    }

    fn read_file_or_url(self) -> Result<String> {
        Ok(match self {
            Self::File(path) => fs::read_to_string(path)?,
            Self::Env(name) => {
                return Err(Failure::new(
                    "NoVariables",
                    format!("only a step can read {name}"),
                ));
            }
            Self::Url(url) => http::get(url).send()?.text()?.into(),
        })
    }
}

#[workflow]
fn trespass(outside: Outside) -> Result<String> {
    outside.read_file_or_url()
}

#[step(retries = 0)]
fn fetch(outside: Outside) -> Result<String> {
    outside.read().inspect(|text| println!("{text}"))
}

#[workflow]
async fn reach(outside: Outside) -> Result<String> {
    fetch(outside).await
}

#[step]
fn speak() {
    println!("inside");
}

#[workflow]
async fn chatty() -> Result {
    println!("before");
    speak().await?;
    short_sleep();
    println!("after");
    Ok(())
}

#[workflow(channels = [IN])]
async fn race(seconds: f64) -> Result<Json> {
    Ok(within(seconds, IN.receive())
        .await?
        .unwrap_or_else(|| Json::new("timeout")))
}

#[workflow(channels = [IN])]
async fn race_then_read() -> Result<Json> {
    let unread = IN.receive();
    repeat(Json::default()).await?;
    drop(unread);
    IN.receive().await
}

#[workflow]
async fn family(workflow: String, input: Json) -> Result<Json> {
    Child::new(workflow, &input).await
}

#[workflow]
async fn phone(run: String, handler: String, input: Json) -> Result<Json> {
    Run::new(run).call(Call::new(handler, &input)).await
}

#[workflow]
async fn compensate() -> Result {
    let slept = sleep("1h").await;
    if slept.as_ref().is_err_and(Failure::is_canceled) {
        repeat(Json::new("undone")).await?;
    }
    slept
}

/// After a cancel, it waits for a second child.
#[workflow]
async fn guardian() -> Result {
    compensate()
        .on_parent_cancel(OnParentCancel::CancelAndWait)
        .retry_final(false)
        .start();
    let slept = sleep("1h").await;
    if slept.as_ref().is_err_and(Failure::is_canceled) {
        compensate().await?;
    }
    slept
}

#[workflow]
async fn insist(run: String) -> Result {
    Run::new(run).cancel_again("enough").await
}

#[derive(Serialize, Deserialize)]
struct Toured {
    n: u32,
    approved: bool,
}

#[workflow(next = [increment, gather], channels = [DONE])]
fn tour() -> Decision<Toured> {
    go_to_all([increment(), increment(), gather()])
}

#[state(of = tour)]
async fn increment() -> Result<Decision> {
    let _held = lock("l").await?;
    let before = N.get_or_default()?;
    repeat(Json::default()).await?;
    N.set(&(before + 1));
    DONE.send(&());
    Ok(dead_end())
}

#[state(of = tour, human, next = [stumble])]
async fn gather() -> Result<Decision> {
    DONE.join(2).await?;
    let Answer { answer, .. } = ask("approve").form(json!({"type": "boolean"})).await?;
    Ok(go_to(stumble(answer)))
}

#[state(of = tour, recover = get_up)]
fn stumble(approved: bool) -> Result {
    Err(Failure::new(
        "Stumble",
        format!("fell with {approved} in progress"),
    ))
}

#[state(of = tour)]
fn get_up(failed: Failed<bool>) -> Result<Toured> {
    Ok(Toured {
        n: N.get_or_default()?,
        approved: failed.input,
    })
}
