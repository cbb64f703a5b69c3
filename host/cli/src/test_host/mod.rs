//! The host of `reprise test`: the real engine on an in-memory store, with a clock that skips every
//! wait.

mod action;
mod clock;
mod driver;
mod mocks;
mod session;
mod setup;
mod steps;

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::{Context as _, Result, bail};
use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::callback::CallbackTarget;
use reprise_core::command::Command;
use reprise_core::inbound::InboundRequest;
use reprise_core::options::StartOptions;
use reprise_core::view::RunView;
use reprise_core::{Duration, Json, Name, Outcome, RunKey, Status, Time};
use reprise_engine::store::DaemonInfo;
use reprise_engine::{Answerer, CallResult, Dependencies, Engine, Envelope, Transport, Until};

use self::action::Deed;
pub use self::action::ScriptedAction;
use self::driver::MAX_SKIPS;
pub use self::driver::TestDriver;
pub use self::mocks::ScriptedMocks;
pub use self::session::{FunctionMocks, Session};
pub use self::setup::TestSetup;
pub use self::steps::TestSteps;
use crate::wait;

/// No server listens during `reprise test`, and this name is reserved never to resolve.
const PUBLIC_URL: &str = "http://reprise.invalid";

/// Runs one run under test, and the runs that it starts.
pub struct TestHost {
    pub engine: Engine,
    pub key: RunKey,
    pub driver: TestDriver,
    began: Time,
    calls: Vec<ScriptedCall>,
}

struct ScriptedCall {
    handler: Name,
    result: CallResult,
}

pub struct CallReply {
    pub handler: Name,
    /// This is `None` while the call is still running.
    pub outcome: Option<Outcome>,
}

impl TestHost {
    pub async fn new(key: RunKey, setup: TestSetup, steps: Arc<TestSteps>) -> Result<Self> {
        let TestSetup {
            store,
            loader,
            clock,
            mut config,
        } = setup;
        config.public_url = Some(PUBLIC_URL.into());
        let dependencies = Dependencies {
            store,
            loader,
            clock: clock.clone(),
            transport: Arc::new(NoPeers),
            seed: rand::random(),
            address: String::new(),
        };
        let engine = Engine::start(dependencies, config).await?;
        engine.ready().await;
        let driver = TestDriver {
            engine: engine.clone(),
            clock,
            steps,
        };
        Ok(Self {
            began: engine.now(),
            engine,
            key,
            driver,
            calls: Vec::new(),
        })
    }

    /// Starts the run, and performs each action at its time. Returns when the run is over, when
    /// nothing more can happen, or when `until` has passed.
    pub async fn run_until(
        &mut self,
        start: StartOptions,
        mut actions: Vec<ScriptedAction>,
        until: Option<Duration>,
    ) -> Result<RunView> {
        actions.sort_by_key(|action| action.after);
        let mut actions = VecDeque::from(actions);
        let began = self.began;
        let mut skips = 0;
        let end = until.map_or(Time::MAX, |until| began + until);
        self.engine
            .client()
            .submit(Envelope::new(
                self.key.clone(),
                Command::Start(Box::new(start)),
            ))
            .await?;
        loop {
            let timer = self.driver.wait_until_idle().await?;
            let run = self
                .engine
                .client()
                .show(&self.key, Until::Durable, Duration::ZERO)
                .await?;
            // A successful run still serves queries, so the actions continue. Any other ending is
            // reported at once.
            if wait::is_over(run.status) && (actions.is_empty() || run.status != Status::Successful)
            {
                return Ok(run);
            }
            let is_due = |action: &mut ScriptedAction| began + action.after <= self.engine.now();
            if let Some(action) = actions.pop_front_if(is_due) {
                self.perform(&action)
                    .await
                    .with_context(|| format!("--at '{action}'"))?;
                continue;
            }
            let next_action = actions.front().map(|action| began + action.after);
            let Some(next) = [timer, next_action].into_iter().flatten().min() else {
                return Ok(run);
            };
            if self.engine.now() >= end {
                return Ok(run);
            }
            skips += 1;
            if skips > MAX_SKIPS && until.is_none() {
                bail!(
                    "the run is still open after {MAX_SKIPS} waits and {}; \
                     end the test with --until",
                    next - began
                );
            }
            self.driver.clock.skip_to(next.min(end));
        }
    }

    /// Returns how much time has been skipped.
    pub fn elapsed(&self) -> Duration {
        self.engine.now() - self.began
    }

    /// Returns the reply to each scripted call.
    pub async fn replies(&self) -> Result<Vec<CallReply>> {
        let mut replies = Vec::new();
        for ScriptedCall { handler, result } in &self.calls {
            let outcome = match result {
                CallResult::Replied(reply) => Some(reply.clone()),
                CallResult::Accepted(name) => {
                    let span = self
                        .engine
                        .client()
                        .span(&self.key, "update", name, Duration::ZERO)
                        .await?;
                    span.and_then(|span| span.output.map(Ok).or(span.failure.map(Err)))
                }
            };
            replies.push(CallReply {
                handler: handler.clone(),
                outcome,
            });
        }
        Ok(replies)
    }

    async fn perform(&mut self, action: &ScriptedAction) -> Result<()> {
        let command = match &action.deed {
            Deed::Command(command) => command,
            Deed::Callback { name, body } => return self.call_back(name, body.clone()).await,
        };
        let envelope = Envelope::new(self.key.clone(), command.clone());
        if let Command::Call { handler, .. } = command {
            let result = self.engine.client().call(envelope, Duration::ZERO).await?;
            self.calls.push(ScriptedCall {
                handler: handler.clone(),
                result,
            });
        } else {
            self.engine.client().submit(envelope).await?;
        }
        Ok(())
    }

    /// Posts to the run's newest callback URL with this name.
    async fn call_back(&self, name: &Name, body: Json) -> Result<()> {
        let client = self.engine.client();
        let callbacks = client.callbacks(&self.key).await?;
        let Some(newest) = callbacks.iter().rfind(|callback| callback.name == *name) else {
            bail!("the run has no live callback URL for `{name}` at that time");
        };
        let callback = client.find_callback(newest.token()?).await?;
        if let CallbackTarget::Channel = callback.target {
            let request = InboundRequest::post_json(body);
            return Ok(client.send_by_callback(&callback, &request).await?);
        }
        let admin = Answerer {
            name: "test".into(),
            groups: Vec::new(),
            is_admin: true,
        };
        Ok(client
            .answer_by_callback(&callback, body, Some(admin))
            .await?)
    }
}

struct NoPeers;

#[async_trait]
impl Transport for NoPeers {
    async fn call(&self, _: &DaemonInfo, _: Bytes) -> reprise_core::Result<Option<Bytes>> {
        Ok(None)
    }
}
