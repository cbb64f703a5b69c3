//! Keys take turns, and stay within their limits.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use futures::future::join_all;
use reprise_core::command::{Command, Report};
use reprise_core::{ErrorKind, Json, Namespace, Status};
use reprise_engine::{ClientInfo, Engine, Task};
use serde_json::{Value, json};

use super::flow::{await_catalogs, resource_key};
use super::listed;
use crate::client::Client;

const BACKLOG: usize = 10;
/// No daemon's clock is further ahead than this.
const MAX_SKEW: Duration = Duration::from_secs(3);

/// A task whose answer was accepted.
struct Done {
    /// When the poll for it began.
    polled: Duration,
    /// For at least this time, it counted against its key.
    held: Range<Duration>,
}

pub async fn queue(client: Client, id: String) {
    match client.0.random(0..4) {
        0 => turns(&client, &id).await,
        1 => priorities(&client, &id).await,
        2 => concurrency(&client, &id).await,
        _ => rate(&client, &id).await,
    }
}

/// A late task does not wait behind another key's backlog.
async fn turns(client: &Client, queue: &str) {
    let big = start_tasks(client, queue, "big", BACKLOG, json!({"key": "big"})).await;
    let small = start_tasks(client, queue, "small", 1, json!({"key": "small"})).await;
    let passed = work_until_claimed(client, queue, &small).await;
    // Each new owner begins a new round.
    assert!(passed < BACKLOG - 2, "{passed} tasks went before `{small}`");
    work_off(client, queue, &[big, small], 2).await;
}

/// The order applies to the tasks that already wait.
async fn priorities(client: &Client, queue: &str) {
    let usual = start_tasks(client, queue, "usual", BACKLOG, json!({})).await;
    let urgent = start_tasks(client, queue, "urgent", 1, json!({"priority": 1})).await;
    set_queue(client, queue, json!({"order": "priority"})).await;
    while !client.load(&urgent).await.expect("a run").is_prioritized() {
        tokio::time::sleep(client.0.millis(200..600)).await;
    }
    let passed = work_until_claimed(client, queue, &urgent).await;
    assert_eq!(passed, 0, "tasks went before `{urgent}`");
    work_off(client, queue, &[usual, urgent], 2).await;
}

async fn concurrency(client: &Client, queue: &str) {
    set_queue(client, queue, json!({"concurrency_per_key": 2})).await;
    let mut runs = Vec::new();
    for (name, key) in [
        ("a1", json!("a")),
        ("a2", json!("a")),
        ("none", json!(null)),
    ] {
        runs.push(start_tasks(client, queue, name, 4, json!({"key": key})).await);
    }
    for (key, tasks) in work_off(client, queue, &runs, 6).await {
        for task in &tasks {
            let overlaps = |other: &&Done| other.held.contains(&task.held.start);
            let at_once = tasks.iter().filter(overlaps).count();
            assert!(at_once <= 2, "{key:?} had {at_once} tasks of `{queue}`");
        }
    }
}

async fn rate(client: &Client, queue: &str) {
    const INTERVAL: Duration = Duration::from_secs(8);
    let rate = 1.0 / INTERVAL.as_secs_f64();
    set_queue(client, queue, json!({"rate_per_key": rate})).await;
    let mut runs = Vec::new();
    for key in ["a", "b"] {
        runs.push(start_tasks(client, queue, key, 3, json!({"key": key})).await);
    }
    for (key, tasks) in work_off(client, queue, &runs, 1).await {
        for pair in tasks.windows(2) {
            let apart = pair[1].held.start - pair[0].polled;
            assert!(
                apart >= INTERVAL - MAX_SKEW,
                "{key:?} had two tasks of `{queue}` within {apart:?}"
            );
        }
    }
}

