//! The protocol between `reprise test-server` and a test helper. docs/step-protocol.md describes
//! it.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail};
use async_trait::async_trait;
use parking_lot::Mutex;
use reprise_core::view::RunView;
use reprise_core::{Duration, Json, Limits, Name, Namespace, Outcome, RunId, RunKey, Status, Time};
use reprise_engine::Until;
use reprise_engine::sandbox::Attempt;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::driver::{MAX_SKIPS, TestDriver};
use super::mocks::Mocks;
use crate::steps::protocol::{self, Call, Done, FrameReader};
use crate::{output, wait};

const MAX_QUEUED_REQUESTS: usize = 1024;

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum FromHelper {
    Mock {
        id: u64,
        step: String,
    },
    Advance {
        id: u64,
        by: serde_json::Value,
    },
    Play {
        id: u64,
        run: String,
        until: WaitUntil,
    },
    Done(Done),
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum WaitUntil {
    Stopped,
    Over,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum ToHelper<'a> {
    Ready {
        url: &'a str,
        now: Time,
    },
    Reply {
        id: u64,
        now: Time,
        #[serde(skip_serializing_if = "Option::is_none")]
        error: Option<String>,
    },
    Run {
        #[serde(flatten)]
        call: Call,
        mock: &'a Name,
    },
}

fn send(frame: &ToHelper) -> Result<()> {
    output::raw(protocol::encode(frame))
}

/// Mocks that are functions in the test's own process.
#[derive(Default)]
pub struct FunctionMocks(Mutex<Functions>);

#[derive(Default)]
struct Functions {
    names: BTreeSet<Name>,
    next_call: u64,
    calls: BTreeMap<u64, oneshot::Sender<Outcome>>,
}

#[async_trait]
impl Mocks for FunctionMocks {
    fn is_empty(&self) -> bool {
        self.0.lock().names.is_empty()
    }

    async fn run(&self, attempt: &Attempt) -> Option<Outcome> {
        let (reply, outcome) = oneshot::channel();
        let frame = {
            let mut functions = self.0.lock();
            let mock = [&attempt.info.name, &attempt.info.step]
                .into_iter()
                .find(|name| functions.names.contains(*name))?;
            let id = functions.next_call;
            functions.next_call += 1;
            functions.calls.insert(id, reply);
            ToHelper::Run {
                call: Call::new(id, attempt),
                mock,
            }
        };
        // If the helper has gone, the server is about to exit. Until then the real step must not
        // run.
        send(&frame).ok();
        match outcome.await {
            Ok(outcome) => Some(outcome),
            Err(_) => std::future::pending().await,
        }
    }
}

pub struct Session<'a> {
    pub driver: TestDriver,
    pub mocks: &'a FunctionMocks,
    pub limits: Limits,
}

impl Session<'_> {
    /// Serves the helper until standard input closes.
    pub async fn serve(&self, url: &str) -> Result<()> {
        send(&ToHelper::Ready {
            url,
            now: self.driver.engine.now(),
        })?;
        // Reading runs concurrently with handling, because moving the clock can call a mock, whose
        // result must then be read.
        let (queue, requests) = mpsc::channel(MAX_QUEUED_REQUESTS);
        tokio::select! {
            ended = self.read(queue) => ended,
            ended = self.handle_requests(requests) => ended,
        }
    }

    async fn read(&self, queue: mpsc::Sender<FromHelper>) -> Result<()> {
        let mut frames = FrameReader::new(tokio::io::stdin(), &self.limits);
        while let Some(frame) = frames.next().await? {
            if let FromHelper::Done(done) = frame {
                self.end_call(done);
            } else if queue.try_send(frame).is_err() {
                bail!("the test has too many requests open");
            }
        }
        Ok(())
    }

    fn end_call(&self, done: Done) {
        if let Some(reply) = self.mocks.0.lock().calls.remove(&done.id) {
            // The step may have timed out or been canceled.
            reply.send(done.into_outcome(&self.limits)).ok();
        }
    }

    async fn handle_requests(&self, mut requests: mpsc::Receiver<FromHelper>) -> Result<()> {
        while let Some(request) = requests.recv().await {
            let (id, result) = match request {
                FromHelper::Mock { id, step } => (id, self.mock(&step)),
                FromHelper::Advance { id, by } => (id, self.advance(&by).await),
                FromHelper::Play { id, run, until } => (id, self.run_until(&run, until).await),
                FromHelper::Done(_) => continue,
            };
            let error = result.err().map(|error| format!("{error:#}"));
            send(&ToHelper::Reply {
                id,
                now: self.driver.engine.now(),
                error,
            })?;
        }
        Ok(())
    }

    fn mock(&self, step: &str) -> Result<()> {
        self.mocks.0.lock().names.insert(step.parse()?);
        Ok(())
    }

    async fn advance(&self, by: &serde_json::Value) -> Result<()> {
        let end = self.driver.engine.now() + Json::of(by).decode::<Duration>()?;
        loop {
            let timer = self.driver.wait_until_idle().await?;
            if self.driver.engine.now() >= end {
                return Ok(());
            }
            self.driver
                .clock
                .skip_to(timer.map_or(end, |timer| timer.min(end)));
        }
    }

    async fn run_until(&self, run: &str, until: WaitUntil) -> Result<()> {
        let key = RunKey {
            namespace: Namespace::default(),
            id: run.parse::<RunId>()?,
        };
        let mut skips = 0;
        loop {
            let timer = self.driver.wait_until_idle().await?;
            let run = self
                .driver
                .engine
                .client()
                .show(&key, Until::Durable, Duration::ZERO)
                .await?;
            let has_halted = matches!(until, WaitUntil::Stopped) && run.status == Status::Halted;
            if has_halted || wait::is_over(run.status) {
                return Ok(());
            }
            let Some(timer) = timer else {
                bail!("run {} cannot continue: {}", run.id, describe_waits(&run))
            };
            skips += 1;
            if skips > MAX_SKIPS {
                bail!(
                    "run {} is still open after {MAX_SKIPS} timers: {}",
                    run.id,
                    describe_waits(&run)
                );
            }
            self.driver.clock.skip_to(timer);
        }
    }
}

fn describe_waits(run: &RunView) -> String {
    let waits = run.threads.iter().flat_map(|thread| &thread.waits);
    let waits: Vec<_> = waits
        .map(|wait| format!("{} `{}`", wait.kind, wait.name))
        .collect();
    if waits.is_empty() {
        return format!("it is {}, and has no live thread", run.status);
    }
    format!("it waits for {}", waits.join(" and "))
}
