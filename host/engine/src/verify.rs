//! Checks a store while it is served. Each partition checks one snapshot of itself.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use reprise_core::event::Site;
use reprise_core::{Error, ErrorKind, Namespace, Result, Run, RunId, RunKey, partition_of};
use reprise_store::Audit;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Engine;
use crate::routing::Question;
use crate::shard::Shard;

const MOST_FAULTS: usize = 1000;
/// For one partition.
const PATIENCE: Duration = Duration::from_secs(24 * 3600);
/// Two runs are read at different moments, so a reply that is nowhere must be missed this often in a row.
const LOOKS: usize = 3;

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Verification {
    pub runs: u64,
    pub index_keys: u64,
    pub components: u64,
    /// The first 1,000. A sound store has none.
    pub faults: Vec<Fault>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Fault {
    pub partition: Option<u32>,
    pub namespace: Option<Namespace>,
    pub run: Option<RunId>,
    pub message: String,
}

impl Verification {
    fn fault(&mut self, partition: Option<u32>, run: Option<&RunKey>, message: String) {
        if self.faults.len() < MOST_FAULTS {
            let (namespace, run) = run
                .map(|key| (key.namespace.clone(), key.id.clone()))
                .unzip();
            self.faults.push(Fault {
                partition,
                namespace,
                run,
                message,
            });
        }
    }

    /// Damage is a finding. Any other error means that the check could not be made.
    fn damage(&mut self, partition: Option<u32>, run: Option<&RunKey>, error: Error) -> Result<()> {
        if error.kind != ErrorKind::Corrupt {
            return Err(error);
        }
        self.fault(partition, run, error.message);
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Verify;

#[async_trait]
impl Question for Verify {
    const NAME: &'static str = "verify";
    type Answer = Verification;

    fn wait(&self) -> Duration {
        PATIENCE
    }

    async fn answer(self, shard: &Arc<Shard>) -> Result<Verification> {
        let (mut report, here) = (Verification::default(), Some(shard.number));
        let mut audit = Audit::begin(shard.partition.reader()).await?;
        while let Some(run) = audit.next_run().await? {
            for message in shard.faults_of(&run).await? {
                report.fault(here, Some(run.key()), message);
            }
            tokio::task::yield_now().await;
        }
        let findings = audit.finish().await?;
        (report.runs, report.index_keys) = (findings.runs, findings.entries);
        findings
            .faults
            .into_iter()
            .for_each(|(run, message)| report.fault(here, run.as_ref(), message));
        for key in findings.unreadable {
            if let Err(error) = shard.partition.reader().load_and_check(&key).await {
                report.damage(here, Some(&key), error)?;
            }
        }
        Ok(report)
    }
}

impl Shard {
    /// What is wrong between a run and the rest of the store.
    async fn faults_of(&self, run: &Run) -> Result<Vec<String>> {
        let (engine, RunKey { namespace, id }, mut faults) = (&self.engine, run.key(), Vec::new());
        let home = partition_of(namespace, id, engine.store.partitions());
        if home != self.number {
            faults.push(format!("it belongs in partition {home}"));
        }
        let catalog = engine.catalog();
        let versions: BTreeSet<_> = run
            .threads()
            .values()
            .map(|thread| &thread.version)
            .chain([run.version()])
            .collect();
        for version in versions {
            faults.extend(
                catalog
                    .space(namespace)
                    .and_then(|space| space.file(version))
                    .err()
                    .map(|error| error.message),
            );
        }
        for (other, sites) in run.awaited_replies() {
            if engine.waits_in_vain(run, other, sites).await? {
                faults.push(format!(
                    "nothing will wake it: it waits for run `{other}`, which owes it no reply"
                ));
            }
        }
        Ok(faults)
    }
}

impl Engine {
    pub async fn verify(&self) -> Result<Verification> {
        let mut report = Verification::default();
        // One partition at a time, to leave room for the real work.
        for partition in 0..self.store.partitions() {
            match self.ask(partition, Verify).await {
                Ok(part) => {
                    report.runs += part.runs;
                    report.index_keys += part.index_keys;
                    report.faults.extend(
                        part.faults
                            .into_iter()
                            .take(MOST_FAULTS - report.faults.len()),
                    );
                }
                Err(error) => report.damage(Some(partition), None, error)?,
            }
        }
        self.store
            .revisions(0)
            .await
            .map(drop)
            .or_else(|error| report.damage(None, None, error))?;
        let catalog = self.catalog();
        for digest in catalog
            .namespaces
            .values()
            .flat_map(|space| space.files.keys())
            .collect::<BTreeSet<_>>()
        {
            report.components += 1;
            self.store
                .component(digest)
                .await
                .map(drop)
                .or_else(|error| report.damage(None, None, error))?;
        }
        Ok(report)
    }

    /// A reply only moves from the other run toward the waiter, so reading them in that order cannot miss it.
    async fn waits_in_vain(
        &self,
        waiter: &Run,
        other: &RunId,
        mut sites: BTreeSet<Site>,
    ) -> Result<bool> {
        for _ in 0..LOOKS {
            let owed = match self.load(&waiter.key().sibling(other)).await {
                Ok(other) => other.owed_replies(waiter),
                Err(error) if matches!(error.kind, ErrorKind::NotFound | ErrorKind::Corrupt) => {
                    BTreeSet::new()
                }
                Err(error) => return Err(error),
            };
            sites.retain(|site| !owed.contains(site));
            if sites.is_empty() {
                return Ok(false);
            }
            let awaited = match self.load(waiter.key()).await {
                Ok(now) if now.lineage() == waiter.lineage() => now.awaited_replies().remove(other),
                Err(error) if error.is_transient() => return Err(error),
                _ => None,
            };
            sites.retain(|site| {
                awaited
                    .as_ref()
                    .is_some_and(|awaited| awaited.contains(site))
            });
            if sites.is_empty() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
