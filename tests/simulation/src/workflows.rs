//! The workflows and steps that the scenarios run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::guest::{Ending, Invocation, Request};
use reprise_core::manifest::Manifest;
use reprise_core::{Digest, Failure, Json, OperationId, Result};
use reprise_engine::sandbox::{Attempt, Guest, Loader, Profile, Program};
use serde_json::{Value, json};

use crate::guest::{Context, call, child, receive, send, step, timer};
use crate::hook_workflows::{self, ALARM, DOOMED};
use crate::world::{SeenAttempt, World};
use crate::{keyed_workflows, stream_workflows, tree_workflows};

/// Any file loads as these, so each new file is a new version.
#[derive(Clone)]
pub struct Workflows {
    pub world: Arc<World>,
    pub was_paused: Arc<AtomicBool>,
}

#[async_trait]
impl Loader for Workflows {
    async fn cached(&self, _: &Digest) -> Option<Arc<dyn Program>> {
        None
    }

    async fn load(&self, _: &Digest, _: Bytes) -> Result<Arc<dyn Program>> {
        Ok(Arc::new(self.clone()))
    }
}

#[async_trait]
impl Program for Workflows {
    async fn describe(&self) -> Result<Manifest> {
        let plain = |name: &str| json!({"name": name, "start": name, "states": [{"name": name}]});
        let names = [
            "chain",
            "transfer",
            "collect",
            "produce",
            "family",
            "saga",
            "halfway",
            "approve",
            "called_back",
            "outsource",
            "gated",
            "narrate",
            DOOMED,
            ALARM,
        ];
        let mut workflows = names.map(plain).to_vec();
        workflows.push(json!({
            "name": "account", "start": "account", "states": [{"name": "account"}], "actor": true, "search": {"balance": "integer"},
            "handlers": [{"name": "add", "kind": "update"}, {"name": "balance", "kind": "query"}],
        }));
        workflows.extend(tree_workflows::manifest());
        workflows.extend(keyed_workflows::manifest());
        let steps = json!([
            {"name": "draw"},
            {"name": "draw_natively", "options": {"native": true}},
            {"name": "speak"},
            {"name": "speak_natively", "options": {"native": true}},
        ]);
        Json::of(&json!({"name": "simulated", "workflows": workflows, "steps": steps})).decode()
    }

    async fn check_input(&self, _: &str, _: &str, _: &Json) -> Result<(), String> {
        Ok(())
    }

    fn begin(&self, invocation: Invocation, _: Option<Profile>) -> Guest {
        Guest::new(|port| async move {
            play(Context::new(port), invocation)
                .await
                .unwrap_or_else(Ending::Failed)
        })
    }

    /// Returns a new number on each attempt, so that a step which is recorded twice shows.
    async fn run_step(&self, attempt: Arc<Attempt>) -> reprise_core::Outcome {
        if attempt.info.step.as_str() == "speak" {
            return stream_workflows::speak(&self.world, &attempt).await;
        }
        let info = attempt.info.clone();
        let input = attempt.input.clone();
        self.world.attempts.lock().push(SeenAttempt {
            info,
            input,
            may_be_late: self.was_paused.load(Ordering::Relaxed),
        });
        tokio::time::sleep(self.world.millis(0..150)).await;
        if attempt.info.attempt < 3 && self.world.one_in(8) {
            return Err(Failure::new("Flaky", "try again").retryable());
        }
        Ok(Json::of(&self.world.random(0..1 << 50)))
    }
}

