//! Starts with `debounce`.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;
use reprise_core::event::Event;
use reprise_core::{Json, Namespace, Seq};
use reprise_engine::{ClientInfo, Engine};
use serde_json::{Value, json};

use super::listed;
use crate::client::{Client, key, value};

pub async fn debounce(client: Client, workflow: String) {
    if client.0.one_in(3) {
        children(&client, &workflow).await;
        return;
    }
    // However long the faults delay them, these starts are one burst.
    let mut accepted = Vec::new();
    for (input, debounce) in [(1, "1h"), (2, "1h"), (3, "1s")] {
        accepted.push((input, join(&client, &workflow, input, debounce).await));
    }
    assert!(
        accepted.iter().all(|(_, id)| *id == accepted[0].1),
        "{accepted:?}"
    );

    // These race with each other, and with the beginnings of the runs.
    let caller = async |caller: u64| {
        let mut accepted = Vec::new();
        for input in caller * 10..caller * 10 + 3 {
            tokio::time::sleep(client.0.millis(0..2500)).await;
            accepted.push((input, join(&client, &workflow, input, "700ms").await));
        }
        accepted
    };
    accepted.extend(join_all((1..3).map(caller)).await.into_iter().flatten());
    let repeated = join(&client, &workflow, 1, "1h").await;
    assert_eq!(repeated, accepted[0].1, "a repeat went to another run");

    let mut told = BTreeMap::<String, Vec<u64>>::new();
    for (input, id) in accepted {
        told.entry(id).or_default().push(input);
    }
    for (id, inputs) in &mut told {
        let output = client.output(id).await;
        let mut recorded = bursts_of(&client, id).await.concat();
        assert_eq!(output, json!(recorded.last()), "`{id}` had {recorded:?}");
        recorded.sort_unstable();
        inputs.sort_unstable();
        assert_eq!(recorded, *inputs, "`{id}` has lost or repeated an input");
    }
    let ids = listed(&client, &[]).await.into_iter().map(|(id, _)| id);
    let runs: BTreeSet<String> = ids
        .filter(|id| id.starts_with(&format!("{workflow}-")))
        .collect();
    assert!(runs.iter().eq(told.keys()), "{runs:?} are not {told:?}");
}

/// Each parent gets the result of the burst that took its input.
async fn children(client: &Client, workflow: &str) {
    let shared = format!("{workflow}-shared");
    let parent = async |input: u64| {
        tokio::time::sleep(client.0.millis(0..3000)).await;
        let id = format!("{workflow}-parent-{input}");
        let plan = json!({"workflow": workflow, "id": shared, "input": input});
        client.start(&id, "nudge", plan).await;
        client.output(&id).await
    };
    let outputs: Vec<Value> = join_all((0..4).map(parent)).await;
    let bursts = bursts_of(client, &shared).await;
    assert_eq!(bursts.concat().len(), 4, "`{shared}` had {bursts:?}");
    for (input, output) in (0..).zip(outputs) {
        let burst = bursts.iter().find(|burst| burst.contains(&input));
        let last = burst.and_then(|burst| burst.last());
        assert_eq!(output, json!(last), "`{shared}` had {bursts:?}");
    }
}

/// Returns the id of the run that took the input.
async fn join(client: &Client, workflow: &str, input: u64, debounce: &str) -> String {
    let options = json!({"workflow": workflow, "input": input, "key": "k", "debounce": debounce});
    let join = |engine: Engine| {
        let options = Json::of(&options).decode().expect("start options");
        let sender = ClientInfo {
            idempotency_key: Some(input.to_string()),
            ..ClientInfo::default()
        };
        async move {
            let namespace = Namespace::default();
            engine
                .client()
                .join_burst(&namespace, options, sender)
                .await
        }
    };
    client.request(join).await.id.to_string()
}

/// Returns the inputs that each incarnation of a run has accepted, in order.
async fn bursts_of(client: &Client, id: &str) -> Vec<Vec<u64>> {
    let read = |engine: Engine| {
        let key = key(id);
        async move { engine.client().history(&key, Seq::FIRST, 1000).await }
    };
    let mut bursts: Vec<Vec<u64>> = Vec::new();
    for recorded in client.request(read).await {
        if let Event::Started(_) = recorded.event {
            bursts.push(Vec::new());
        }
        if let Event::Started(start) | Event::Debounced(start) = &recorded.event
            && let Some(burst) = bursts.last_mut()
        {
            burst.extend(value(&start.input).as_u64());
        }
    }
    bursts
}
