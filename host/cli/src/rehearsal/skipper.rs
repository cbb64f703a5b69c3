//! Moves a test's clock from one timer to the next, and plays the workers of queues in between.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use reprise_core::command::{Command, Report};
use reprise_core::run::StepAttempt;
use reprise_core::{Namespace, RunKey, Status, Time};
use reprise_engine::sandbox::Attempt;
use reprise_engine::{AckBody, DeployMode, Deployed, Engine, Envelope, Filter};

use super::clock::SkippingClock;
use super::steps::TestSteps;
use crate::input;
use crate::output::Spinner;

/// Between looks at whether the runs are still at work.
const POLL: std::time::Duration = std::time::Duration::from_millis(1);
/// A run that has no end would otherwise hang its test.
pub const MAX_SKIPS: u32 = 10_000;

pub struct Skipper {
    pub engine: Engine,
    pub clock: Arc<SkippingClock>,
    pub steps: Arc<TestSteps>,
}

impl Skipper {
    pub async fn deploy(&self, file: &Path) -> Result<Deployed> {
        let bytes = input::unblocked(file, input::read).await?;
        let _spinner = Spinner::compiling(file);
        let mode = DeployMode::Deploy { replace: false };
        self.engine
            .deploy(&Namespace::default(), bytes.into(), mode, None)
            .await
            .with_context(|| input::source(file))
    }

    /// Waits until only time can move any run, and gives the time of the next timer.
    pub async fn settle(&self) -> Result<Option<Time>> {
        loop {
            let due = self.engine.client().next_due().await?;
            if due.is_some_and(|due| due <= self.engine.now()) {
                tokio::time::sleep(POLL).await;
            } else if self.steps.is_empty() || !self.work_queues().await? {
                return Ok(due);
            }
        }
    }

    /// Runs queued steps that are mocked or native. Returns whether there were any.
    async fn work_queues(&self) -> Result<bool> {
        let open = Filter {
            statuses: vec![Status::Running, Status::Halted],
            ..Filter::default()
        };
        let namespace = Namespace::default();
        let mut worked = false;
        let mut after = None;
        loop {
            let page = self
                .engine
                .client()
                .list(&namespace, &open, after.as_deref(), 1000)
                .await?;
            for listed in page.runs {
                worked |= self
                    .work_for(RunKey {
                        namespace: namespace.clone(),
                        id: listed.id,
                    })
                    .await?;
            }
            after = page.next;
            if after.is_none() {
                return Ok(worked);
            }
        }
    }

    /// Runs one step at most, because the run may drop its other steps once it has this one's result.
    async fn work_for(&self, key: RunKey) -> Result<bool> {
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
            let report = outcome.map_or_else(Report::Failed, Report::Completed);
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