/// No key has more than its slots, and a late run does not wait behind the others' backlogs.
pub async fn gate(client: Client, workflow: String) {
    let limits = json!({"max_running": 3, "max_running_per_key": 2});
    let set = |engine: Engine| {
        let workflow = resource_key(&workflow);
        let limits = Json::of(&limits).decode().expect("limits");
        async move { engine.client().set_limits(&workflow, limits, None).await }
    };
    client.request(set).await;
    await_catalogs(&client, |catalog| catalog.limits(&workflow).has_slots()).await;
    let late = format!("{workflow}-c");
    for number in 0..BACKLOG + 2 {
        let key = if number < 3 { "a" } else { "b" };
        let options = json!({"workflow": workflow, "key": key});
        start(&client, &format!("{workflow}-{number}"), options).await;
    }
    start(&client, &late, json!({"workflow": workflow, "key": "c"})).await;

    let mut finished = 0;
    while finished < BACKLOG + 3 {
        tokio::time::sleep(client.0.millis(100..400)).await;
        let mut running = Vec::new();
        for (id, _) in listed(&client, &[Status::Running]).await {
            if id.starts_with(&format!("{workflow}-")) {
                running.push(client.load(&id).await.expect("a listed run exists"));
            }
        }
        for run in &running {
            // A daemon that was just starting may have missed the limits, and given no slot.
            let of_key = running.iter().map(|other| other.start());
            let of_key = of_key.filter(|other| other.gated && other.key == run.start().key);
            assert!(of_key.count() <= 2, "`{}` is over its limit", run.key());
        }
        let is_waiting = client.load(&late).await.expect("a run").status() == Status::Pending;
        assert!(!is_waiting || finished < 8, "`{late}` gets no turn");
        // While the late run waits, only one slot at a time becomes free.
        if is_waiting && running.len() < 3 {
            continue;
        }
        if let Some(run) = running.first() {
            client.send(&run.key().id, Value::Null).await;
            client.output(&run.key().id).await;
            finished += 1;
        }
    }
}

pub async fn start(client: &Client, id: &str, options: Value) {
    let options = Json::of(&options).decode().expect("start options");
    client.submit(id, Command::Start(options)).await;
}

/// Starts a run with `count` tasks, and returns its id once they wait.
async fn start_tasks(
    client: &Client,
    queue: &str,
    name: &str,
    count: usize,
    mut options: Value,
) -> String {
    let id = format!("{queue}-{name}");
    options["workflow"] = json!("tasks");
    options["input"] = json!({"queue": queue, "count": count});
    start(client, &id, options).await;
    let has_tasks = |run: &reprise_core::view::RunView| {
        run.threads.iter().any(|thread| !thread.waits.is_empty())
    };
    client.until(&id, has_tasks).await;
    id
}

/// Returns once every daemon has the settings.
async fn set_queue(client: &Client, queue: &str, settings: Value) {
    let queue = resource_key(queue);
    let set = |engine: Engine| {
        let queue = queue.clone();
        let settings = Json::of(&settings).decode().expect("settings");
        async move { engine.queues().set(&queue, settings, None).await }
    };
    client.request(set).await;
    await_catalogs(client, |catalog| catalog.queues.contains_key(&queue.name)).await;
}

/// Returns how many tasks of other runs one worker gets before a task of this run is claimed.
async fn work_until_claimed(client: &Client, queue: &str, id: &str) -> usize {
    let events = async || client.load(id).await.expect("a run").next_seq();
    let before = events().await;
    let mut passed = 0;
    loop {
        let done = work(client, queue).await;
        if events().await != before {
            return passed;
        }
        passed += usize::from(done.is_some());
    }
}

/// Works until the runs have closed, and returns the tasks of each key.
async fn work_off(
    client: &Client,
    queue: &str,
    runs: &[String],
    workers: usize,
) -> BTreeMap<Option<String>, Vec<Done>> {
    let worker = async |_| {
        let mut done = Vec::new();
        for id in runs {
            while !client.load(id).await.expect("a run").is_closed() {
                done.extend(work(client, queue).await);
            }
        }
        done
    };
    let mut by_key = BTreeMap::<_, Vec<Done>>::new();
    for (task, done) in join_all((0..workers).map(worker))
        .await
        .into_iter()
        .flatten()
    {
        let key = task.info.key.map(|key| key.to_string());
        by_key.entry(key).or_default().push(done);
    }
    by_key
}

/// Takes one task and answers it. Returns `None` if there was none, or if its lease ran out.
async fn work(client: &Client, queue: &str) -> Option<(Task, Done)> {
    let polled = client.0.elapsed();
    let poll = |engine: Engine| {
        let queue = resource_key(queue);
        let lease = Some(reprise_core::Duration::from_secs(4));
        let wait = reprise_core::Duration::from_secs(1);
        async move { engine.queues().poll(&queue, "w".into(), lease, wait).await }
    };
    let task = client.request(poll).await?;
    let received = client.0.elapsed();
    tokio::time::sleep(client.0.millis(100..400)).await;
    let held = received..client.0.elapsed();
    let report = |engine: Engine| {
        let token = task.token.clone();
        let sender = ClientInfo {
            idempotency_key: Some(token.to_string()),
            ..ClientInfo::default()
        };
        let report = Report::Completed(Json::null());
        async move {
            let queues = engine.queues();
            queues
                .report(&Namespace::default(), &token, report, "", sender)
                .await
        }
    };
    if let Err(error) = client.try_request(report).await {
        assert_eq!(error.kind, ErrorKind::Conflict, "{error}");
        return None;
    }
    Some((task, Done { polled, held }))
}
