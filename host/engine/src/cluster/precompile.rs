//! Compiles components before any run needs them, so that a takeover waits for no compiler.

use std::collections::BTreeSet;
use std::time::Duration;

use reprise_core::Digest;
use reprise_core::catalog::Catalog;

use crate::client::Client;

/// Open runs may still be on the versions before the current one. Older versions than these are
/// compiled on first use.
const RECENT_VERSIONS: usize = 3;
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// Follows the catalog, and never returns. It compiles one component at a time.
pub(crate) async fn precompile(client: &Client) {
    let mut catalogs = client.services().catalog.subscribe();
    let mut compiled = BTreeSet::new();
    loop {
        let catalog = catalogs.borrow_and_update().clone();
        let current = current_components(&catalog);
        let recent = recent_components(&catalog);
        compiled.retain(|digest| current.contains(digest) || recent.contains(digest));
        for digest in current.difference(&compiled) {
            compile(client, digest).await;
        }
        compiled.extend(current);
        client.router().set_compiling(false);

        // A new deploy matters more than an old version.
        for digest in recent {
            if catalogs.has_changed().unwrap_or(false) {
                break;
            }
            if !compiled.contains(&digest) {
                compile(client, &digest).await;
                compiled.insert(digest);
            }
        }
        catalogs.changed().await.ok();
    }
}

/// A component that cannot be loaded must not keep the daemon from serving the others.
async fn compile(client: &Client, digest: &Digest) {
    while let Err(error) = client.services().programs.get(digest).await {
        tracing::warn!(component = %digest.short(), %error, "cannot compile a component ahead");
        if !error.is_transient() {
            return;
        }
        tokio::time::sleep(RETRY_DELAY).await;
    }
}

fn current_components(catalog: &Catalog) -> BTreeSet<Digest> {
    let mut digests = BTreeSet::new();
    for namespace in catalog.namespaces.values() {
        for workflow in namespace.workflows.values() {
            digests.insert(workflow.current.digest.clone());
        }
        for component in namespace.components.values() {
            digests.insert(component.digest.clone());
        }
    }
    digests
}

fn recent_components(catalog: &Catalog) -> BTreeSet<Digest> {
    let mut digests = BTreeSet::new();
    for namespace in catalog.namespaces.values() {
        for workflow in namespace.workflows.values() {
            let recent = workflow.versions.iter().rev().take(RECENT_VERSIONS);
            digests.extend(recent.map(|version| version.digest.clone()));
        }
    }
    digests
}
