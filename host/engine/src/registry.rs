//! This daemon's copy of the catalog, and edits to it.

use std::sync::Arc;

use reprise_core::catalog::{Catalog, Edit, Revision};
use reprise_core::options::StartOptions;
use reprise_core::{Error, Namespace, Result};
use tokio::sync::{Mutex, watch};

use crate::Engine;

#[derive(Default)]
pub(crate) struct Registry {
    pub catalog: watch::Sender<Arc<Catalog>>,
    editing: Mutex<()>,
}

impl Engine {
    pub fn catalog(&self) -> Arc<Catalog> {
        self.registry.catalog.borrow().clone()
    }

    /// Reads the revisions that other daemons have made.
    pub async fn refresh_catalog(&self) -> Result<()> {
        let known = self.catalog();
        let revisions = self.store.revisions(known.revision).await?;
        if !revisions.is_empty() {
            let mut catalog = Catalog::clone(&known);
            for revision in revisions {
                let misfit = |error| {
                    Error::corrupt(format!("the catalog's log does not fit together: {error}"))
                };
                catalog.apply(&revision).map_err(misfit)?;
            }
            self.publish(catalog);
        }
        Ok(())
    }

    /// Reads the catalog again if it lacks this namespace, or what `start` would start. The word of a deploy that
    /// another daemon has acknowledged may not have come here yet.
    pub async fn catch_up_on(
        &self,
        namespace: &Namespace,
        start: Option<&StartOptions>,
    ) -> Result<()> {
        let has_it = self
            .catalog()
            .namespaces
            .get(namespace)
            .is_some_and(|space| {
                let wanted = start
                    .and_then(|start| Some((start.workflow.as_ref()?, start.version.as_ref())));
                wanted.is_none_or(|(workflow, version)| space.version(workflow, version).is_ok())
            });
        if has_it {
            Ok(())
        } else {
            self.refresh_catalog().await
        }
    }

    /// Makes an edit durable, unless it changes nothing.
    pub async fn edit(
        &self,
        namespace: &Namespace,
        edit: Edit,
        by: Option<String>,
    ) -> Result<Arc<Catalog>> {
        let revision = Revision {
            namespace: namespace.clone(),
            edit,
            time: self.now(),
            by,
        };
        let _editing = self.registry.editing.lock().await;
        for _ in 0..20 {
            self.refresh_catalog().await?;
            let known = self.catalog();
            let mut catalog = Catalog::clone(&known);
            if !catalog.apply(&revision)? {
                return Ok(known);
            }
            if self
                .store
                .append_revision(known.revision, &revision)
                .await?
            {
                self.publish(catalog);
                self.announce_catalog().await;
                return Ok(self.catalog());
            }
        }
        Err(Error::overloaded(
            "many edits are being made at once; try again",
        ))
    }

    fn publish(&self, catalog: Catalog) {
        self.registry.catalog.send_if_modified(|known| {
            (catalog.revision > known.revision)
                .then(|| *known = Arc::new(catalog))
                .is_some()
        });
    }
}
