//! Requests to callback URLs, from senders that repeat them with and without a key.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use futures::future::join_all;
use reprise_core::callback::CallbackToken;
use reprise_core::command::Command;
use reprise_core::inbound::InboundRequest;
use reprise_core::{ErrorKind, Json, Status};
use reprise_engine::Engine;
use serde_json::{Value, json};

use crate::client::{Client, value};

/// What a sender knows after it has repeated a request until it got a certain reply.
struct Sent {
    payload: Value,
    is_accepted: bool,
    /// How often the sender itself has made the request.
    attempts: u32,
}

pub async fn callbacks(client: Client, id: String) {
    client.start(&id, "called_back", Value::Null).await;
    let old_urls = published_urls(&client, &id).await;
    let replace = json!({"workflow": "called_back", "if_exists": "cancel_and_replace"});
    let replace = Json::of(&replace).decode().expect("start options");
    client.submit(&id, Command::Start(replace)).await;
    let urls = published_urls(&client, &id).await;

    let stale = post(&client, &old_urls[0], json!("stale"), false).await;
    assert!(!stale.is_accepted, "a URL reached the next run of `{id}`");
    let numbers = [0, 0, 1, 2, 2];
    let with_key = numbers.map(|number| post(&client, &urls[0], json!(["key", number]), true));
    let with_key = join_all(with_key).await;
    let mut without_key = Vec::new();
    for number in 0..8 {
        without_key.push(post(&client, &urls[0], json!(["no key", number]), false).await);
    }
    let rivals =
        (0..client.0.random(1..4)).map(|n| post(&client, &urls[1], json!(["once", n]), false));
    let rivals = join_all(rivals).await;
    answer(&client, &urls[2]).await;

    let output = client.output(&id).await;
    assert_eq!(output["urls"], urls, "a replay of `{id}` saw other URLs");
    let payloads = output["payloads"].as_array().expect("a list");
    let copies = |sent: &Sent| payloads.iter().filter(|it| **it == sent.payload).count() as u32;
    assert_eq!(copies(&stale), 0);
    for sent in &with_key {
        assert_eq!(copies(sent), 1, "`{id}` lost or repeated {}", sent.payload);
    }
    for sent in &without_key {
        let is_right = (1..=sent.attempts).contains(&copies(sent));
        assert!(
            is_right,
            "a daemon lost or repeated {} of `{id}`",
            sent.payload
        );
    }
    assert_eq!(
        rivals.iter().map(copies).sum::<u32>(),
        1,
        "`{id}` got {payloads:?}"
    );
    for sent in &rivals {
        // Only a sender that has lost a reply may be refused after its own request was delivered.
        let knows = sent.is_accepted == (copies(sent) == 1);
        assert!(knows || sent.attempts > 1, "`{id}` misled {}", sent.payload);
    }
}

async fn published_urls(client: &Client, id: &str) -> Value {
    client.until(id, |run| run.status == Status::Halted).await;
    let run = client.load(id).await.expect("it was accepted");
    value(&run.attributes()["urls"])
}

fn token_of(url: &Value) -> CallbackToken {
    let last = url.as_str().and_then(|url| url.rsplit('/').next());
    last.expect("a URL").parse().expect("a token")
}

async fn post(client: &Client, url: &Value, payload: Value, has_key: bool) -> Sent {
    let mut request = InboundRequest::post_json(Json::of(&payload));
    if has_key {
        let key = payload.to_string();
        request.headers.insert("idempotency-key".into(), key);
    }
    let attempts = Arc::new(AtomicU32::new(0));
    let send = |engine: Engine| {
        let token = token_of(url);
        let request = request.clone();
        let attempts = attempts.clone();
        async move {
            attempts.fetch_add(1, Ordering::Relaxed);
            let callback = engine.client().find_callback(token).await?;
            engine.client().send_by_callback(&callback, &request).await
        }
    };
    let result = client.try_request(send).await;
    if let Err(error) = &result {
        assert_eq!(error.kind, ErrorKind::NotFound, "{error}");
    }
    Sent {
        payload,
        is_accepted: result.is_ok(),
        attempts: attempts.load(Ordering::Relaxed),
    }
}

/// The run ends only if this has worked. A repeat finds that the URL has ended with its ask.
async fn answer(client: &Client, url: &Value) {
    let send = |engine: Engine| {
        let token = token_of(url);
        async move {
            let client = engine.client();
            let callback = client.find_callback(token).await?;
            client
                .answer_by_callback(&callback, Json::null(), None)
                .await
        }
    };
    if let Err(error) = client.try_request(send).await {
        assert_eq!(error.kind, ErrorKind::NotFound, "{error}");
    }
}