async fn play(mut context: Context, invocation: Invocation) -> Result<Ending, Failure> {
    let input: Value = invocation.input.decode()?;
    let context = &mut context;
    let entry = invocation.info.entry.name().to_string();
    let output = match entry.as_str() {
        "chain" | "gated" => chain(context, &input, json!(invocation.seed[0])).await?,
        "account" => return Ok(Ending::GoTo(Vec::new())),
        "balance" => context.get("balance").await,
        "add" => {
            // The wait between the read and the write loses updates unless they run one at a time.
            let balance =
                context.get("balance").await.as_i64().unwrap_or(0) + input.as_i64().unwrap_or(0);
            context.run(timer(0.0)).await?;
            context.set("balance", &json!(balance)).await;
            json!(balance)
        }
        "transfer" => {
            let amount = input["amount"].as_i64().unwrap_or(0);
            context
                .run(call(&input["from"], "add", json!(-amount)))
                .await?;
            context
                .run(call(&input["to"], "add", json!(amount)))
                .await?;
            context
                .run(call(&input["to"], "balance", Value::Null))
                .await?
        }
        "narrate" => return stream_workflows::narrate(context, &input).await,
        DOOMED => return hook_workflows::doomed(context, &input).await,
        ALARM => return hook_workflows::alarm(context, &input).await,
        "collect" => return collect(context, input).await,
        "produce" => {
            let mut last = OperationId::FIRST;
            for number in 0..5 {
                last = context
                    .start(send(&input["to"], json!([input["name"], number])))
                    .await;
            }
            context.wait(last).await?
        }
        "family" => {
            let mut children = Vec::new();
            for _ in 0..3 {
                children.push(
                    context
                        .start(child("chain", json!({"steps": 1}), json!({})))
                        .await,
                );
            }
            let mut outputs = Vec::new();
            for child in children {
                outputs.push(context.wait(child).await?);
            }
            json!(outputs)
        }
        "saga" => {
            context
                .start(child("collect", json!([]), json!({"id": input})))
                .await;
            let Err(cancel) = context.run(timer(3600.0)).await else {
                return Ok(Ending::Complete("null".into()));
            };
            context
                .run(step("draw", &Value::Null, json!({"name": "undo"})))
                .await?;
            return Err(cancel);
        }
        "halfway" => {
            context.set("before", &json!(true)).await;
            context.run(receive()).await?;
            context.set("after", &json!(true)).await;
            context.start(step("draw", &Value::Null, json!({}))).await;
            return Err(Failure::new("Halfway", "on purpose"));
        }
        "approve" => context
            .run(Request::Ask {
                action: "approve".into(),
                options: "{}".into(),
            })
            .await?["answer"]
            .clone(),
        "called_back" => called_back(context).await?,
        "outsource" => {
            let options = json!({"queue": input, "heartbeat_timeout": 1, "retries": "unlimited", "retry_max_delay": 0.1});
            context.run(step("outside", &input, options)).await?
        }
        keyed if keyed_workflows::STATES.contains(&keyed) => {
            keyed_workflows::play(context, keyed, &input).await?
        }
        other => return tree_workflows::play(context, other, &input).await,
    };
    Ok(Ending::Complete(output.to_string()))
}

/// Feeds each step what the one before gave, and outputs all those values.
async fn chain(context: &mut Context, input: &Value, first: Value) -> Result<Value, Failure> {
    let mut values = vec![first];
    for place in 0..input["steps"].as_u64().unwrap_or(0) as usize {
        let eager = input["eager"] == true;
        let options =
            json!({"name": "draw", "retry_delay": 0.05, "retry_jitter": 0.5, "eager": eager});
        let function = if input["native"] == true {
            "draw_natively"
        } else {
            "draw"
        };
        values.push(context.run(step(function, &values[place], options)).await?);
    }
    Ok(json!(values))
}

/// Publishes three URLs. It outputs them, with the payloads that came before its ask was answered.
async fn called_back(context: &mut Context) -> Result<Value, Failure> {
    let urls = json!([
        context.callback_url("in", json!({})).await,
        context.callback_url("in", json!({"once": true})).await,
        context.callback_url("approve", json!({})).await,
    ]);
    context.set("urls", &urls).await;
    let ask = Request::Ask {
        action: "approve".into(),
        options: "{}".into(),
    };
    let ask = context.start(ask).await;
    let mut payloads = Vec::new();
    loop {
        let message = context.start(receive()).await;
        let (first, mut request) = context.first(&[message, ask]).await?;
        if first == ask {
            return Ok(json!({"urls": urls, "payloads": payloads}));
        }
        payloads.push(request["payload"].take());
    }
}

/// Takes one message in each state, racing a timer, until it gets null.
async fn collect(context: &mut Context, mut taken: Value) -> Result<Ending, Failure> {
    let message = context.start(receive()).await;
    let timeout = context.start(timer(1.5)).await;
    match context.first(&[message, timeout]).await? {
        (first, _) if first == timeout => context.cancel(message).await,
        (_, Value::Null) => return Ok(Ending::Complete(taken.to_string())),
        (_, message) => {
            if let Some(taken) = taken.as_array_mut() {
                taken.push(message);
            }
        }
    }
    Ok(Ending::GoTo(vec![("collect".into(), taken.to_string())]))
}
