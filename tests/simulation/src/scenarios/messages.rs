//! Updates, queries, messages and answers.

use std::sync::atomic::{AtomicI64, Ordering};

use futures::future::join_all;
use reprise_core::command::Command;
use reprise_core::{Json, Status};
use serde_json::{Value, json};

use super::listed;
use crate::client::{Client, name};

pub async fn counter(client: Client, id: String) {
    let highest_seen = AtomicI64::new(0);
    let add_and_read = async |_| {
        let mut totals = Vec::new();
        for _ in 0..5 {
            let total = client.call(&id, "add", json!(1)).await;
            totals.push(total);
            let seen = highest_seen.fetch_max(total, Ordering::Relaxed).max(total);
            // 2 and 8: what anybody has seen stays, on whichever daemon.
            let read = client.call(&id, "balance", Value::Null).await;
            assert!(read >= seen, "`{id}` went back from {seen} to {read}");
            highest_seen.fetch_max(read, Ordering::Relaxed);
        }
        totals
    };
    let mut totals = join_all((0..4).map(add_and_read)).await.concat();
    totals.sort_unstable();
    // 1: each update took effect once, and none overlapped.
    assert_eq!(
        totals,
        (1..=20).collect::<Vec<_>>(),
        "`{id}` lost or repeated an update"
    );
}

/// 4: calls between runs take effect exactly once.
pub async fn bank(client: Client, id: String) {
    let account = |number: u64| format!("{id}-account-{number}");
    let transfers: Vec<_> = (0..5)
        .map(|_| {
            (
                client.0.random(0..3),
                client.0.random(0..3),
                client.0.random(1..1000) as i64,
            )
        })
        .collect();
    let transfer = async |(number, &(from, to, amount)): (usize, &(u64, u64, i64))| {
        let id = format!("{id}-transfer-{number}");
        client
            .start(
                &id,
                "transfer",
                json!({"from": account(from), "to": account(to), "amount": amount}),
            )
            .await;
        client.output(&id).await;
    };
    join_all(transfers.iter().enumerate().map(transfer)).await;
    for number in 0..3 {
        let change = |&(from, to, amount): &(u64, u64, i64)| {
            amount * (i64::from(to == number) - i64::from(from == number))
        };
        let balance = client.call(&account(number), "balance", Value::Null).await;
        assert_eq!(
            balance,
            transfers.iter().map(change).sum::<i64>(),
            "`{}` is wrong",
            account(number)
        );
    }
}

/// 4: each sender's messages arrive once and in order, through transitions and lost races.
pub async fn collector(client: Client, id: String) {
    client.start(&id, "collect", json!([])).await;
    let senders = ["client", "first", "second"];
    let send_all = async |sender| {
        if sender == "client" {
            for number in 0..5 {
                client.send(&id, json!([sender, number])).await;
            }
        } else {
            client
                .start(
                    &format!("{id}-{sender}"),
                    "produce",
                    json!({"to": id, "name": sender}),
                )
                .await;
            client.output(&format!("{id}-{sender}")).await;
        }
    };
    join_all(senders.map(send_all)).await;
    client.send(&id, Value::Null).await;
    let taken = client.output(&id).await;
    for sender in senders {
        let numbers = taken
            .as_array()
            .into_iter()
            .flatten()
            .filter(|message| message[0] == sender)
            .map(|message| &message[1]);
        assert_eq!(
            json!(numbers.collect::<Vec<_>>()),
            json!([0, 1, 2, 3, 4]),
            "`{id}` got these from {sender}"
        );
    }
}

/// 1: a turn that fails commits only its failure, and earlier turns stand.
pub async fn failed_turn(client: Client, id: String) {
    client.start(&id, "halfway", Value::Null).await;
    client.send(&id, json!("unread")).await;
    client
        .until(&id, |run| {
            run.failure
                .as_ref()
                .is_some_and(|failure| failure.kind == "Halfway")
        })
        .await;
    let run = client.load(&id).await.expect("it was accepted");
    assert_eq!(
        run.attributes().keys().collect::<Vec<_>>(),
        [&name("before")]
    );
    assert_eq!(run.channel_length("in"), 1);
    assert!(
        client
            .0
            .attempts
            .lock()
            .iter()
            .all(|attempt| *attempt.info.run != *id),
        "a failed turn's step ran"
    );
}

pub async fn approval(client: Client, id: String) {
    client.start(&id, "approve", Value::Null).await;
    client.until(&id, |run| run.status == Status::Halted).await;
    assert!(
        listed(&client, &[Status::Halted])
            .await
            .iter()
            .any(|(other, _)| *other == id),
        "`{id}` is not listed"
    );
    client
        .submit(
            &id,
            Command::Answer {
                name: name("approve"),
                answer: Json::of(&id),
                admin: false,
            },
        )
        .await;
    assert_eq!(client.output(&id).await, json!(id));
}
