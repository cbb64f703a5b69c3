//! The workflows that make trees of runs.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprise_core::Failure;
use reprise_core::guest::{Ending, Request};
use serde_json::{Value, json};

use crate::guest::{Context, child, send, step, timer};

/// The workflows whose runs may end in any way, because operators interfere with them.
pub const DISTURBED: [&str; 5] = ["tree", "limited_tree", "crowd", "endless", "sleeper"];
pub const UNDISTURBED: [&str; 2] = ["fan", "nag"];
const LONGER_THAN_ANY_SEED: f64 = 3600.0;

/// Each workflow begins in the state with its own name. A tree may go on to the state `gather`.
pub fn manifest() -> Vec<Value> {
    let names = DISTURBED.into_iter().chain(UNDISTURBED);
    let states = |name| json!([{"name": name}, {"name": "gather"}]);
    names
        .map(|name| json!({"name": name, "start": name, "states": states(name)}))
        .collect()
}

pub async fn play(context: &mut Context, entry: &str, input: &Value) -> Result<Ending, Failure> {
    match entry {
        "tree" | "limited_tree" => return tree(context, input).await,
        "gather" => {
            for id in input.as_array().into_iter().flatten() {
                let run = id.as_str().unwrap_or_default().into();
                context.run(Request::AwaitRun { run }).await?;
            }
        }
        "fan" => fan(context, input).await?,
        "crowd" => {
            let ids = input.as_array().into_iter().flatten();
            let children = ids.map(|id| child("endless", Value::Null, json!({"id": id})));
            run_all(context, children.collect()).await?;
        }
        "endless" | "sleeper" => {
            context.run(timer(LONGER_THAN_ANY_SEED)).await?;
        }
        "nag" => {
            for number in 0..5 {
                context.start(send(input, json!(number))).await;
            }
            let cancel = Request::CancelRun {
                run: input.as_str().unwrap_or_default().into(),
                options: "{}".into(),
            };
            context.run(cancel).await?;
        }
        other => panic!("no workflow has an entry `{other}`"),
    }
    Ok(Ending::Complete("null".into()))
}

async fn run_all(context: &mut Context, requests: Vec<Request>) -> Result<(), Failure> {
    let mut operations = Vec::new();
    for request in requests {
        operations.push(context.start(request).await);
    }
    for operation in operations {
        context.wait(operation).await?;
    }
    Ok(())
}

fn draw() -> Request {
    step("draw", &Value::Null, json!({"retry_delay": 0.05}))
}

/// Runs a step and then children. The input lists how many children the runs of each level have.
async fn fan(context: &mut Context, widths: &Value) -> Result<(), Failure> {
    context.run(draw()).await?;
    let Some((width, below)) = widths.as_array().and_then(|widths| widths.split_first()) else {
        return Ok(());
    };
    let children = (0..width.as_u64().unwrap_or(0)).map(|_| child("fan", json!(below), json!({})));
    run_all(context, children.collect()).await
}

/// One run of a random tree. It ends by itself, unless the host keeps it from doing so.
async fn tree(context: &mut Context, input: &Value) -> Result<Ending, Failure> {
    let mut rng = ChaCha8Rng::seed_from_u64(input["seed"].as_u64().unwrap_or(0));
    let compensates = rng.random_bool(0.3);
    let result = grow(context, input, &mut rng).await;
    if compensates && result.is_err() {
        context.run(draw()).await?;
    }
    result
}

async fn grow(
    context: &mut Context,
    input: &Value,
    rng: &mut ChaCha8Rng,
) -> Result<Ending, Failure> {
    context.run(draw()).await?;
    context.run(timer(rng.random_range(0.0..0.5))).await?;
    let depth = input["depth"].as_u64().unwrap_or(0);
    let width = if depth == 0 {
        0
    } else {
        rng.random_range(1..4)
    };
    let mut ids = Vec::new();
    let mut children = Vec::new();
    for number in 0..width {
        let id = format!("{}.{number}", input["id"].as_str().unwrap_or_default());
        let workflow = pick(rng, &["tree", "tree", "limited_tree"]);
        let options = json!({
            "id": id,
            "on_parent_close": pick(rng, &["cancel", "force_cancel", "leave"]),
            "on_parent_cancel": pick(rng, &["leave", "cancel", "cancel_and_wait"]),
        });
        let input = json!({"id": id, "depth": depth - 1, "seed": rng.random::<u32>()});
        children.push(child(workflow, input, options));
        ids.push(id);
    }
    if rng.random_bool(0.3) {
        for child in children {
            context.start(child).await;
        }
        return Ok(Ending::GoTo(vec![(
            "gather".into(),
            json!(ids).to_string(),
        )]));
    }
    run_all(context, children).await?;
    Ok(Ending::Complete("null".into()))
}

fn pick<'a>(rng: &mut ChaCha8Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.random_range(0..choices.len())]
}
