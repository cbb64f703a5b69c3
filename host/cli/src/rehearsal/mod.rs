//! The host of `reprise test`: the real engine on a store in memory, with a clock that skips every wait.

mod clock;
mod cue;
mod mocks;
mod session;
mod skipper;
mod stage;
mod steps;

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::{Context as _, Result, bail};
use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::command::Command;
use reprise_core::options::StartOptions;
use reprise_core::view::RunView;
use reprise_core::{Duration, Name, Outcome, RunKey, Status, Time};
use reprise_engine::store::DaemonInfo;
use reprise_engine::{CallResult, Dependencies, Engine, Envelope, Transport, Until};

pub use self::cue::Cue;
pub use self::mocks::ScriptedMocks;
pub use self::session::{FunctionMocks, Session};
use self::skipper::MAX_SKIPS;
pub use self::skipper::Skipper;
pub use self::stage::Stage;
pub use self::steps::TestSteps;
use crate::wait;

/// One run, and those that it starts.
pub struct Rehearsal {
    pub engine: Engine,
    pub key: RunKey,
    pub skipper: Skipper,
    began: Time,
    calls: Vec<(Name, CallResult)>,
}

impl Rehearsal {
    pub async fn new(key: RunKey, stage: Stage, steps: Arc<TestSteps>) -> Result<Self> {
        let Stage {
            store,
            loader,
            clock,
            config,
        } = stage;
        let world = Dependencies {
            store,
            loader,
            clock: clock.clone(),
            transport: Arc::new(NoPeers),
            seed: rand::random(),
            address: String::new(),
        };
        let engine = Engine::start(world, config).await?;
        engine.ready().await;
        let skipper = Skipper {
            engine: engine.clone(),
            clock,
            steps,
        };
        Ok(Self {
            began: engine.now(),
            engine,
            key,
            skipper,
            calls: Vec::new(),
        })
    }

    /// Starts the run and gives it its cues, until it is over, nothing more can happen, or `until` has passed.
    pub async fn play(
        &mut self,
        start: StartOptions,
        mut cues: Vec<Cue>,
        until: Option<Duration>,
    ) -> Result<RunView> {
        cues.sort_by_key(|cue| cue.after);
        let mut cues = VecDeque::from(cues);
        let (began, mut skips) = (self.began, 0);
        let end = until.map_or(Time::MAX, |until| began + until);
        self.engine
            .client()
            .submit(Envelope::new(
                self.key.clone(),
                Command::Start(Box::new(start)),
            ))
            .await?;
        loop {
            let timer = self.skipper.settle().await?;
            let run = self
                .engine
                .client()
                .show(&self.key, Until::Durable, Duration::ZERO)
                .await?;
            // A run that has succeeded still answers queries. One that has failed is the news.
            if wait::is_over(run.status) && (cues.is_empty() || run.status != Status::Successful) {
                return Ok(run);
            }
            if let Some(cue) = cues.pop_front_if(|cue| began + cue.after <= self.engine.now()) {
                self.give(&cue)
                    .await
                    .with_context(|| format!("--at '{cue}'"))?;
                continue;
            }
            let next = timer
                .into_iter()
                .chain(cues.front().map(|cue| began + cue.after))
                .min();
            let Some(next) = next.filter(|_| self.engine.now() < end) else {
                return Ok(run);
            };
            skips += 1;
            if skips > MAX_SKIPS && until.is_none() {
                bail!(
                    "the run is still open after {MAX_SKIPS} waits and {}; end the test with --until",
                    next - began
                );
            }
            self.skipper.clock.skip_to(next.min(end));
        }
    }

    /// How much time has been skipped.
    pub fn elapsed(&self) -> Duration {
        self.engine.now() - self.began
    }

    /// Each cued call's handler, with its reply unless it is still at work.
    pub async fn replies(&self) -> Result<Vec<(Name, Option<Outcome>)>> {
        let mut replies = Vec::new();
        for (handler, called) in &self.calls {
            let reply = match called {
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
            replies.push((handler.clone(), reply));
        }
        Ok(replies)
    }

    async fn give(&mut self, cue: &Cue) -> Result<()> {
        let envelope = Envelope::new(self.key.clone(), cue.command.clone());
        match &cue.command {
            Command::Call { handler, .. } => {
                self.calls.push((
                    handler.clone(),
                    self.engine.client().call(envelope, Duration::ZERO).await?,
                ));
            }
            _ => drop(self.engine.client().submit(envelope).await?),
        }
        Ok(())
    }
}

struct NoPeers;

#[async_trait]
impl Transport for NoPeers {
    async fn call(&self, _: &DaemonInfo, _: Bytes) -> reprise_core::Result<Option<Bytes>> {
        Ok(None)
    }
}
