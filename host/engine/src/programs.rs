//! The programs that this daemon has loaded.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::catalog::Component;
use reprise_core::guest::{BEHAVIOUR, Ending, Entry, Invocation, Request, Response};
use reprise_core::manifest::lone_step;
use reprise_core::schemas::Schemas;
use reprise_core::{Digest, Error, ErrorKind, Failure, Json, Name, Result, kind};
use reprise_sandbox::{Attempt, Guest, Loader, Profile, Program};
use tokio::sync::OnceCell;

use crate::Engine;

const MOST_LOADED: usize = 128;

/// A refusal is kept too, or steps that wait would have the file compiled again and again.
type Slot = Arc<OnceCell<Result<Arc<dyn Program>>>>;

pub(crate) struct Programs {
    loader: Arc<dyn Loader>,
    loaded: Mutex<Loaded>,
}

#[derive(Default)]
struct Loaded {
    uses: u64,
    /// Each program, with the count of uses at its last.
    loaded: BTreeMap<Digest, (u64, Slot)>,
}

impl Programs {
    pub fn new(loader: Arc<dyn Loader>) -> Self {
        Self {
            loader,
            loaded: Mutex::default(),
        }
    }

    fn slot(&self, digest: &Digest) -> Slot {
        let Loaded { uses, loaded } = &mut *self.loaded.lock();
        *uses += 1;
        let (last_use, slot) = loaded.entry(digest.clone()).or_default();
        *last_use = *uses;
        let slot = slot.clone();
        if loaded.len() > MOST_LOADED {
            let oldest = loaded.values().map(|(last_use, _)| *last_use).min();
            loaded.retain(|_, (last_use, _)| Some(*last_use) != oldest);
        }
        slot
    }
}

impl Engine {
    /// A deployed program. It loaded once, so if it does not now, the fault is the host's and no workflow's.
    pub(crate) async fn program(&self, digest: &Digest) -> Result<Arc<dyn Program>> {
        self.load_program(digest, None)
            .await
            .map_err(|error| match error {
                error if error.is_transient() => error,
                error => Error::corrupt(format!(
                    "component {} does not load on this daemon: {error}",
                    digest.short()
                )),
            })
    }

    /// Without the file, it comes from the store.
    pub(crate) async fn load_program(
        &self,
        digest: &Digest,
        file: Option<Bytes>,
    ) -> Result<Arc<dyn Program>> {
        let slot = self.programs.slot(digest);
        if let Some(loaded) = slot.get() {
            return loaded.clone();
        }
        let (engine, digest) = (self.clone(), digest.clone());
        // A task of its own, so that a long compile is not wasted when the request that began it gives up.
        let loading = tokio::spawn(async move {
            let load = || async {
                let loader = &engine.programs.loader;
                let loaded = match (loader.cached(&digest).await, file) {
                    (Some(program), _) => Ok(program),
                    (None, Some(file)) => loader.load(&digest, file).await,
                    (None, None) => {
                        loader
                            .load(&digest, engine.store.component(&digest).await?)
                            .await
                    }
                };
                match loaded {
                    Err(error) if error.is_transient() => Err(error),
                    settled => Ok(settled),
                }
            };
            slot.get_or_try_init(load).await?.clone()
        });
        loading
            .await
            .map_err(|error| Error::unavailable(format!("loading the component failed: {error}")))?
    }

    /// The JSON Schemas of a workflow, or of the step `step:NAME`.
    pub async fn schemas(&self, digest: &Digest, name: &str) -> Result<Option<Schemas>> {
        Ok(self
            .program(digest)
            .await?
            .schemas()
            .await?
            .of(name)
            .cloned())
    }

    /// The program that has a step: its caller's, or that of the component which its options name.
    pub(crate) async fn step_program(
        &self,
        attempt: &Attempt,
        caller: &Digest,
        component: Option<&Name>,
    ) -> Result<Arc<dyn Program>> {
        let Some(component) = component else {
            return self.program(caller).await;
        };
        let digest = self
            .catalog()
            .space(&attempt.info.namespace)?
            .component(component)?
            .digest
            .clone();
        self.program(&digest).await
    }

    /// Says why this version cannot take a state or handler with this input.
    pub(crate) async fn check_entry(
        &self,
        component: &Component,
        workflow: &str,
        entry: &Entry,
        input: &Json,
    ) -> Result<()> {
        let declared = component.manifest.workflow(workflow)?;
        match entry {
            Entry::State(name) => declared.state(name).map(drop)?,
            Entry::Handler(name) => declared.handler(name).map(drop)?,
        }
        if lone_step(workflow).is_some() {
            return Ok(());
        }
        let checked = self
            .program(&component.digest)
            .await?
            .check_input(workflow, entry.name(), input)
            .await;
        checked.map_err(|why| {
            Error::invalid(format!(
                "the input {} does not fit `{}`: {why}",
                input.excerpt(),
                entry.name()
            ))
        })
    }
}

/// Tries until the result is not the host's or the store's own fault, which no workflow may see.
pub(crate) async fn until_available<T, F: Future<Output = Result<T>>>(
    attempt: impl Fn() -> F,
) -> Result<T> {
    let mut pause = Duration::from_millis(20);
    loop {
        match attempt().await {
            Err(error) if error.kind == ErrorKind::Corrupt => {
                tracing::warn!(%error, "a job is held up")
            }
            Err(error) if error.is_transient() => tracing::debug!(%error, "a job is held up"),
            other => return other,
        }
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_secs(2));
    }
}

/// Begins a state or handler. The host itself plays the workflow that runs one step alone.
pub(crate) fn begin(
    program: &dyn Program,
    invocation: Invocation,
    profile: Option<Profile>,
) -> Guest {
    if invocation.behaviour > BEHAVIOUR {
        let message = format!(
            "a newer Reprise began this journal, with sandbox behaviour {}, and this one knows only {BEHAVIOUR}; \
             upgrade, then resume the run",
            invocation.behaviour
        );
        return Guest::new(|_| async { Ending::OverLimit(Failure::new(kind::LIMIT, message)) });
    }
    let Some(step) = lone_step(&invocation.info.workflow) else {
        return program.begin(invocation, profile);
    };
    let request = Request::Step {
        name: step.into(),
        input: invocation.input.to_string(),
        options: "{}".into(),
    };
    Guest::new(|port| async move {
        port.ask(request).await;
        match port.ask(Request::Next).await {
            Response::Woken {
                by: Ok((_, Ok(output))),
                ..
            } => Ending::Complete(output.to_string()),
            Response::Woken {
                by: Ok((_, Err(failure))) | Err(failure),
                ..
            } => Ending::Failed(failure),
            other => Ending::Failed(Failure::new(
                kind::INVALID,
                format!("`next` was answered with {other:?}"),
            )),
        }
    })
}
