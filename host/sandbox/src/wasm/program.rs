//! A compiled and linked component.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_trait::async_trait;
use reprise_core::guest::{Ending, Entry, Invocation};
use reprise_core::manifest::{Description, Manifest};
use reprise_core::schemas::ComponentSchemas;
use reprise_core::{Digest, Error, Failure, Json, Limits, Name, Outcome, Result, json, kind};
use tokio::sync::OnceCell;
use wasmtime::Store;
use wasmtime::component::Component;

use super::call_error::CallError;
use super::contract::{EXPORTS, Workflow, WorkflowPre};
use super::host::{Host, Role};
use super::http_client::RecentErrors;
use super::instance::{Instance, cannot_start};
use super::runtime::{Runtime, StepPoolKey};
use super::sampler::Sampler;
use super::{new_imports, shape};
use crate::{Attempt, Grant, Guest, Profile, Program, Yielder};

const WORLD: &str = "the world `reprise:workflow/workflow@1.0.0`";

pub struct WasmProgram(Arc<Linked>);

struct Linked {
    runtime: Arc<Runtime>,
    digest: Digest,
    pre: WorkflowPre<Host>,
    /// What each instance needs of the pool beyond its own cells.
    extra_cells: u32,
    name: OnceCell<Name>,
    schemas: OnceCell<Arc<ComponentSchemas>>,
}

impl WasmProgram {
    pub fn link(runtime: &Arc<Runtime>, digest: &Digest, component: &Component) -> Result<Self> {
        let wrong_world = |cause: String| {
            Error::invalid(format!(
                "the component is not for {WORLD}: {cause}; build it with a Reprise SDK or its WIT"
            ))
        };
        for name in EXPORTS {
            if component.get_export_index(None, name).is_none() {
                return Err(wrong_world(format!("it does not export `{name}`")));
            }
        }
        let pre = runtime.linker.instantiate_pre(component).map_err(|error| {
            Error::invalid(format!(
                "{error:#}; a component may import only WASI 0.2, wasi:http and {WORLD}, so \
                 remove the import, or upgrade Reprise if the SDK is newer"
            ))
        })?;
        let pre = WorkflowPre::new(pre).map_err(|error| wrong_world(format!("{error:#}")))?;
        Ok(Self(Arc::new(Linked {
            runtime: runtime.clone(),
            digest: digest.clone(),
            pre,
            extra_cells: shape::extra_cells(component)?,
            name: OnceCell::new(),
            schemas: OnceCell::new(),
        })))
    }
}

#[async_trait]
impl Program for WasmProgram {
    async fn describe(&self) -> Result<Manifest> {
        let text = self.0.manifest_text().await?;
        read_manifest(&text, &self.0.runtime.limits)
            .map_err(|error| Error::invalid(format!("fix the component's manifest: {error}")))
    }

    async fn schemas(&self) -> Result<Arc<ComponentSchemas>> {
        self.0
            .schemas
            .get_or_try_init(|| self.0.read_schemas())
            .await
            .cloned()
    }

    fn new_feature(&self) -> Option<String> {
        let import = new_imports::find(self.0.pre.instance_pre().component())?;
        Some(format!(
            "the function `{import}`, which this component's SDK imports"
        ))
    }

    async fn check_input(&self, workflow: &str, entry: &str, input: &Json) -> Result<(), String> {
        let checked = self.0.inspect(async |exports, store| {
            exports
                .call_check_input(store, workflow, entry, &input.to_string())
                .await
        });
        let refusal = match checked.await {
            Ok(Ok(())) => return Ok(()),
            Ok(Err(reason)) => Failure::new(kind::INVALID, reason).bounded(),
            Err(call_error) => call_error.into(),
        };
        Err(refusal.message)
    }

    fn begin(&self, invocation: Invocation, profile: Option<Profile>) -> Guest {
        let linked = self.0.clone();
        Guest::new(|yielder| async move {
            linked
                .run_entry(yielder, invocation, profile)
                .await
                .unwrap_or_else(Ending::from)
        })
    }

    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome {
        self.0.run_step(attempt).await
    }
}

fn read_manifest(text: &str, limits: &Limits) -> Result<Manifest> {
    let manifest = Manifest::from(limits.parse_value(text)?.decode::<Description>()?);
    if manifest
        .workflows
        .iter()
        .any(|workflow| !workflow.tasks.is_empty())
    {
        return Err(Error::invalid(
            "only a YAML workflow has `tasks`; declare `states`",
        ));
    }
    manifest.check(limits)?;
    Ok(manifest)
}

fn describe_failed(call_error: CallError) -> Error {
    Error::invalid(format!("the component's `describe` failed: {call_error}"))
}

impl Linked {
    async fn manifest_text(&self) -> Result<String> {
        self.inspect(async |exports, store| exports.call_describe(store).await)
            .await
            .map_err(describe_failed)
    }

    async fn read_schemas(&self) -> Result<Arc<ComponentSchemas>> {
        let text = self.inspect(async |exports, store| {
            store.data_mut().role = Role::SchemaInspector;
            let text = exports.call_describe(&mut *store).await;
            store.data_mut().role = Role::Inspector;
            text
        });
        let text = text.await.map_err(describe_failed)?;
        let description: Description = self.runtime.limits.parse_value(&text)?.decode()?;
        Ok(Arc::new(description.schemas))
    }

    /// Returns the component's name. Unlike `describe`, this does not check the manifest, because a
    /// limit or rule may have changed since the component was deployed.
    async fn name(&self) -> Result<&Name> {
        self.name
            .get_or_try_init(|| async {
                let description: Description = json::decode(&self.manifest_text().await?)?;
                Ok(description.name)
            })
            .await
    }

