//! Readers that follow a stream through crashes, on any daemon.

use std::collections::BTreeMap;

use reprise_core::catalog::QueueSettings;
use reprise_core::{Duration, Namespace};
use reprise_engine::store::StreamEntry;
use reprise_engine::{Engine, ReadStream, ResourceKey};
use serde_json::{Value, json};

use super::native::keep_worker;
use crate::client::{Client, key, name, value};
use crate::stream_workflows::WORDS;

/// A reader gets each entry once, and in the end has exactly the values of the executions whose
/// results the run has used.
pub async fn narration(client: Client, id: String) {
    let is_native = client.0.one_in(2);
    let mut queue = None;
    if client.0.one_in(3) {
        host_queue(&client, &id).await;
        queue = Some(&id);
    }
    let input = json!({"native": is_native, "queue": queue});
    client.start(&id, "narrate", input).await;
    let live = tokio::select! {
        biased;
        entries = follow(&client, &id) => entries,
        never = keep_worker(&client, &id), if is_native => match never {},
        never = keep_worker(&client, &id), if is_native => match never {},
    };
    assert_eq!(
        live,
        follow(&client, &id).await,
        "`{id}` delivered what it lost"
    );

    let mut by_speaker = BTreeMap::<String, Vec<Value>>::new();
    for value in surviving_values(&client, live) {
        let words = by_speaker.entry(value[0].to_string()).or_default();
        words.push(value[1].clone());
    }
    let mut expected = BTreeMap::from([(json!("state").to_string(), numbers(3))]);
    for speaker in client.output(&id).await.as_array().expect("a list") {
        expected.insert(speaker.to_string(), numbers(WORDS));
    }
    assert_eq!(by_speaker, expected, "the stream of `{id}`");
}

fn numbers(count: u64) -> Vec<Value> {
    (0..count).map(Value::from).collect()
}

async fn host_queue(client: &Client, queue: &str) {
    let queue = ResourceKey {
        namespace: Namespace::default(),
        name: name(queue),
    };
    let set = |engine: Engine| {
        let queue = queue.clone();
        let settings = QueueSettings {
            hosted: true,
            ..QueueSettings::default()
        };
        async move { engine.queues().set(&queue, settings, None).await }
    };
    client.request(set).await;
}

async fn follow(client: &Client, id: &str) -> Vec<StreamEntry> {
    let mut entries: Vec<StreamEntry> = Vec::new();
    loop {
        let request = ReadStream {
            key: key(id),
            stream: name("default"),
            after: entries.last().map(StreamEntry::id),
            lineage: None,
            wait: Duration::from_secs(2),
        };
        let read = |engine: Engine| {
            let request = request.clone();
            async move { engine.client().read_stream(request).await }
        };
        let page = client.request(read).await;
        if page.entries.is_empty() && page.status.is_closed() {
            return entries;
        }
        for entry in page.entries {
            assert_eq!(
                entry.id(),
                entries.len() as u64 + 1,
                "a gap or a repeat in `{id}`"
            );
            entries.push(entry);
        }
    }
}

fn surviving_values(client: &Client, entries: Vec<StreamEntry>) -> Vec<Value> {
    let mut values = BTreeMap::new();
    for entry in entries {
        match entry {
            StreamEntry::Value { id, value: json } => {
                values.insert(id, value(&json));
            }
            StreamEntry::Discard { ids, .. } => {
                client.0.count("discard");
                values
                    .retain(|id, _| !ids.iter().any(|[first, last]| (first..=last).contains(&id)));
            }
        }
    }
    values.into_values().collect()
}
