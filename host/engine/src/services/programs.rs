//! Loads components as programs, and checks whether a program can run a state or handler.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::catalog::{Component, NamespaceCatalog};
use reprise_core::guest::Entry;
use reprise_core::manifest::standalone_step;
use reprise_core::run::Replay;
use reprise_core::{Digest, Error, ErrorKind, Json, Result, Run};
use reprise_sandbox::{Loader, Program};
use reprise_store::Store;
use tokio::sync::OnceCell;

use super::replay::replay;

const MAX_CACHED_PROGRAMS: usize = 128;

/// The error of an invalid file is cached too. Otherwise every waiting step would compile the file
/// again on each retry.
type ProgramCell = Arc<OnceCell<Result<Arc<dyn Program>>>>;

pub(crate) struct Programs {
    loader: Arc<dyn Loader>,
    store: Store,
    cache: Mutex<Cache>,
}

/// An LRU cache of programs.
#[derive(Default)]
struct Cache {
    uses: u64,
    entries: BTreeMap<Digest, CacheEntry>,
}

#[derive(Default)]
struct CacheEntry {
    last_use: u64,
    cell: ProgramCell,
}

impl Cache {
    fn cell(&mut self, digest: &Digest) -> ProgramCell {
        self.uses += 1;
        let entry = self.entries.entry(digest.clone()).or_default();
        entry.last_use = self.uses;
        let cell = entry.cell.clone();
        if self.entries.len() > MAX_CACHED_PROGRAMS {
            let oldest = self.entries.values().map(|entry| entry.last_use).min();
            self.entries
                .retain(|_, entry| Some(entry.last_use) != oldest);
        }
        cell
    }
}

impl Programs {
    pub fn new(loader: Arc<dyn Loader>, store: Store) -> Self {
        Self {
            loader,
            store,
            cache: Mutex::default(),
        }
    }

    /// Returns a program that has been deployed.
    ///
    /// The program loaded when it was deployed. If it does not load now, the fault is the host's
    /// and not a workflow's.
    pub async fn get(&self, digest: &Digest) -> Result<Arc<dyn Program>> {
        match self.load(digest, None).await {
            Err(error) if !error.is_host_fault() => Err(Error::corrupt(format!(
                "component {} does not load on this daemon: {error}",
                digest.short()
            ))),
            loaded => loaded,
        }
    }

    /// Loads a program from `file`, or from the store if no file is given.
    pub async fn load(&self, digest: &Digest, file: Option<Bytes>) -> Result<Arc<dyn Program>> {
        let cell = self.cache.lock().cell(digest);
        if let Some(loaded) = cell.get() {
            return loaded.clone();
        }
        let loader = self.loader.clone();
        let store = self.store.clone();
        let digest = digest.clone();
        // A compile can be long. In its own task it continues when the request that began it ends.
        let loading = tokio::spawn(async move {
            let load = || async {
                match compile(&*loader, &store, &digest, file).await {
                    // The cell stays empty, so the next caller tries again.
                    Err(error) if error.is_host_fault() => Err(error),
                    result => Ok(result),
                }
            };
            cell.get_or_try_init(load).await?.clone()
        });
        loading
            .await
            .map_err(|error| Error::unavailable(format!("loading the component failed: {error}")))?
    }

    /// Checks that a version has this state or handler, and can decode this input for it.
    pub async fn check_entry(
        &self,
        component: &Component,
        workflow: &str,
        entry: &Entry,
        input: &Json,
    ) -> Result<()> {
        let declared = component.manifest.workflow(workflow)?;
        match entry {
            Entry::State(name) => {
                declared.state(name)?;
            }
            Entry::Handler(name) => {
                declared.handler(name)?;
            }
        }
        if standalone_step(workflow).is_some() {
            return Ok(());
        }
        let program = self.get(&component.digest).await?;
        let checked = program.check_input(workflow, entry.name(), input).await;
        checked.map_err(|reason| {
            Error::invalid(format!(
                "the input {} does not fit `{}`: {reason}",
                input.excerpt(),
                entry.name()
            ))
        })
    }

    /// Chooses the version on which a run begins a state or handler.
    ///
    /// That is the workflow's current version, unless the run is pinned or that version cannot take
    /// the input. Then it is the run's own version.
    pub async fn choose_version<'a>(
        &self,
        catalog: &'a NamespaceCatalog,
        run: &Run,
        entry: &Entry,
        input: &Json,
    ) -> Result<&'a Component> {
        let workflow = &run.start().workflow;
        let mut current_error = None;
        if let Some(registered) = catalog.workflows.get(workflow)
            && registered.current.digest != *run.version()
            && !run.start().pinned
        {
            match self
                .check_entry(&registered.current, workflow, entry, input)
                .await
            {
                Ok(()) => return Ok(&registered.current),
                Err(error) if error.is_transient() => return Err(error),
                Err(error) => current_error = Some(error),
            }
        }
        let own = catalog.file(run.version())?;
        match self.check_entry(own, workflow, entry, input).await {
            Ok(()) => Ok(own),
            // If only the current version has the handler, that version's error is the useful one.
            Err(error) if error.kind == ErrorKind::NotFound => Err(current_error.unwrap_or(error)),
            Err(error) => Err(error),
        }
    }

    /// Checks that all of a run's live threads could continue on another component.
    pub async fn check_replay(&self, run: &Run, component: &Component) -> Result<()> {
        let program = self.get(&component.digest).await?;
        let workflow = &run.start().workflow;
        component.manifest.workflow(workflow)?;
        for thread in run.threads().values() {
            if thread.version == component.digest {
                continue;
            }
            self.check_entry(component, workflow, &thread.entry, &thread.input)
                .await?;
            let journal = Replay::new(run.info(thread.entry.clone()), thread, None);
            if let Err(failure) = replay(&*program, journal, None).await {
                return Err(Error::conflict(failure.message));
            }
        }
        Ok(())
    }
}

async fn compile(
    loader: &dyn Loader,
    store: &Store,
    digest: &Digest,
    file: Option<Bytes>,
) -> Result<Arc<dyn Program>> {
    if let Some(program) = loader.cached(digest).await {
        return Ok(program);
    }
    let file = match file {
        Some(file) => file,
        None => store.component(digest).await?,
    };
    loader.load(digest, file).await
}
