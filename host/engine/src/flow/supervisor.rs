//! Keeps one background task running for each gate, hosted queue or schedule of a partition.

use std::collections::BTreeMap;
use std::sync::Arc;

use reprise_core::Name;
use reprise_core::catalog::{Catalog, NamespaceCatalog};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::client::Client;
use crate::protocol::ResourceKey;
use crate::services::PartitionScope;

/// Lists the resources of a namespace that need a task, each with the settings that its task uses.
type ListResources<Settings> = fn(&NamespaceCatalog) -> BTreeMap<Name, Settings>;

#[derive(Clone)]
pub(crate) struct Supervisor {
    client: Client,
    scope: Arc<PartitionScope>,
}

struct Supervised<Settings> {
    settings: Settings,
    /// Dropping this tells the task to stop.
    _stop: DropGuard,
}

impl Supervisor {
    pub fn new(client: Client, scope: Arc<PartitionScope>) -> Self {
        Self { client, scope }
    }

    /// Follows the catalog, and calls `start` for each listed resource that this partition owns.
    ///
    /// When a resource's settings change, or the resource is removed, its task's token is canceled.
    pub fn supervise<Settings, Task>(
        &self,
        list: ListResources<Settings>,
        start: impl Fn(ResourceKey, Settings, CancellationToken) -> Task + Send + 'static,
    ) where
        Settings: Clone + PartialEq + Send + 'static,
        Task: Future<Output = ()> + Send + 'static,
    {
        let this = self.clone();
        self.scope.spawn_background(async move {
            let mut catalogs = this.client.services().catalog.subscribe();
            let mut running: BTreeMap<ResourceKey, Supervised<Settings>> = BTreeMap::new();
            loop {
                let catalog = catalogs.borrow_and_update().clone();
                let wanted = this.owned_resources(&catalog, list);
                running.retain(|key, task| wanted.get(key) == Some(&task.settings));
                for (key, settings) in wanted {
                    if running.contains_key(&key) {
                        continue;
                    }
                    let stop = CancellationToken::new();
                    this.scope
                        .spawn_background(start(key.clone(), settings.clone(), stop.clone()));
                    running.insert(
                        key,
                        Supervised {
                            settings,
                            _stop: stop.drop_guard(),
                        },
                    );
                }
                catalogs.changed().await.ok();
            }
        });
    }

    fn owned_resources<Settings>(
        &self,
        catalog: &Catalog,
        list: ListResources<Settings>,
    ) -> BTreeMap<ResourceKey, Settings> {
        let mut owned = BTreeMap::new();
        for (namespace, namespace_catalog) in &catalog.namespaces {
            for (name, settings) in list(namespace_catalog) {
                if self.client.router().partition_of(namespace, &name) == self.scope.number() {
                    owned.insert(
                        ResourceKey {
                            namespace: namespace.clone(),
                            name,
                        },
                        settings,
                    );
                }
            }
        }
        owned
    }
}
