//! Native steps, with workers that die and lose replies.

use std::collections::BTreeMap;
use std::convert::Infallible;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use reprise_core::{BuildId, Duration, ErrorKind, Failure, Json, Namespace};
use reprise_engine::sandbox::Attempt;
use reprise_engine::{Engine, RelayError, WorkerBatch, relay_values};
use reprise_engine::{
    HeldTask, NativeTask, TaskId, TaskResult, WorkerInfo, WorkerPoll, WorkerReport,
};
use serde_json::json;

use crate::client::{Client, name};
use crate::stream_workflows;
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
pub async fn keep_worker(client: &Client, run: &str) -> Infallible {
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
    if task.info.step.as_str() == "speak_natively" {
        speak(client, worker, &task).await;
        return task.id;
    }
    let world = &client.0;
    // A daemon that was paused may post or hand out a task before it learns that it has lost its
    // partitions.
    let may_be_late = world.report.lock().counts.contains_key("pause");
    world.attempts.lock().push(SeenAttempt {
        info: task.info.clone(),
        input: task.input.clone(),
        may_be_late,
    });
    tokio::time::sleep(world.millis(0..1500)).await;
    let result = if task.info.attempt < 3 && world.one_in(8) {
        TaskResult::Failed(Failure::new("Flaky", "try again").retryable())
    } else {
        TaskResult::Completed(Json::of(&world.random(0..1 << 50)))
    };
    let report = report_of(worker, &task, result);
    let deliver = |engine: Engine| {
        let report = report.clone();
        async move { engine.workers().report(&Namespace::default(), report).await }
    };
    client.request(deliver).await;
    task.id
}

fn report_of(worker: &WorkerInfo, task: &NativeTask, result: TaskResult) -> WorkerReport {
    WorkerReport {
        component: worker.component.clone(),
        worker: worker.id.clone(),
        task: task.id.clone(),
        heartbeat: None,
        result: Some(result),
        log: String::new(),
        log_offset: 0,
    }
}

/// Runs a step that emits, as `reprise worker` does. It reports nothing if the run has refused the
/// step's values.
async fn speak(client: &Client, worker: &WorkerInfo, task: &NativeTask) {
    let attempt = Attempt::new(task.info.clone(), task.input.clone(), None);
    if task.is_repeat {
        attempt.emitted.restart();
    }
    let execution = client.0.random(0..u64::MAX);
    let send = |batch| {
        let values = WorkerBatch::new(&task.info, batch);
        client.try_request(move |engine: Engine| {
            let values = values.clone();
            async move { engine.client().emit(&Namespace::default(), values).await }
        })
    };
    let step = stream_workflows::speak(&client.0, &attempt);
    let result = match relay_values(&attempt, step, || execution, send).await {
        Ok(Ok(output)) => TaskResult::Completed(output),
        Ok(Err(failure)) | Err(RelayError::Failed(failure)) => TaskResult::Failed(failure),
        Err(RelayError::Superseded) => return,
    };
    let report = report_of(worker, task, result);
    let confirmation = attempt.emitted.confirmation(execution);
    let deliver = |engine: Engine| {
        let report = report.clone();
        let values = confirmation
            .clone()
            .map(|batch| WorkerBatch::new(&task.info, batch));
        async move {
            let namespace = Namespace::default();
            if let Some(values) = values {
                engine.client().emit(&namespace, values).await?;
            }
            engine.workers().report(&namespace, report).await
        }
    };
    client.try_request(deliver).await.ok();
}
