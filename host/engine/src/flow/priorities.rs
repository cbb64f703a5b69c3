//! Brings the tasks that already wait into the index by priority, when a queue gets that order.
//!
//! Such a task leaves the plain index of its queue. So that index shows what is left to do, and
//! the work may be interrupted at any time.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use reprise_core::catalog::{NamespaceCatalog, QueueOrder};
use reprise_core::command::Command;
use reprise_core::{Name, Result, RunKey};
use tokio_util::sync::CancellationToken;

use crate::client::Client;
use crate::protocol::{Envelope, ResourceKey, Scan};

const TASKS_PER_PAGE: usize = 256;
const PAUSE_BETWEEN_PASSES: Duration = Duration::from_secs(5);

pub(crate) fn priority_queues(catalog: &NamespaceCatalog) -> BTreeMap<Name, ()> {
    let by_priority = catalog
        .queues
        .iter()
        .filter(|(_, settings)| settings.order == QueueOrder::Priority);
    by_priority.map(|(name, _)| (name.clone(), ())).collect()
}

/// Passes over the queue until `stop` is canceled. A later pass finds the runs that could not be
/// loaded, and the tasks from daemons that had not heard of the new order yet.
pub(crate) async fn prioritize_backlog(
    client: Client,
    queue: ResourceKey,
    stop: CancellationToken,
) {
    let mut after = None;
    while !stop.is_cancelled() {
        after = match prioritize_page(&client, &queue, after).await {
            Ok(last) => last,
            Err(error) => {
                tracing::debug!(queue = %queue.name, %error, "cannot order a queue by priority");
                None
            }
        };
        if after.is_none() {
            tokio::time::sleep(PAUSE_BETWEEN_PASSES).await;
        }
    }
}

/// Returns the position of the page's last task, or `None` if there was no task.
pub(super) async fn prioritize_page(
    client: &Client,
    queue: &ResourceKey,
    after: Option<Bytes>,
) -> Result<Option<Bytes>> {
    let scan = Scan {
        indexes: vec![queue.waiting_tasks()],
        after,
        limit: TASKS_PER_PAGE,
    };
    let tasks = client.scan(scan).await?;
    let runs: BTreeSet<&RunKey> = tasks.iter().map(|task| &task.run).collect();
    join_all(runs.into_iter().map(|run| prioritize(client, run))).await;
    Ok(tasks.last().map(|task| task.position.clone()))
}

/// Until this succeeds, the run's tasks count as having the default priority.
async fn prioritize(client: &Client, run: &RunKey) {
    let envelope = Envelope::new(run.clone(), Command::Prioritize);
    if let Err(error) = client.deliver(envelope).await {
        tracing::debug!(%run, %error, "cannot index a run's tasks by priority");
    }
}