    async fn instantiate(&self, host: Host) -> Result<Instance, CallError> {
        if self.extra_cells > 0 {
            let _pause = host.memory.pauses.begin();
            let shares = &self.runtime.extra_cells;
            let cells = if host.is_step() {
                shares.take_for_step(self.extra_cells).await
            } else {
                shares.take_for_turn(self.extra_cells).await
            };
            host.memory.account.hold(cells);
        }
        Instance::new(&self.pre, &self.runtime.ticker, host).await
    }

    /// Calls an export that needs no run, in a warm instance with no grants.
    async fn inspect<T>(
        &self,
        export: impl AsyncFnOnce(&Workflow, &mut Store<Host>) -> wasmtime::Result<T>,
    ) -> Result<T, CallError> {
        let Runtime {
            inspectors,
            ticker,
            limits,
            budget,
            ..
        } = &*self.runtime;
        let mut slot = inspectors.acquire(self.digest.clone()).await;
        let mut instance = match slot.take_idle() {
            Some(instance) => instance,
            None => self.instantiate(Host::inspector(*limits, budget)).await?,
        };
        let result = instance.call(ticker, export).await;
        if instance.try_keep() {
            slot.keep(instance);
        }
        result
    }

    async fn run_entry(
        &self,
        yielder: Yielder,
        invocation: Invocation,
        profile: Option<Profile>,
    ) -> Result<Ending, CallError> {
        let Runtime {
            states,
            ticker,
            limits,
            budget,
            ..
        } = &*self.runtime;
        let _slot = states.acquire().await;
        let mut host = Host::workflow(*limits, budget, yielder, &invocation);
        let Invocation { info, input, .. } = invocation;
        host.sampler = self.sampler(profile, info.entry.name());
        let mut instance = self.instantiate(host).await?;
        let workflow = info.workflow.as_str();
        let input = &input.to_string();
        let returned = instance.call(ticker, async |exports, store| {
            Ok(match &info.entry {
                Entry::State(name) => exports
                    .call_run_state(store, workflow, name, input)
                    .await?
                    .map(Ending::from),
                Entry::Handler(name) => exports
                    .call_run_handler(store, workflow, name, input)
                    .await?
                    .map(Ending::Complete),
            })
        });
        match returned.await? {
            Ok(ending) => Ok(ending),
            Err(failure) => {
                let failure = instance.host().prepare_failure(failure.into_core(limits));
                Ok(Ending::Failed(failure))
            }
        }
    }

    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome {
        let Runtime {
            steps,
            ticker,
            limits,
            grants,
            http,
            budget,
            ..
        } = &*self.runtime;
        let Attempt {
            info,
            input,
            printed,
            profile,
            ..
        } = &*attempt;
        let pool_key = StepPoolKey {
            component: self.digest.clone(),
            namespace: info.namespace.clone(),
        };
        let mut slot = steps.acquire(pool_key).await;
        let mut instance = match slot.take_idle() {
            Some(instance) => instance,
            None => {
                // The component's name costs a call of `describe`, and only grants need it.
                let grant = if grants.is_empty() {
                    Grant::default()
                } else {
                    Grant::merge(grants, &info.namespace, self.name().await?)
                };
                let mut host =
                    Host::step(*limits, budget, grant, http.clone()).map_err(cannot_start)?;
                host.memory.pauses = attempt.pauses.clone();
                self.instantiate(host).await?
            }
        };

        let host = instance.host();
        host.memory.pauses = attempt.pauses.clone();
        // A step may run for long, so a warm instance must not go on counting as idle.
        host.memory.reserve().await;
        host.role = Role::Step(Some(attempt.clone()));
        host.outbound.filter.errors = RecentErrors::default();
        host.outbound.filter.step_has_timeout = attempt.has_timeout.load(Ordering::Relaxed);
        host.sampler = self.sampler(profile.clone(), &info.step);
        host.console.print_to(printed.clone());
        let returned = instance
            .call(ticker, async |exports, store| {
                exports
                    .call_run_step(store, &info.step, &input.to_string())
                    .await
            })
            .await?;

        let host = instance.host();
        host.role = Role::Step(None);
        host.sampler = None;
        let outcome = match returned {
            Ok(output) => limits
                .parse_value(&output)
                .map_err(|error| error.about("the step's output").into()),
            Err(failure) => Err(Failure {
                cause: None,
                retry_after: attempt.retry_after.lock().take().map(Box::new),
                ..failure.into_core(limits)
            }),
        };
        let outcome = outcome.map_err(|failure| host.prepare_failure(failure));
        if instance.try_keep() {
            slot.keep(instance);
        }
        outcome
    }

    fn sampler(&self, profile: Option<Profile>, name: &str) -> Option<Box<Sampler>> {
        profile.map(|profile| Sampler::new(profile, name, self.pre.instance_pre().component()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_component_may_not_declare_tasks() {
        let read = |more: &str| {
            let workflow =
                format!(r#"{{"name": "w", "start": "s", "states": [{{"name": "s"}}]{more}}}"#);
            read_manifest(
                &format!(r#"{{"name": "c", "workflows": [{workflow}]}}"#),
                &Limits::default(),
            )
        };
        assert!(read("").is_ok());
        let error = read(r#", "tasks": [{"name": "t"}]"#).unwrap_err();
        assert!(error.message.contains("`tasks`"));
    }
}
