//! Builds single parts of the engine for unit tests, with no cluster and no wasm.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::catalog::Edit;
use reprise_core::command::Command;
use reprise_core::guest::{Ending, Invocation, Request};
use reprise_core::manifest::Manifest;
use reprise_core::schemas::ComponentSchemas;
use reprise_core::{Digest, Json, Namespace, Outcome, Result, RunKey, Time, json};
use reprise_sandbox::{Attempt, Guest, Loader, Profile, Program};
use reprise_store::object_store::memory::InMemory;
use reprise_store::{DaemonInfo, OpenOptions, Store};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::client::Client;
use crate::partition::PartitionServer;
use crate::protocol::{Envelope, ResourceKey};
use crate::router::{LocalPartition, Ownership, Router, Transport};
use crate::services::{Clock, Config, PartitionScope, Random, Services, Shutdown};

/// The workflow `done` completes at once, and `waits` completes when it gets a message on `go`.
/// If its input is a [`Family`], it starts those children, and completes with the first of them.
const MANIFEST: &str = r#"{"name": "app", "workflows": [
    {"name": "done", "start": "done", "states": [{"name": "done"}]},
    {"name": "waits", "start": "waits", "states": [{"name": "waits"}]}
]}"#;

#[derive(serde::Deserialize)]
struct Family {
    /// The options and the input of each child.
    children: Vec<(Json, Json)>,
}

struct App;

#[async_trait]
impl Loader for App {
    async fn cached(&self, _: &Digest) -> Option<Arc<dyn Program>> {
        Some(Arc::new(Self))
    }

    async fn load(&self, _: &Digest, _: Bytes) -> Result<Arc<dyn Program>> {
        Ok(Arc::new(Self))
    }
}

#[async_trait]
impl Program for App {
    async fn describe(&self) -> Result<Manifest> {
        json::decode(MANIFEST)
    }

    async fn schemas(&self) -> Result<Arc<ComponentSchemas>> {
        json::decode(r#"{"workflows": {"waits": {"channels": {"go": {}}}}}"#).map(Arc::new)
    }

    async fn check_input(&self, _: &str, entry: &str, input: &Json) -> Result<(), String> {
        if entry == "channel:go" && !input.is_null() {
            return Err("expected null".into());
        }
        Ok(())
    }

    fn begin(&self, invocation: Invocation, _: Option<Profile>) -> Guest {
        Guest::new(|port| async move {
            if invocation.info.workflow.as_str() == "waits" {
                let family = json::decode::<Family>(&invocation.input.to_string());
                for (options, input) in family.map(|it| it.children).unwrap_or_default() {
                    port.send(Request::Child {
                        workflow: "waits".into(),
                        input: input.to_string(),
                        options: options.to_string(),
                    })
                    .await;
                }
                port.send(Request::Receive {
                    channel: "go".into(),
                })
                .await;
                port.send(Request::Next).await;
            }
            Ending::Complete("null".into())
        })
    }

    async fn run_step(&self, _: Arc<Attempt>) -> Outcome {
        unreachable!("the workflows have no steps")
    }
}

/// Follows tokio's time, which a test pauses and advances.
struct TokioClock {
    start: Instant,
}

impl Clock for TokioClock {
    fn now(&self) -> Time {
        "2030-01-01T00:00:00Z".parse::<Time>().unwrap() + self.start.elapsed().into()
    }
}

struct NoPeers;

#[async_trait]
impl Transport for NoPeers {
    async fn call(&self, _: &DaemonInfo, _: Bytes) -> Result<Option<Bytes>> {
        Ok(None)
    }
}

pub fn daemon(id: &str) -> DaemonInfo {
    DaemonInfo {
        id: id.into(),
        address: format!("{id}.invalid"),
        temporary: false,
        features: Vec::new(),
    }
}

pub fn run_key(id: &str) -> RunKey {
    RunKey {
        namespace: Namespace::default(),
        id: id.parse().unwrap(),
    }
}

pub fn resource(name: &str) -> ResourceKey {
    ResourceKey {
        namespace: Namespace::default(),
        name: name.parse().unwrap(),
    }
}

/// `options` are the start's options as JSON.
pub fn start(id: &str, options: &str) -> Envelope {
    Envelope::new(run_key(id), Command::Start(json::decode(options).unwrap()))
}

/// Lets a run of `waits` complete.
pub fn go(id: &str) -> Envelope {
    let send = Command::Send {
        channel: "go".parse().unwrap(),
        message: Json::null(),
        options: Default::default(),
    };
    Envelope::new(run_key(id), send)
}

/// Returns an empty store in memory, with one partition.
pub async fn store() -> Store {
    let options = OpenOptions {
        create: true,
        partitions: Some(1),
    };
    Store::open_on(Arc::new(InMemory::new()), options)
        .await
        .unwrap()
}

/// Returns a client whose one partition is served, and has the workflows `done` and `waits`.
pub async fn serve_partition() -> Client {
    let clock = Arc::new(TokioClock {
        start: Instant::now(),
    });
    let services = Services::new(
        Config::default(),
        store().await,
        Arc::new(App),
        clock,
        Random::new([0; 32]),
    );
    let never = CancellationToken::new();
    let router = Router::new(
        daemon("me"),
        1,
        Arc::new(NoPeers),
        services.catalog.clone(),
        never,
    );
    let client = Client::new(Arc::new(services), Arc::new(router));

    let deploy = Edit::Deploy {
        digest: Digest::of(b"app"),
        manifest: json::decode(MANIFEST).unwrap(),
        replace: false,
    };
    client
        .edit_catalog(&Namespace::default(), deploy, None)
        .await
        .unwrap();

    let scope = PartitionScope::new(0, Arc::default(), &Shutdown::default());
    let handler = PartitionServer::open(client.clone(), scope).await.unwrap();
    let local = LocalPartition {
        handler,
        lease: Arc::default(),
    };
    client.router().set_ownership(0, Ownership::Local(local));
    client
}
