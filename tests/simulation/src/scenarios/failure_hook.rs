//! A failure hook starts once for each failure, even if the runs are deleted as soon as they can be.

use std::collections::BTreeMap;

use reprise_core::command::Command;
use reprise_core::{ErrorKind, Namespace, Status};
use reprise_engine::Engine;
use serde_json::{Value, json};

use super::flow::set_limits;
use super::listed;
use crate::client::{Client, name, value};
use crate::hook_workflows::{ALARM, DOOMED, child_of_alarm};

pub async fn exactly_once(client: Client, id: String) {
    set_hook(&client).await;
    if client.0.one_in(3) {
        set_limits(&client, ALARM, 1, 0).await;
    }
    // A hook's run may be deleted before the failed run has recorded that it started.
    let keep_deleting = async {
        loop {
            delete_closed_hooks(&client, &id).await;
        }
    };
    let expected = tokio::select! {
        biased;
        expected = fail_and_delete(&client, &id) => expected,
        never = keep_deleting => never,
    };
    // A list can miss a run that is changing its status, so it must be empty twice.
    while delete_closed_hooks(&client, &id).await + delete_closed_hooks(&client, &id).await > 0 {}

    // Each start of the hook gives its step another idempotency key.
    let mut starts = BTreeMap::new();
    for attempt in client.0.attempts.lock().iter() {
        let input = value(&attempt.input);
        if attempt.info.workflow.as_str() == ALARM && is_about(&input, &id) {
            let report = json!([input["run"], input["status"]]).to_string();
            starts.insert(attempt.info.idempotency_key.clone(), report);
        }
    }
    let mut reports: Vec<String> = starts.into_values().collect();
    reports.sort();
    let expected = expected.map(|status| json!([id, status]).to_string());
    assert_eq!(reports, expected, "the hooks of `{id}`");
}

async fn set_hook(client: &Client) {
    let set = async |engine: Engine| {
        let client = engine.client();
        let workflow = Some(name(DOOMED));
        let hook = Some(name(ALARM));
        client
            .set_failure_hook(&Namespace::default(), workflow, hook, None)
            .await
    };
    client.request(set).await;
    // A daemon that missed the announcement reads the setting at its next heartbeat.
    let knows_hook = |engine: &Engine| {
        let catalog = engine.catalog();
        let hooks = &catalog.namespaces[&Namespace::default()].failure_hooks;
        hooks.of(&name(DOOMED)).is_some()
    };
    while !client.0.daemons.lock().values().all(|it| knows_hook(&it.0)) {
        tokio::time::sleep(client.0.millis(100..300)).await;
    }
}

/// Makes a run fail twice, and deletes it at once. Returns its two statuses, sorted as text.
async fn fail_and_delete(client: &Client, id: &str) -> [Status; 2] {
    let (input, first, command) = if client.0.one_in(2) {
        ("stuck", Status::Resumable, Command::Fail { reason: None })
    } else {
        ("failing", Status::Failed, Command::Resume)
    };
    client.start(id, DOOMED, json!(input)).await;
    wait_for_status(client, id, first).await;
    client.submit(id, command).await;
    wait_for_status(client, id, Status::Failed).await;
    client.submit(id, Command::Delete).await;
    [Status::Failed, first]
}

async fn wait_for_status(client: &Client, id: &str, status: Status) {
    while client.load(id).await.expect("the run exists").status() != status {
        tokio::time::sleep(client.0.millis(10..200)).await;
    }
}

/// Returns whether a hook's input is about this run, or about a child of one of its hooks.
fn is_about(input: &Value, id: &str) -> bool {
    let failed = input["run"].as_str().unwrap_or_default();
    failed == id || failed.starts_with(&format!("{id}."))
}

/// Deletes the run's hooks that have closed, and their children. Returns how many hooks it found.
async fn delete_closed_hooks(client: &Client, id: &str) -> usize {
    tokio::time::sleep(client.0.millis(100..500)).await;
    let mut found = 0;
    for (hook, _) in listed(client, &[]).await {
        if hook.starts_with("failure-")
            && let Ok(run) = client.load(&hook).await
            && let input = value(&run.start().input)
            && is_about(&input, id)
        {
            found += 1;
            // If the child's failure had started a hook, its delete would wait for that.
            if run.is_closed() && try_delete(client, &child_of_alarm(&input)).await {
                try_delete(client, &hook).await;
            }
        }
    }
    found
}

/// Returns whether the run is gone.
async fn try_delete(client: &Client, id: &str) -> bool {
    match client.try_submit(id, Command::Delete).await {
        Ok(()) => true,
        Err(error) => error.kind == ErrorKind::NotFound,
    }
}
