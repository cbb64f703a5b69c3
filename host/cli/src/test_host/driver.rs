//! Moves a test's clock from one timer to the next. In between, it acts as the worker for all
//! queues.

use std::future::ready;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use futures::TryFutureExt;
use reprise_core::command::{Command, Report};
use reprise_core::run::StepAttempt;
use reprise_core::streams::Emitter;
use reprise_core::{Namespace, RunKey, Status, Time};
use reprise_engine::sandbox::Attempt;
use reprise_engine::{AckBody, DeployMode, Deployed, Engine, Envelope, Filter};
use reprise_engine::{RelayError, relay_values};

use super::clock::SkippingClock;
use super::steps::TestSteps;
use crate::input;
use crate::output::Spinner;

/// How often to check whether the runs are still working.
const POLL_INTERVAL: std::time::Duration = std::time::Duration::from_millis(1);
/// Without this limit, a run that never ends would hang its test.
pub const MAX_SKIPS: u32 = 10_000;

pub struct TestDriver {
    pub engine: Engine,
    pub clock: Arc<SkippingClock>,
    pub steps: Arc<TestSteps>,
}

impl TestDriver {
    pub async fn deploy(&self, file: &Path) -> Result<Deployed> {
        let bytes = input::unblocked(file, input::read).await?;
        let _spinner = Spinner::compiling(file);
        let mode = DeployMode::Deploy { replace: false };
        self.engine
            .deploy(&Namespace::default(), bytes.into(), mode, None)
            .await
            .with_context(|| input::source(file))
    }

    /// Waits until no run can advance without time passing. Returns the time of the next timer.
    pub async fn wait_until_idle(&self) -> Result<Option<Time>> {
        loop {
            let due = self.engine.client().next_due().await?;
            if due.is_some_and(|due| due <= self.engine.now()) {
                tokio::time::sleep(POLL_INTERVAL).await;
                continue;
            }
            if self.steps.is_empty() {
                return Ok(due);
            }
            let has_run_steps = self.run_queued_steps().await?;
            if !has_run_steps {
                return Ok(due);
            }
        }
    }

    /// Runs queued steps that are mocked or native. Returns whether there were any.
    async fn run_queued_steps(&self) -> Result<bool> {
        let open = Filter {
            statuses: vec![Status::Running, Status::Halted],
            ..Filter::default()
        };
        let namespace = Namespace::default();
        let mut has_run_steps = false;
        let mut after = None;
        loop {
            let page = self
                .engine
                .client()
                .list(&namespace, &open, after.as_deref(), 1000)
                .await?;
            for listed in page.runs {
                let key = RunKey {
                    namespace: namespace.clone(),
                    id: listed.id,
                };
                if self.run_queued_step(key).await? {
                    has_run_steps = true;
                }
            }
            after = page.next;
            if after.is_none() {
                return Ok(has_run_steps);
            }
        }
    }

    /// Runs at most one step, because the run may cancel its other steps once it has this result.
    async fn run_queued_step(&self, key: RunKey) -> Result<bool> {
        let run = self.engine.client().load(&key).await?;
        let catalog = self.engine.catalog();
        let namespace_catalog = catalog.namespace(&key.namespace)?;
        for (operation_key, _) in run.tasks().filter(|(_, task)| !task.claimed) {
            let Some(StepAttempt { step, caller, info }) = run.attempt(operation_key) else {
                continue;
            };
            let owner = namespace_catalog.owner_of_step(caller, step.options.component.as_ref());
            let build = owner.and_then(|owner| owner.manifest.build_for(&step.step));
            let attempt = Attempt::new(info, step.input.clone(), None);
            let Some(outcome) = self.steps.run(&attempt, build).await else {
                continue;
            };

            let claim = Envelope::new(
                key.clone(),
                Command::Claim {
                    operation_key,
                    worker: "mock".into(),
                    lease: None,
                },
            );
            let AckBody::Task(task) = self.engine.client().submit(claim).await?.body else {
                return Ok(false);
            };
            let send = |batch| {
                let emitter = Emitter::Claim {
                    operation_key,
                    ticket: task.ticket,
                };
                let emit = Envelope::new(key.clone(), Command::Emit { emitter, batch });
                self.engine.client().submit(emit).map_ok(drop)
            };
            let outcome = match relay_values(&attempt, ready(outcome), || 0, send).await {
                Ok(outcome) => outcome,
                Err(RelayError::Failed(failure)) => Err(failure),
                Err(RelayError::Superseded) => return Ok(false),
            };
            let report = match outcome {
                Ok(output) => Report::Completed(output),
                Err(failure) => Report::Failed(failure),
            };
            let report = Command::Report {
                operation_key,
                ticket: task.ticket,
                report,
                printed: attempt.printed.take(),
            };
            self.engine
                .client()
                .submit(Envelope::new(key, report))
                .await?;
            return Ok(true);
        }
        Ok(false)
    }
}
