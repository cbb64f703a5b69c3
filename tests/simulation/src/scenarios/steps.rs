//! Steps, children and cancels.

use reprise_core::command::Command;
use reprise_core::options::CancelOptions;
use reprise_core::{ErrorKind, Status};
use serde_json::{Value, json};

use super::listed;
use crate::client::{Client, value};

pub async fn chain(client: Client, id: String) {
    let steps = client.0.random(1..12);
    let eager = client.0.one_in(3);
    // A large input goes to an object of its own.
    let padding = if client.0.one_in(8) {
        "x".repeat(300_000)
    } else {
        String::new()
    };
    client
        .start(
            &id,
            "chain",
            json!({"steps": steps, "eager": eager, "padding": padding}),
        )
        .await;
    let values = client.output(&id).await;
    if !eager {
        check_attempts(&client, &id, &values);
    }
    // 5: whoever has seen the run close finds it listed so.
    assert!(
        listed(&client, &[Status::Successful])
            .await
            .iter()
            .any(|(other, _)| *other == id),
        "`{id}` is not listed"
    );
    if client.0.one_in(2) {
        client.submit(&id, Command::Delete).await;
        assert_eq!(
            client.load(&id).await.err().map(|error| error.kind),
            Some(ErrorKind::NotFound)
        );
    }
}

pub async fn pause(client: Client, id: String) {
    client.start(&id, "collect", json!([])).await;
    client.submit(&id, Command::Pause { reason: None }).await;
    client.send(&id, json!("kept")).await;
    assert_eq!(
        client.load(&id).await.expect("it was accepted").status(),
        Status::Resumable
    );
    client.submit(&id, Command::Resume).await;
    client.send(&id, Value::Null).await;
    assert_eq!(client.output(&id).await, json!(["kept"]));
}

/// `values` are what the run recorded: each step's input, and then the last output.
pub fn check_attempts(client: &Client, id: &str, values: &Value) {
    let attempts = client.0.attempts.lock();
    let attempts: Vec<_> = attempts
        .iter()
        .filter(|attempt| *attempt.info.run == *id)
        .collect();
    let mut furthest = 0;
    for attempt in &attempts {
        let place: usize = attempt
            .info
            .name
            .strip_prefix("draw_")
            .map_or(0, |place| place.parse().expect("a number"));
        // 2: no step began on a value that was then lost.
        assert_eq!(
            value(&attempt.input),
            values[place],
            "`{id}` began step {place} on a value that was not durable"
        );
        // 3: one key for each step, and none again once the next has begun.
        for other in &attempts {
            assert_eq!(
                other.info.name == attempt.info.name,
                other.info.idempotency_key == attempt.info.idempotency_key
            );
        }
        assert!(
            place >= furthest || attempt.may_be_late,
            "`{id}` ran step {place} again after it was recorded"
        );
        furthest = furthest.max(place);
    }
    assert_eq!(
        Some(furthest + 2),
        values.as_array().map(Vec::len),
        "`{id}` recorded a step that never ran"
    );
}

pub async fn family(client: Client, id: String) {
    client.start(&id, "family", Value::Null).await;
    let outputs = client.output(&id).await;
    let mut children = Vec::new();
    for (other, _) in listed(&client, &[])
        .await
        .into_iter()
        .filter(|(other, _)| other.len() > 20 && other.starts_with("chain"))
    {
        let child = client.load(&other).await.expect("a listed run exists");
        if child.start().parent.as_deref() == Some(&id) {
            let output = value(
                &child
                    .outcome()
                    .expect("it has closed")
                    .expect("it has succeeded"),
            );
            check_attempts(&client, &other, &output);
            children.push(output);
        }
    }
    assert_eq!(
        children.len(),
        3,
        "`{id}` started another number of children"
    );
    assert!(children.iter().all(|output| {
        outputs
            .as_array()
            .is_some_and(|outputs| outputs.contains(output))
    }));
}

pub async fn saga(client: Client, id: String) {
    let child = format!("{id}-child");
    client.start(&id, "saga", json!(child)).await;
    tokio::time::sleep(client.0.millis(0..2000)).await;
    client
        .submit(&id, Command::Cancel(CancelOptions::default()))
        .await;
    client
        .until(&id, |run| run.status == Status::Canceled)
        .await;
    let mut run = client.load(&id).await.expect("it was accepted");
    assert!(
        client
            .0
            .attempts
            .lock()
            .iter()
            .any(|attempt| *attempt.info.run == *id),
        "`{id}` did not compensate"
    );
    while !run.outbox().is_empty() {
        tokio::time::sleep(client.0.millis(100..700)).await;
        run = client.load(&id).await.expect("it was accepted");
    }
    // The child does not exist if the parent has dropped its start.
    if client.load(&child).await.is_ok() {
        client
            .until(&child, |run| run.status == Status::Canceled)
            .await;
    }
}
