//! Checks one snapshot of a partition, while the partition is being served.

use std::collections::BTreeSet;

use reprise_core::event::OperationKey;
use reprise_core::{ErrorKind, Result, Run, RunId, RunKey};
use reprise_store::{Partition, Verifier};

use crate::client::Client;
use crate::protocol::Verification;

/// Two runs are read at different moments. So a reply counts as lost only if it is missing this
/// many times in a row.
const LOST_REPLY_CHECKS: usize = 3;

pub(super) async fn verify_partition(
    client: &Client,
    number: u32,
    partition: &Partition,
) -> Result<Verification> {
    let mut report = Verification::default();
    if let Err(error) = partition.check_objects().await {
        report.add_if_corrupt(Some(number), None, error)?;
    }
    let mut verifier = Verifier::new(partition.reader());
    while let Some(run) = verifier.next_run().await? {
        for message in check_run(client, number, &run).await? {
            report.add_fault(Some(number), Some(run.key()), message);
        }
        tokio::task::yield_now().await;
    }
    let findings = verifier.finish().await?;
    report.runs = findings.runs;
    report.index_keys = findings.entries;
    for fault in findings.faults {
        report.add_fault(Some(number), fault.run.as_ref(), fault.message);
    }
    for key in findings.unreadable {
        if let Err(error) = partition.reader().load_and_check(&key).await {
            report.add_if_corrupt(Some(number), Some(&key), error)?;
        }
    }
    Ok(report)
}

/// Returns the ways in which a run disagrees with the rest of the store.
async fn check_run(client: &Client, number: u32, run: &Run) -> Result<Vec<String>> {
    let RunKey { namespace, id } = run.key();
    let mut faults = Vec::new();
    let owner = client.router().partition_of(namespace, id);
    if owner != number {
        faults.push(format!("it belongs in partition {owner}"));
    }

    let catalog = client.catalog();
    let mut versions: BTreeSet<_> = run
        .threads()
        .values()
        .map(|thread| &thread.version)
        .collect();
    versions.insert(run.version());
    for version in versions {
        if let Err(error) = catalog
            .namespace(namespace)
            .and_then(|catalog| catalog.file(version))
        {
            faults.push(error.message);
        }
    }

    for (other, operations) in run.awaited_replies() {
        if is_reply_lost(client, run, other, operations).await? {
            faults.push(format!(
                "nothing will wake it: it waits for run `{other}`, which owes it no reply"
            ));
        }
    }
    Ok(faults)
}

/// Returns whether one of the waiter's operations waits for a reply that will never come.
///
/// A reply only moves from the other run to the waiter. So reading the runs in that order cannot
/// miss a reply that is on its way.
async fn is_reply_lost(
    client: &Client,
    waiter: &Run,
    other: &RunId,
    mut operations: BTreeSet<OperationKey>,
) -> Result<bool> {
    for _ in 0..LOST_REPLY_CHECKS {
        let owed = match client.load(&waiter.key().sibling(other)).await {
            Ok(other) => other.owed_replies(waiter),
            Err(error) if matches!(error.kind, ErrorKind::NotFound | ErrorKind::Corrupt) => {
                BTreeSet::new()
            }
            Err(error) => return Err(error),
        };
        operations.retain(|operation| !owed.contains(operation));
        if operations.is_empty() {
            return Ok(false);
        }

        let still_awaited = match client.load(waiter.key()).await {
            Ok(current) if current.lineage() == waiter.lineage() => {
                current.awaited_replies().remove(other).unwrap_or_default()
            }
            Err(error) if error.is_host_fault() => return Err(error),
            // The waiter has been deleted since the snapshot.
            Ok(_) | Err(_) => BTreeSet::new(),
        };
        operations.retain(|operation| still_awaited.contains(operation));
        if operations.is_empty() {
            return Ok(false);
        }
    }
    Ok(true)
}
