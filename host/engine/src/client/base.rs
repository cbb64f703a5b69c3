//! The client's handle, and its calls to the catalog.

use std::sync::Arc;

use reprise_core::catalog::{Catalog, Edit, Revision};
use reprise_core::options::StartOptions;
use reprise_core::{Namespace, Result};

use crate::router::Router;
use crate::services::Services;

/// Sends commands to runs, reads and lists them, and edits the catalog. It is cheap to clone.
#[derive(Clone)]
pub struct Client {
    services: Arc<Services>,
    router: Arc<Router>,
}

impl Client {
    pub(crate) fn new(services: Arc<Services>, router: Arc<Router>) -> Self {
        Self { services, router }
    }

    pub(crate) fn services(&self) -> &Services {
        &self.services
    }

    pub(crate) fn router(&self) -> &Router {
        &self.router
    }

    /// This daemon's copy of the catalog.
    pub fn catalog(&self) -> Arc<Catalog> {
        self.services.catalog.get()
    }

    /// Reads the catalog again if it lacks this namespace, or the version that `start` names.
    /// Another daemon may have just added them.
    pub async fn refresh_if_missing(
        &self,
        namespace: &Namespace,
        start: Option<&StartOptions>,
    ) -> Result<()> {
        self.services
            .catalog
            .refresh_if_missing(namespace, start)
            .await
    }

    /// Call this before checking and making an edit that the first release cannot read. It refuses
    /// while such a daemon is alive, and reads the latest catalog. `what` completes the words "too
    /// old for".
    pub async fn prepare_new_edit(&self, what: &str) -> Result<()> {
        self.router.wait_for_daemons().await;
        self.services.peers.require_upgraded(what)?;
        self.refresh_catalog().await
    }

    /// Reads the edits that other daemons have made.
    pub async fn refresh_catalog(&self) -> Result<()> {
        self.services.catalog.refresh().await
    }

    /// Makes an edit durable, unless it changes nothing. Returns a catalog that has the edit.
    pub async fn edit_catalog(
        &self,
        namespace: &Namespace,
        edit: Edit,
        by: Option<String>,
    ) -> Result<Arc<Catalog>> {
        let revision = Revision {
            namespace: namespace.clone(),
            edit,
            time: self.services.now(),
            by,
        };
        if self.services.catalog.append(&revision).await? {
            self.router.announce_catalog().await;
        }
        Ok(self.catalog())
    }
}
