//! Checks a whole store while it is being served.

use std::collections::BTreeSet;

use reprise_core::Result;

use crate::client::Client;
use crate::protocol::{Verification, Verify};

pub(crate) async fn verify(client: &Client) -> Result<Verification> {
    let mut report = Verification::default();
    // One partition is checked at a time, to leave room for the real work.
    for partition in client.router().partitions() {
        match client.router().send(partition, Verify).await {
            Ok(part) => report.merge(part),
            Err(error) => report.add_if_corrupt(Some(partition), None, error)?,
        }
    }

    let store = &client.services().store;
    if let Err(error) = store.check_format().await {
        report.add_if_corrupt(None, None, error)?;
    }
    if let Err(error) = store.revisions(0).await {
        report.add_if_corrupt(None, None, error)?;
    }
    let catalog = client.catalog();
    let digests: BTreeSet<_> = catalog
        .namespaces
        .values()
        .flat_map(|namespace| namespace.files.keys())
        .collect();
    for digest in digests {
        report.components += 1;
        if let Err(error) = store.component(digest).await {
            report.add_if_corrupt(None, None, error)?;
        }
    }
    Ok(report)
}
