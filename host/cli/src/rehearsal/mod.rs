//! The host of `reprise test`: the real engine on a store in memory, with a clock that skips every wait.

mod clock;
mod cue;
mod mocks;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, Result, bail};
use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::command::{Command, Report};
use reprise_core::options::StartOptions;
use reprise_core::view::RunView;
use reprise_core::{Duration, Name, Outcome, RunKey, Status, Time};
use reprise_engine::sandbox::Loader;
use reprise_engine::store::object_store::memory::InMemory;
use reprise_engine::store::{Holder, OpenOptions, Store};
use reprise_engine::{Answer, Called, Config, DeployMode, Deployed, Engine, Envelope, Filter, Transport, Until, World};

use self::clock::SkippingClock;
pub use self::cue::Cue;
pub use self::mocks::Mocks;
use crate::output::Spinner;
use crate::{input, wait};

/// Between looks at whether the runs are still at work.
const POLL: std::time::Duration = std::time::Duration::from_millis(1);
/// A run that has no end would otherwise hang its test.
const MOST_SKIPS: u32 = 10_000;

/// One run, and those that it starts.
pub struct Rehearsal {
    pub engine: Engine,
    pub key: RunKey,
    clock: Arc<SkippingClock>,
    mocks: Mocks,
    began: Time,
    calls: Vec<(Name, Called)>,
}

impl Rehearsal {
    pub async fn new(key: RunKey, began: Time, loader: Arc<dyn Loader>, mocks: Mocks, config: Config) -> Result<Self> {
        let clock = Arc::new(SkippingClock::new(began));
        let world = World {
            store: Store::on(Arc::new(InMemory::new()), OpenOptions { create: true, partitions: None }).await?,
            loader: mocks.over(loader),
            clock: clock.clone(),
            transport: Arc::new(NoPeers),
            seed: rand::random(),
            address: String::new(),
        };
        // Nobody could take over, so no stall of the machine should end the lease.
        let engine = Engine::start(world, Config { lease: std::time::Duration::from_hours(1), ..config }).await?;
        engine.ready().await;
        Ok(Self { engine, key, clock, mocks, began, calls: Vec::new() })
    }

    pub async fn deploy(&self, file: &Path) -> Result<Deployed> {
        let (bytes, mode) = (input::unblocked(file, input::read).await?, DeployMode::Deploy { replace: false });
        let _spinner = Spinner::compiling(file);
        self.engine.deploy(&self.key.namespace, bytes.into(), mode, None).await.with_context(|| input::source(file))
    }

    /// Starts the run and gives it its cues, until it is over, nothing more can happen, or `until` has passed.
    pub async fn play(&mut self, start: StartOptions, mut cues: Vec<Cue>, until: Option<Duration>) -> Result<RunView> {
        cues.sort_by_key(|cue| cue.after);
        let mut cues = VecDeque::from(cues);
        let (began, mut skips) = (self.began, 0);
        let end = until.map_or(Time::MAX, |until| began + until);
        self.engine.submit(Envelope::new(self.key.clone(), Command::Start(Box::new(start)))).await?;
        loop {
            let timer = self.settle().await?;
            let run = self.engine.show(&self.key, Until::Durable, Duration::ZERO).await?;
            // A run that has succeeded still answers queries. One that has failed is the news.
            if wait::is_over(run.status) && (cues.is_empty() || run.status != Status::Successful) {
                return Ok(run);
            }
            if let Some(cue) = cues.pop_front_if(|cue| began + cue.after <= self.engine.now()) {
                self.give(&cue).await.with_context(|| format!("--at '{cue}'"))?;
                continue;
            }
            let next = timer.into_iter().chain(cues.front().map(|cue| began + cue.after)).min();
            let Some(next) = next.filter(|_| self.engine.now() < end) else { return Ok(run) };
            skips += 1;
            if skips > MOST_SKIPS && until.is_none() {
                bail!("the run is still open after {MOST_SKIPS} waits and {}; end the test with --until", next - began);
            }
            self.clock.skip_to(next.min(end));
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
                Called::Replied(reply) => Some(reply.clone()),
                Called::Accepted(name) => {
                    let span = self.engine.span(&self.key, "update", name, Duration::ZERO).await?;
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
                self.calls.push((handler.clone(), self.engine.call(envelope, Duration::ZERO).await?));
            }
            _ => drop(self.engine.submit(envelope).await?),
        }
        Ok(())
    }

    /// Waits until only time can move any run, and gives the time of the next timer.
    async fn settle(&self) -> Result<Option<Time>> {
        loop {
            let due = self.engine.next_due().await?;
            if due.is_some_and(|due| due <= self.engine.now()) {
                tokio::time::sleep(POLL).await;
            } else if self.mocks.is_empty() || !self.work_queues().await? {
                return Ok(due);
            }
        }
    }

    /// Plays the outside worker for the queued steps that have mocks. True if there were any.
    async fn work_queues(&self) -> Result<bool> {
        let open = Filter { statuses: vec![Status::Running, Status::Halted], ..Filter::default() };
        let (mut worked, mut after) = (false, None);
        loop {
            let page = self.engine.list(&self.key.namespace, &open, after.as_deref(), 1000).await?;
            for listed in page.runs {
                worked |= self.work_for(self.key.sibling(&listed.id)).await?;
            }
            after = page.next;
            if after.is_none() {
                return Ok(worked);
            }
        }
    }

    async fn work_for(&self, key: RunKey) -> Result<bool> {
        let run = self.engine.load(&key).await?;
        let mut mocked = run.tasks().filter_map(|(site, _)| Some((site, self.mocks.take(&run.attempt(site)?.2)?)));
        // One at a time, because the run may drop its other steps once it has this one's result.
        let Some((site, outcome)) = mocked.next() else { return Ok(false) };
        let claim = Envelope::new(key.clone(), Command::Claim { site, worker: "mock".into(), lease: None });
        let Answer::Task(task) = self.engine.submit(claim).await?.answer else { return Ok(false) };
        let report = outcome.map_or_else(Report::Failed, Report::Completed);
        let report = Command::Report { site, ticket: task.3, report, printed: String::new() };
        self.engine.submit(Envelope::new(key, report)).await?;
        Ok(true)
    }
}

struct NoPeers;

#[async_trait]
impl Transport for NoPeers {
    async fn call(&self, _: &Holder, _: Bytes) -> reprise_core::Result<Option<Bytes>> {
        Ok(None)
    }
}
