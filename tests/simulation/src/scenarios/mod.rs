//! What clients do, and what they must see. The numbers in comments are those of
//! docs/guarantees.md.

mod bursts;
mod callbacks;
mod failure_hook;
mod flow;
mod keys;
mod messages;
mod native;
mod steps;
mod streams;
mod trees;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::{BoxFuture, join_all};
use reprise_core::{Namespace, Status};
use reprise_engine::sandbox::build_section;
use reprise_engine::{DeployMode, Filter};

use crate::FAULT_PERIOD;
use crate::client::Client;
use crate::tree_workflows::DISTURBED;
use crate::world::World;

type Scenario = fn(Client, String) -> BoxFuture<'static, ()>;

const SCENARIOS: &[(&str, Scenario)] = &[
    ("scenario: chain", |client, id| {
        steps::chain(client, id).boxed()
    }),
    ("scenario: family", |client, id| {
        steps::family(client, id).boxed()
    }),
    ("scenario: saga", |client, id| {
        steps::saga(client, id).boxed()
    }),
    ("scenario: pause and resume", |client, id| {
        steps::pause(client, id).boxed()
    }),
    ("scenario: counter", |client, id| {
        messages::counter(client, id).boxed()
    }),
    ("scenario: bank", |client, id| {
        messages::bank(client, id).boxed()
    }),
    ("scenario: collector", |client, id| {
        messages::collector(client, id).boxed()
    }),
    ("scenario: failed turn", |client, id| {
        messages::failed_turn(client, id).boxed()
    }),
    ("scenario: approval", |client, id| {
        messages::approval(client, id).boxed()
    }),
    ("scenario: callbacks", |client, id| {
        callbacks::callbacks(client, id).boxed()
    }),
    ("scenario: worker", |client, id| {
        flow::worker(client, id).boxed()
    }),
    ("scenario: native steps", |client, id| {
        native::chain(client, id).boxed()
    }),
    ("scenario: stream", |client, id| {
        streams::narration(client, id).boxed()
    }),
    ("scenario: failure hook", |client, id| {
        failure_hook::exactly_once(client, id).boxed()
    }),
    ("scenario: gate", |client, id| {
        flow::gate(client, id).boxed()
    }),
    ("scenario: keyed queue", |client, id| {
        keys::queue(client, id).boxed()
    }),
    ("scenario: tenants", |client, id| {
        keys::gate(client, id).boxed()
    }),
    ("scenario: burst", |client, id| {
        bursts::debounce(client, id).boxed()
    }),
    ("scenario: schedule", |client, id| {
        flow::schedule(client, id).boxed()
    }),
    ("scenario: fan", |client, id| trees::fan(client, id).boxed()),
    ("scenario: crowd", |client, id| {
        trees::crowd(client, id).boxed()
    }),
    ("scenario: nag", |client, id| trees::nag(client, id).boxed()),
    ("scenario: random tree", |client, id| {
        trees::random_tree(client, id).boxed()
    }),
    ("scenario: random tree", |client, id| {
        trees::random_tree(client, id).boxed()
    }),
    ("scenario: deploy", |client, id| deploy(client, id).boxed()),
];

pub async fn play(world: Arc<World>) {
    let client = Client(world.clone());
    deploy(client.clone(), "first".into()).await;
    let play_one = async |number| {
        let (title, scenario) = SCENARIOS[world.random(0..SCENARIOS.len() as u64) as usize];
        tokio::time::sleep(world.millis(0..FAULT_PERIOD.as_millis() as u64 * 3 / 4)).await;
        let id = format!("{}-{number}", title.trim_start_matches("scenario: "));
        world.count(title);
        world.open_scenarios.lock().insert(id.clone());
        scenario(client.clone(), id.clone()).await;
        world.open_scenarios.lock().remove(&id);
    };
    join_all((0..10).map(play_one)).await;
    audit(&client).await;
}

async fn deploy(client: Client, file: String) {
    let mut file = file.into_bytes();
    build_section::append(&mut file, &native::build());
    let file = Bytes::from(file);
    let deploy = |engine: reprise_engine::Engine| {
        let file = file.clone();
        async move {
            engine
                .deploy(
                    &Namespace::default(),
                    file,
                    DeployMode::Deploy { replace: false },
                    None,
                )
                .await
        }
    };
    client.request(deploy).await;
}

/// The runs that the index lists under these statuses.
async fn listed(client: &Client, statuses: &[Status]) -> Vec<(String, Status)> {
    let list = |engine: reprise_engine::Engine| {
        let filter = Filter {
            statuses: statuses.to_vec(),
            query: None,
        };
        async move {
            engine
                .client()
                .list(&Namespace::default(), &filter, None, 1000)
                .await
        }
    };
    client
        .request(list)
        .await
        .runs
        .into_iter()
        .map(|run| (run.id.to_string(), run.status))
        .collect()
}

/// 5, 6 and 7: once all is done the index agrees with every run, and no replay or fault has stopped
/// one.
async fn audit(client: &Client) {
    let faults = client
        .request(async |engine| engine.verify().await)
        .await
        .faults;
    assert!(faults.is_empty(), "{faults:?}");
    let mut counts = BTreeMap::<Status, u64>::new();
    for (id, status) in listed(client, &[]).await {
        let run = client.load(&id).await.expect("a listed run exists");
        assert_eq!(run.status(), status, "the index is wrong about `{id}`");
        let expected: &[Status] = match run.start().workflow.as_str() {
            "account" => &[Status::Running],
            "halfway" => &[Status::Failed],
            "saga" | "collect" => &[Status::Successful, Status::Canceled],
            other if DISTURBED.contains(&other) => {
                &[Status::Successful, Status::Failed, Status::Canceled]
            }
            _ => &[Status::Successful],
        };
        assert!(expected.contains(&status), "`{id}` is {status}");
        *counts.entry(status).or_default() += 1;
    }
    let mut index_counts = client
        .request(async |engine| {
            engine
                .client()
                .count(&Namespace::default(), &Filter::default())
                .await
        })
        .await
        .statuses;
    index_counts.retain(|_, count| *count > 0);
    assert_eq!(
        index_counts, counts,
        "the counts are not those of the index"
    );
}
