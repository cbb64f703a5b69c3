//! Workers, limits and schedules.

use std::sync::Arc;

use futures::future::join_all;
use reprise_core::catalog::{Edit, NamespaceCatalog, WorkflowLimits};
use reprise_core::command::Report;
use reprise_core::{Duration, ErrorKind, Json, Namespace, Status};
use reprise_engine::Engine;
use reprise_engine::ResourceKey;
use serde_json::json;

use super::listed;
use crate::FAULT_PERIOD;
use crate::client::{Client, name};
use crate::machine::LEASE;

pub fn resource_key(text: &str) -> ResourceKey {
    ResourceKey {
        namespace: Namespace::default(),
        name: name(text),
    }
}

/// 3: of all the attempts that workers take, exactly one answer is accepted, and that is the one
/// recorded.
pub async fn worker(client: Client, id: String) {
    client.start(&id, "outsource", json!(id)).await;
    let mut keys = Vec::new();
    let answer = loop {
        let poll = |engine: Engine| {
            let queue = resource_key(&id);
            async move {
                engine
                    .queues()
                    .poll(&queue, "worker".into(), None, Duration::from_secs(1))
                    .await
            }
        };
        let Some(task) = client.request(poll).await else {
            continue;
        };
        keys.push(task.info.idempotency_key.clone());
        // Now and then the worker is silent for longer than its heartbeat allows.
        tokio::time::sleep(client.0.millis(0..1500)).await;
        let task = Arc::new(task);
        let answer = client.0.random(0..1 << 50);
        let report = |engine: Engine| {
            let sender = reprise_engine::ClientInfo {
                name: None,
                idempotency_key: Some(answer.to_string()),
                ..Default::default()
            };
            let task = task.clone();
            let report = Report::Completed(Json::of(&answer));
            async move {
                engine
                    .queues()
                    .report(&Namespace::default(), &task.token, report, "", sender)
                    .await
            }
        };
        match client.try_request(report).await {
            Ok(()) => break answer,
            Err(error) => assert_eq!(error.kind, ErrorKind::Conflict, "{error}"),
        }
    };
    assert_eq!(client.output(&id).await, json!(answer));
    assert!(
        keys.iter().all(|key| *key == keys[0]),
        "`{id}` had the keys {keys:?}"
    );
}

pub async fn set_limits(client: &Client, workflow: &'static str, running: u64, pending: u64) {
    let limits = WorkflowLimits {
        max_running: Some(running),
        max_pending: Some(pending),
        ..WorkflowLimits::default()
    };
    let limit = |engine: Engine| {
        let limits = limits.clone();
        async move {
            engine
                .client()
                .set_limits(&resource_key(workflow), limits, None)
                .await
        }
    };
    client.request(limit).await;
    let workflow = resource_key(workflow).name;
    await_catalogs(client, |catalog| catalog.limits(&workflow).has_slots()).await;
}

/// A daemon that is paused hears of an edit late, and until then works without it.
pub async fn await_catalogs(client: &Client, has_edit: impl Fn(&NamespaceCatalog) -> bool) {
    let is_current =
        |engine: &Engine| has_edit(&engine.catalog().namespaces[&Namespace::default()]);
    loop {
        let daemons = client.0.daemons.lock().clone();
        if daemons.values().all(|(engine, _)| is_current(engine)) {
            return;
        }
        tokio::time::sleep(client.0.millis(100..300)).await;
    }
}

/// Runs that wait for a slot, or are refused one, each run once in the end.
pub async fn gate(client: Client, id: String) {
    set_limits(&client, "gated", 2, 2).await;
    let run = async |number| {
        let id = format!("{id}-{number}");
        client.start(&id, "gated", json!({"steps": 1})).await;
        super::steps::check_attempts(&client, &id, &client.output(&id).await);
    };
    join_all((0..5).map(run)).await;
}

/// Each tick starts one run, and none is left out.
pub async fn schedule(client: Client, id: String) {
    let spec = json!({"every": 2, "workflow": "chain", "input": {"steps": 1}, "overlap": "allow", "missed": "all"});
    let set = |engine: Engine| {
        let schedule = resource_key(&id);
        let spec = Json::of(&spec).decode().expect("a schedule");
        async move { engine.schedules().set(&schedule, spec, None).await }
    };
    client.request(set).await;
    let ticks = async || {
        let ids = listed(&client, &[Status::Running, Status::Successful])
            .await
            .into_iter()
            .map(|(other, _)| other);
        let mut times: Vec<reprise_core::Time> = ids
            .filter_map(|other| other.strip_prefix(&format!("{id}-"))?.parse().ok())
            .collect();
        times.sort_unstable();
        times
    };
    while ticks().await.len() < 4 {
        tokio::time::sleep(client.0.millis(500..1500)).await;
    }
    let delete = |engine: Engine| {
        let edit = Edit::DeleteSchedule { name: name(&id) };
        async move {
            engine
                .client()
                .edit_catalog(&Namespace::default(), edit, None)
                .await
        }
    };
    client.request(delete).await;
    // A daemon that was paused may tick once more before it hears of the delete.
    tokio::time::sleep((FAULT_PERIOD + 4 * LEASE).saturating_sub(client.0.elapsed()) + 2 * LEASE)
        .await;
    let times = ticks().await;
    for time in &times {
        client.output(&format!("{id}-{}", time.timestamp())).await;
    }
    assert!(
        times
            .windows(2)
            .all(|pair| pair[1] - pair[0] == Duration::from_secs(2)),
        "`{id}` ticked at {times:?}"
    );
}
