//! Counts how often a hosted attempt has begun again because its daemon died.
//!
//! An attempt's first beginning is not recorded, so it costs no commit. Only an attempt that the
//! partition has inherited from an earlier owner stores a count, before it begins.

use std::time::Duration;

use reprise_core::guest::StepInfo;
use reprise_core::{Result, RunKey, Time};
use reprise_store::{Commit, ReceiptKey};

use super::context::RunContext;

/// After this many restarts, an attempt first waits for a random time. Otherwise a step that kills
/// the daemon would take every other step with it each time, and all would reach the limit.
const RESTARTS_WITHOUT_DELAY: u32 = 1;
const MAX_DELAY_MILLIS: u64 = 2000;

pub(super) struct Restarts<'a> {
    context: &'a RunContext,
    run: RunKey,
    key: ReceiptKey,
    /// How many times the attempt has been restarted before.
    earlier: u32,
}

impl<'a> Restarts<'a> {
    /// A resume changes `run_began`, and so begins a new count.
    pub async fn read(context: &'a RunContext, info: &StepInfo, run_began: Time) -> Result<Self> {
        let run = RunKey {
            namespace: info.namespace.clone(),
            id: info.run.clone(),
        };
        let key = ReceiptKey::Restarts {
            step: info.idempotency_key.clone(),
            attempt: info.attempt,
            run_began,
        };
        let earlier = context.partition.reader().receipt(&run, &key).await?;
        Ok(Self {
            context,
            run,
            key,
            earlier: earlier.unwrap_or(0),
        })
    }

    /// Returns false if the attempt has been lost too often, and must not begin.
    pub async fn record_restart(&self) -> Result<bool> {
        let services = self.context.services();
        // The first beginning was lost too, unless the attempt was still waiting for a slot.
        let lost = self.earlier.saturating_add(1);
        if self.earlier > 0 && lost >= services.limits().lost_attempts.get() {
            return Ok(false);
        }
        if self.earlier > RESTARTS_WITHOUT_DELAY {
            let millis = services.random.generate::<u64>() % MAX_DELAY_MILLIS;
            tokio::time::sleep(Duration::from_millis(millis)).await;
        }
        self.store(lost).await?;
        Ok(true)
    }

    /// A planned stop of the daemon says nothing about the step, so it does not count.
    pub async fn take_back(&self) -> Result<()> {
        self.store(self.earlier).await
    }

    async fn store(&self, restarts: u32) -> Result<()> {
        let mut commit = Commit::default();
        commit.add_receipt(&self.run, &self.key, &restarts);
        self.context.partition.commit(commit).await
    }
}
