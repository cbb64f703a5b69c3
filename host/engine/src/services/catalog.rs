//! This daemon's copy of the catalog.

use std::sync::Arc;

use reprise_core::catalog::{Catalog, Revision};
use reprise_core::guest::StepInfo;
use reprise_core::options::StartOptions;
use reprise_core::view::RunView;
use reprise_core::{BuildId, Digest, Error, Name, Namespace, Result, Run};
use reprise_store::Store;
use tokio::sync::{Mutex, watch};

/// How often an edit is tried when other daemons append their revisions first.
const MAX_APPEND_ATTEMPTS: usize = 20;

pub(crate) struct CatalogCache {
    store: Store,
    current: watch::Sender<Arc<Catalog>>,
    /// Keeps this daemon's own edits from competing with each other.
    appending: Mutex<()>,
}

impl CatalogCache {
    /// The cache is empty until it is first refreshed.
    pub fn new(store: Store) -> Self {
        Self {
            store,
            current: watch::Sender::default(),
            appending: Mutex::new(()),
        }
    }

    pub fn get(&self) -> Arc<Catalog> {
        self.current.borrow().clone()
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Catalog>> {
        self.current.subscribe()
    }

    /// Reads the revisions that other daemons have appended.
    pub async fn refresh(&self) -> Result<()> {
        let known = self.get();
        let revisions = self.store.revisions(known.revision).await?;
        if revisions.is_empty() {
            return Ok(());
        }
        let mut catalog = Catalog::clone(&known);
        for revision in revisions {
            if let Err(error) = catalog.apply(&revision) {
                return Err(Error::corrupt(format!(
                    "the catalog's log is inconsistent: {error}"
                )));
            }
        }
        self.publish(catalog);
        Ok(())
    }

    /// Refreshes the cache if it lacks this namespace, or the workflow version that `start` names.
    ///
    /// Another daemon may have acknowledged a deploy that this daemon has not heard of yet.
    pub async fn refresh_if_missing(
        &self,
        namespace: &Namespace,
        start: Option<&StartOptions>,
    ) -> Result<()> {
        if self.contains(namespace, start) {
            return Ok(());
        }
        self.refresh().await
    }

    fn contains(&self, namespace: &Namespace, start: Option<&StartOptions>) -> bool {
        let catalog = self.get();
        let Some(namespace_catalog) = catalog.namespaces.get(namespace) else {
            return false;
        };
        let Some(start) = start else { return true };
        let Some(workflow) = &start.workflow else {
            return true;
        };
        namespace_catalog
            .version(workflow, start.version.as_ref())
            .is_ok()
    }

    /// Makes a revision durable. Returns false, and stores nothing, if it would change nothing.
    pub async fn append(&self, revision: &Revision) -> Result<bool> {
        let _appending = self.appending.lock().await;
        for _ in 0..MAX_APPEND_ATTEMPTS {
            self.refresh().await?;
            let known = self.get();
            let mut catalog = Catalog::clone(&known);
            if !catalog.apply(revision)? {
                return Ok(false);
            }
            if self.store.append_revision(known.revision, revision).await? {
                self.publish(catalog);
                return Ok(true);
            }
        }
        Err(Error::overloaded(
            "many edits are being made at once; try again",
        ))
    }

    /// Two refreshes can finish out of order, so an older catalog never replaces a newer one.
    fn publish(&self, catalog: Catalog) {
        self.current.send_if_modified(|current| {
            if catalog.revision <= current.revision {
                return false;
            }
            *current = Arc::new(catalog);
            true
        });
    }

    /// Returns the run as clients see it, with the number of its version.
    pub fn run_view(&self, run: &Run) -> RunView {
        let catalog = self.get();
        let version = catalog
            .namespaces
            .get(&run.key().namespace)
            .and_then(|namespace| namespace.version_number(&run.start().workflow, run.version()));
        run.view(version)
    }

    /// Returns the step's build, if the step is native.
    ///
    /// `caller` is the version of the calling state, and `component` is the step's option.
    pub fn native_build(
        &self,
        info: &StepInfo,
        caller: &Digest,
        component: Option<&Name>,
    ) -> Option<BuildId> {
        let catalog = self.get();
        let owner = catalog
            .namespaces
            .get(&info.namespace)?
            .owner_of_step(caller, component)?;
        owner.manifest.build_for(&info.step).cloned()
    }
}
