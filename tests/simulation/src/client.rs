//! A client as the docs ask for: it repeats a request, with the same key, on any daemon, until it
//! has an answer.

use std::sync::Arc;
use std::time::Duration;

use reprise_core::command::Command;
use reprise_core::options::{CallOptions, SendOptions};
use reprise_core::view::RunView;
use reprise_core::{ErrorKind, Json, Name, Namespace, Result, Run, RunKey};
use reprise_engine::{CallResult, Engine, Envelope, Until};
use serde_json::{Value, json};

use crate::world::{World, on_daemon};

const WAIT: reprise_core::Duration = reprise_core::Duration::from_secs(2);

#[derive(Clone)]
pub struct Client(pub Arc<World>);

pub fn key(id: &str) -> RunKey {
    RunKey {
        namespace: Namespace::default(),
        id: id.parse().expect("a valid id"),
    }
}

pub fn name(text: &str) -> Name {
    text.parse().expect("a valid name")
}

pub fn value(json: &Json) -> Value {
    json.decode().expect("JSON")
}

impl Client {
    pub async fn try_request<T, F>(&self, request: impl Fn(Engine) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let mut time_limit = Duration::from_secs(4);
        loop {
            let daemons: Vec<_> = self.0.daemons.lock().values().cloned().collect();
            if let Some((engine, daemon)) =
                daemons.get(self.0.random(0..daemons.len().max(1) as u64) as usize)
            {
                let reply =
                    tokio::time::timeout(time_limit, on_daemon(daemon, request(engine.clone())))
                        .await;
                self.0.trace(reply.as_ref().ok().map(Result::is_ok));
                match reply {
                    Ok(Err(error))
                        if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Overloaded) =>
                    {
                        tracing::debug!(at = ?self.0.elapsed(), %error, "a client tries again");
                    }
                    Ok(reply) => return reply,
                    Err(_) => time_limit += Duration::from_secs(2),
                }
            }
            tokio::time::sleep(self.0.millis(20..300)).await;
        }
    }

    /// A request that must succeed.
    pub async fn request<T, F>(&self, request: impl Fn(Engine) -> F) -> T
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        self.try_request(request)
            .await
            .expect("an accepted request takes effect")
    }

    fn envelope(&self, id: &str, command: Command) -> Envelope {
        let idempotency_key = Some(self.0.random(0..u64::MAX).to_string());
        Envelope::new(key(id), command).from(reprise_engine::ClientInfo {
            name: None,
            idempotency_key,
            ..Default::default()
        })
    }

    pub async fn submit(&self, id: &str, command: Command) {
        let submitted = self.try_submit(id, command).await;
        submitted.expect("an accepted request takes effect");
    }

    pub async fn try_submit(&self, id: &str, command: Command) -> Result<()> {
        let envelope = self.envelope(id, command);
        let submit = |engine: Engine| {
            let envelope = envelope.clone();
            async move { engine.client().submit(envelope).await }
        };
        self.try_request(submit).await?;
        Ok(())
    }

    pub async fn start(&self, id: &str, workflow: &str, input: Value) {
        let options = Json::of(&json!({"workflow": workflow, "input": input}))
            .decode()
            .expect("start options");
        self.submit(id, Command::Start(options)).await;
    }

    pub async fn send(&self, id: &str, message: Value) {
        self.submit(
            id,
            Command::Send {
                channel: name("in"),
                message: Json::of(&message),
                options: SendOptions::default(),
            },
        )
        .await;
    }

    /// Calls a handler of an account, which need not exist yet.
    pub async fn call(&self, id: &str, handler: &str, input: Value) -> i64 {
        let options: CallOptions = Json::of(&json!({"create": {"workflow": "account"}}))
            .decode()
            .expect("call options");
        let envelope = self.envelope(
            id,
            Command::Call {
                handler: name(handler),
                input: Json::of(&input),
                options,
            },
        );
        let call = |engine: Engine| {
            let envelope = envelope.clone();
            async move { engine.client().call(envelope, WAIT).await }
        };
        loop {
            if let CallResult::Replied(reply) = self.request(call).await {
                return value(&reply.expect("no handler fails"))
                    .as_i64()
                    .unwrap_or(0);
            }
        }
    }

    pub async fn load(&self, id: &str) -> Result<Box<Run>> {
        self.try_request(|engine| {
            let key = key(id);
            async move { engine.client().load(&key).await }
        })
        .await
    }

    /// Only reads, so that only the engine's own alarms bring the run back after a crash.
    pub async fn until(&self, id: &str, holds: impl Fn(&RunView) -> bool) -> RunView {
        loop {
            let show = |engine: Engine| {
                let key = key(id);
                async move {
                    engine
                        .client()
                        .show(&key, Until::Stopped, reprise_core::Duration::ZERO)
                        .await
                }
            };
            let run = self.request(show).await;
            if holds(&run) {
                return run;
            }
            assert!(
                !run.status.is_closed() && run.failure.is_none(),
                "`{id}` went wrong: {run:?}"
            );
            tokio::time::sleep(self.0.millis(100..700)).await;
        }
    }

    pub async fn output(&self, id: &str) -> Value {
        value(
            &self
                .until(id, |run| run.output.is_some())
                .await
                .output
                .unwrap_or_default(),
        )
    }
}
