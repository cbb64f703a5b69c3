//! Liveness: once the faults and the operators stop, every tree of runs comes to an end.

use std::time::Duration;

use reprise_core::command::{Command, ResetTo};
use reprise_core::options::CancelOptions;
use reprise_core::{ErrorKind, Json, Status};
use serde_json::{Value, json};

use super::flow::set_limits;
use super::listed;
use crate::MAX_DURATION;
use crate::client::Client;

const OPERATOR_TIMEOUT: Duration = Duration::from_secs(8);

/// Many children that each start a child finish, however few runs fit in memory.
pub async fn fan(client: Client, id: String) {
    client.start(&id, "fan", json!([12, 1])).await;
    client.output(&id).await;
}

/// A failed parent stops its running child, and drops the starts that the gate still holds.
pub async fn crowd(client: Client, id: String) {
    set_limits(&client, "endless", 1, 0).await;
    let children: Vec<String> = (0..12).map(|number| format!("{id}.{number}")).collect();
    client.start(&id, "crowd", json!(children)).await;
    client
        .until(&id, |run| run.threads.iter().any(|it| !it.waits.is_empty()))
        .await;
    tokio::time::sleep(client.0.millis(500..2000)).await;
    client.submit(&id, Command::Fail { reason: None }).await;
    let runs = wait_until_all_closed(&client, &id).await;
    assert!(runs <= children.len(), "`{id}` started all its children");
}

/// A cancel is not held up by messages that wait for room in their channel.
pub async fn nag(client: Client, id: String) {
    let sleeper = format!("{id}.sleeper");
    client.start(&sleeper, "sleeper", Value::Null).await;
    client.start(&id, "nag", json!(sleeper)).await;
    wait_until_all_closed(&client, &id).await;
}

/// Operators send random commands to the runs of a random tree.
pub async fn random_tree(client: Client, id: String) {
    let world = &client.0;
    set_limits(&client, "limited_tree", 1, world.random(0..3)).await;
    let workflow = ["tree", "limited_tree"][world.random(0..2) as usize];
    let input = json!({"id": id, "depth": 2, "seed": world.random(0..1 << 32)});
    client.start(&id, workflow, input.clone()).await;
    for _ in 0..world.random(0..8) {
        tokio::time::sleep(world.millis(0..1500)).await;
        let mut target = id.clone();
        while target.len() < id.len() + 4 && world.one_in(3) {
            target += &format!(".{}", world.random(0..2));
        }
        let command = match world.random(0..9) {
            0 | 1 => Command::Cancel(CancelOptions::default()),
            2 => Command::Cancel(CancelOptions {
                force: true,
                ..CancelOptions::default()
            }),
            3 => Command::Fail { reason: None },
            4 => Command::Pause { reason: None },
            5 | 6 => Command::Resume,
            7 => Command::Reset(ResetTo::default()),
            _ => {
                target = id.clone();
                let if_exists = "cancel_and_replace";
                let options = json!({"workflow": workflow, "input": input, "if_exists": if_exists});
                Command::Start(Json::of(&options).decode().expect("start options"))
            }
        };
        world.count("operator's command");
        // A start waits for room at the gate, and a run that this operator paused may hold it.
        let submitted = submit_if_possible(&client, &target, command);
        tokio::time::timeout(OPERATOR_TIMEOUT, submitted).await.ok();
    }
    wait_until_all_closed(&client, &id).await;
}

async fn submit_if_possible(client: &Client, id: &str, command: Command) {
    if let Err(error) = client.try_submit(id, command).await {
        let is_refusal = matches!(error.kind, ErrorKind::Conflict | ErrorKind::NotFound);
        assert!(is_refusal, "`{id}`: {error}");
    }
}

/// Resumes each paused run of a tree, and waits until none of its runs can do anything more.
/// Returns how many runs the tree has.
async fn wait_until_all_closed(client: &Client, root: &str) -> usize {
    let mut last_seen = None;
    loop {
        tokio::time::sleep(client.0.millis(300..1000)).await;
        let mut runs = listed(client, &[]).await;
        runs.retain(|(id, _)| id == root || id.starts_with(&format!("{root}.")));
        for (id, _) in runs.iter().filter(|run| run.1 == Status::Resumable) {
            submit_if_possible(client, id, Command::Resume).await;
        }
        if client.0.elapsed() > MAX_DURATION - Duration::from_secs(5) {
            panic!("`{root}` is stuck:\n{}", describe(client).await);
        }
        if runs.iter().any(|(_, status)| !status.is_closed()) {
            continue;
        }
        // The runs are not read at one moment, so they must be seen twice with no change.
        let mut seen = Vec::new();
        for (id, _) in &runs {
            let run = client.load(id).await.expect("a listed run exists");
            if run.is_closed() && run.outbox().is_empty() {
                seen.push(run.next_seq());
            }
        }
        if seen.len() == runs.len() && last_seen.replace(seen.clone()) == Some(seen) {
            return runs.len();
        }
    }
}

/// Says what each unfinished run waits for, and what it has yet to deliver.
async fn describe(client: &Client) -> String {
    let mut lines = Vec::new();
    for (id, status) in listed(client, &[]).await {
        let run = client.load(&id).await.expect("a listed run exists");
        if run.is_closed() && run.outbox().is_empty() {
            continue;
        }
        let start = run.start();
        let undelivered: Vec<_> = run.outbox().values().map(|entry| &entry.to).collect();
        lines.push(format!(
            "`{id}` of `{}` is {status}; canceling: {}; lender: {:?}; awaits {:?}; \
             outbox: {undelivered:?}",
            start.workflow,
            run.is_canceling(),
            start.lender,
            run.awaited_runs(),
        ));
    }
    lines.join("\n")
}
