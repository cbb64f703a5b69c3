//! A compiled and linked component.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::guest::{Ending, Entry, Invocation};
use reprise_core::manifest::{Description, Manifest};
use reprise_core::schemas::ComponentSchemas;
use reprise_core::{Digest, Error, Failure, Json, Limits, Name, Outcome, Result, json, kind};
use tokio::sync::OnceCell;
use wasmtime::Store;
use wasmtime::component::Component;

use super::contract::{EXPORTS, Workflow, WorkflowPre};
use super::host::{Host, Role};
use super::instance::{Instance, cannot_start};
use super::runtime::Runtime;
use super::sampler::Sampler;
use super::stop::Stop;
use crate::{Attempt, Grant, Guest, Profile, Program, Yielder};

const WORLD: &str = "the world `reprise:workflow/workflow@1.0.0`";

pub struct WasmProgram(Arc<Linked>);

struct Linked {
    runtime: Arc<Runtime>,
    digest: Digest,
    pre: WorkflowPre<Host>,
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
        if let Some(name) = EXPORTS
            .iter()
            .find(|&&name| component.get_export_index(None, name).is_none())
        {
            return Err(wrong_world(format!("it does not export `{name}`")));
        }
        let pre = runtime.linker.instantiate_pre(component).map_err(|error| {
            Error::invalid(format!(
                "{error:#}; a component may import only WASI 0.2, wasi:http and {WORLD}, so remove the import, or \
                 upgrade Reprise if the SDK is newer"
            ))
        })?;
        let pre = WorkflowPre::new(pre).map_err(|error| wrong_world(format!("{error:#}")))?;
        Ok(Self(Arc::new(Linked {
            runtime: runtime.clone(),
            digest: digest.clone(),
            pre,
            name: OnceCell::new(),
            schemas: OnceCell::new(),
        })))
    }
}

#[async_trait]
impl Program for WasmProgram {
    async fn describe(&self) -> Result<Manifest> {
        read_manifest(&self.0.manifest_text().await?, &self.0.runtime.limits)
            .map_err(|error| Error::invalid(format!("mend the component's manifest: {error}")))
    }

    async fn schemas(&self) -> Result<Arc<ComponentSchemas>> {
        self.0
            .schemas
            .get_or_try_init(|| self.0.read_schemas())
            .await
            .cloned()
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
            Err(stop) => stop.into(),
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
    manifest.check(limits).map(|()| manifest)
}

impl Linked {
    async fn manifest_text(&self) -> Result<String> {
        let text = self
            .inspect(async |exports, store| exports.call_describe(store).await)
            .await;
        text.map_err(|stop| Error::invalid(format!("the component's `describe` failed: {stop}")))
    }

    async fn read_schemas(&self) -> Result<Arc<ComponentSchemas>> {
        let text = self.inspect(async |exports, store| {
            store.data_mut().role = Role::SchemaInspector;
            let text = exports.call_describe(&mut *store).await;
            store.data_mut().role = Role::Inspector;
            text
        });
        let text = text
            .await
            .map_err(|stop| Error::invalid(format!("the component's `describe` failed: {stop}")))?;
        let description: Description = self.runtime.limits.parse_value(&text)?.decode()?;
        Ok(Arc::new(description.schemas))
    }

    /// Unlike `describe`, this holds a deployed component to no limit or rule that came after it.
    async fn name(&self) -> Result<&Name> {
        self.name
            .get_or_try_init(|| async {
                Ok(json::decode::<Description>(&self.manifest_text().await?)?.name)
            })
            .await
    }

    /// Calls an export that needs no run, in a warm instance with no grants.
    async fn inspect<T>(
        &self,
        export: impl AsyncFnOnce(&Workflow, &mut Store<Host>) -> wasmtime::Result<T>,
    ) -> Result<T, Stop> {
        let Runtime {
            inspectors,
            ticker,
            limits,
            ..
        } = &*self.runtime;
        let (slot, warm) = inspectors.take(self.digest.clone()).await;
        let mut instance = match warm {
            Some(instance) => instance,
            None => Instance::new(&self.pre, ticker, Host::inspector(*limits)).await?,
        };
        let result = instance.call(ticker, export).await;
        if instance.is_reusable() {
            slot.keep(instance);
        }
        result
    }

    async fn run_entry(
        &self,
        yielder: Yielder,
        invocation: Invocation,
        profile: Option<Profile>,
    ) -> Result<Ending, Stop> {
        let Runtime {
            states,
            ticker,
            limits,
            ..
        } = &*self.runtime;
        let _slot = states.acquire().await;
        let mut host = Host::workflow(*limits, yielder, &invocation);
        let Invocation { info, input, .. } = invocation;
        host.sampler = self.sampler(profile, info.entry.name());
        let mut instance = Instance::new(&self.pre, ticker, host).await?;
        let (workflow, input) = (info.workflow.as_str(), &input.to_string());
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
        Ok(returned.await?.unwrap_or_else(|failure| {
            Ending::Failed(instance.host().report(failure.checked(limits)))
        }))
    }

    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome {
        let Runtime {
            steps,
            ticker,
            limits,
            grants,
            http,
            ..
        } = &*self.runtime;
        let Attempt {
            info,
            input,
            printed,
            profile,
            ..
        } = &*attempt;
        let (slot, warm) = steps
            .take((self.digest.clone(), info.namespace.clone()))
            .await;
        let mut instance = match warm {
            Some(instance) => instance,
            None => {
                let grant = match &grants[..] {
                    [] => Grant::default(),
                    _ => Grant::merge(grants, &info.namespace, self.name().await?),
                };
                Instance::new(
                    &self.pre,
                    ticker,
                    Host::step(*limits, grant, http.clone()).map_err(cannot_start)?,
                )
                .await?
            }
        };

        let host = instance.host();
        host.role = Role::Step(Some(attempt.clone()));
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
        (host.role, host.sampler) = (Role::Step(None), None);
        let outcome = match returned {
            Ok(output) => limits
                .parse_value(&output)
                .map_err(|error| error.about("the step's output").into()),
            Err(failure) => Err(Failure {
                cause: None,
                ..failure.checked(limits)
            }),
        };
        let outcome = outcome.map_err(|failure| host.report(failure));
        if instance.is_reusable() {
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
        assert!(
            read(r#", "tasks": [{"name": "t"}]"#)
                .unwrap_err()
                .message
                .contains("`tasks`")
        );
    }
}
