//! Native steps, with workers that die and lose replies.

use std::collections::BTreeMap;
use std::convert::Infallible;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use reprise_core::{BuildId, Duration, ErrorKind, Failure, Json, Namespace};
use reprise_engine::Engine;
use reprise_engine::{
    HeldTask, NativeTask, TaskId, TaskResult, WorkerInfo, WorkerPoll, WorkerReport,
};
use serde_json::json;

use crate::client::{Client, name};
use crate::world::SeenAttempt;

pub fn build() -> BuildId {
    BuildId::of(b"simulated")
}

/// 2 and 3 hold for native steps as they do for hosted ones.
pub async fn chain(client: Client, id: String) {
    client
        .start(
            &id,
            "chain",
            json!({"steps": client.0.random(1..8), "native": true}),
        )
        .await;
    let values = tokio::select! {
        biased;
        values = client.output(&id) => values,
        never = keep_worker(&client, &id) => match never {},
        never = keep_worker(&client, &id) => match never {},
    };
    super::steps::check_attempts(&client, &id, &values);
}

/// Starts a worker for one run, and another each time that it has been killed.
async fn keep_worker(client: &Client, run: &str) -> Infallible {
    loop {
        let info = WorkerInfo {
            id: name(&client.0.random(0..u64::MAX).to_string()),
            name: name("simulated"),
            component: name("simulated"),
            build: build(),
            capacity: 2,
            replaces_older: false,
            only_run: run.parse().ok(),
        };
        tokio::time::timeout(client.0.millis(200..20_000), work(client, &info))
            .await
            .ok();
        client.0.count("killed worker");
    }
}

async fn work(client: &Client, info: &WorkerInfo) {
    let mut held: BTreeMap<TaskId, bool> = BTreeMap::new();
    let mut running = FuturesUnordered::new();
    for number in 1.. {
        let tasks = held.iter().map(|(id, &canceled)| HeldTask {
            id: id.clone(),
            canceled,
        });
        let poll = WorkerPoll {
            worker: info.clone(),
            number,
            held: tasks.collect(),
            leaving: false,
        };
        let reply = client.try_request(|engine: Engine| {
            let poll = poll.clone();
            async move {
                engine
                    .workers()
                    .poll(&Namespace::default(), poll, Duration::from_secs(2))
                    .await
            }
        });
        let mut reply = std::pin::pin!(reply);
        let reply = loop {
            tokio::select! {
                biased;
                Some(task) = running.next() => {
                    held.remove(&task);
                }
                reply = &mut reply => break reply,
            }
        };
        let assignments = match reply {
            Err(error) if error.kind == ErrorKind::Conflict => continue,
            _ if client.0.should_fail() => continue,
            reply => reply.expect("a poll is accepted"),
        };
        for id in assignments.cancel {
            held.entry(id).and_modify(|canceled| *canceled = true);
        }
        for task in assignments.tasks {
            if !held.contains_key(&task.id) {
                held.insert(task.id.clone(), false);
                running.push(run_task(client, info, task));
            }
        }
    }
}

/// Returns a new number on each attempt, so that a step which is recorded twice shows.
async fn run_task(client: &Client, worker: &WorkerInfo, task: NativeTask) -> TaskId {
    let world = &client.0;
    // A daemon that was paused may post or hand out a task before it learns that it has lost its
    // partitions.
    let may_be_late = world.report.lock().counts.contains_key("pause");
    world.attempts.lock().push(SeenAttempt {
        info: task.info.clone(),
        input: task.input,
        may_be_late,
    });
    tokio::time::sleep(world.millis(0..1500)).await;
    let result = if task.info.attempt < 3 && world.one_in(8) {
        TaskResult::Failed(Failure::new("Flaky", "try again").retryable())
    } else {
        TaskResult::Completed(Json::of(&world.random(0..1 << 50)))
    };
    let report = WorkerReport {
        component: worker.component.clone(),
        worker: worker.id.clone(),
        task: task.id.clone(),
        heartbeat: None,
        result: Some(result),
        log: String::new(),
        log_offset: 0,
    };
    let deliver = |engine: Engine| {
        let report = report.clone();
        async move { engine.workers().report(&Namespace::default(), report).await }
    };
    client.request(deliver).await;
    task.id
}
