//! Deploying a component, and checking what that would do.

use std::collections::BTreeSet;

use bytes::Bytes;
use reprise_core::catalog::{Component, Edit, Space};
use reprise_core::limits::within;
use reprise_core::manifest::{LONE_STEP, Manifest};
use reprise_core::{
    BuildId, Digest, Error, ErrorKind, Name, Namespace, Result, RunId, RunKey, Status,
};
use reprise_sandbox::{Need, build_section};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{Engine, Filter, native};

/// The most differing runs that a check lists.
const MOST_LISTED: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DeployMode {
    /// With `replace`, it may take over another component's workflows.
    Deploy {
        replace: bool,
    },
    /// For pinned runs only.
    UploadOnly,
    Check,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Deployed {
    pub name: Name,
    pub digest: Digest,
    pub workflows: Vec<DeployedVersion>,
    pub steps: Vec<DeployedVersion>,
    /// Present if it has native steps, which need a worker of this build.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub build: Option<BuildId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<Check>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DeployedVersion {
    pub name: Name,
    /// Null if this component was never deployed.
    pub version: Option<u32>,
}

#[derive(Debug, Default, Serialize, ToSchema)]
#[schema(as = DeployCheck)]
pub struct Check {
    /// How it differs from what is deployed.
    pub changes: Vec<String>,
    /// How many open runs were replayed on it.
    pub replayed: u64,
    /// Runs that would finish their present state on their old version, and cannot be upgraded before.
    pub differing: Vec<Difference>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Difference {
    pub run: RunId,
    pub message: String,
}

impl Engine {
    pub async fn deploy(
        &self,
        namespace: &Namespace,
        file: Bytes,
        mode: DeployMode,
        by: Option<String>,
    ) -> Result<Deployed> {
        within("component_bytes", file.len(), self.limits().component_bytes)?;
        let mut catalog = self.catalog();
        let digest = Digest::of(&file);
        let is_stored = catalog.space(namespace)?.files.contains_key(&digest);
        let program = self.load_program(&digest, Some(file.clone())).await?;
        let mut manifest = program.describe().await?;
        if manifest.native_steps().next().is_some() {
            manifest.build = Some(build_id(&file)?);
            self.check_peers_read_native_steps().await?;
        }
        for Need {
            component,
            step,
            place,
        } in program.needs()
        {
            let step = catalog
                .space(namespace)?
                .component(&component)
                .and_then(|found| found.manifest.step(&step));
            step.map_err(|error| Error::invalid(error.message).about(place))?;
        }
        let edit = match mode {
            DeployMode::Deploy { replace } => Some(Edit::Deploy {
                digest: digest.clone(),
                manifest: manifest.clone(),
                replace,
            }),
            DeployMode::UploadOnly => Some(Edit::Upload {
                digest: digest.clone(),
                manifest: manifest.clone(),
            })
            .filter(|_| !is_stored),
            DeployMode::Check => None,
        };
        if mode == (DeployMode::Deploy { replace: false }) {
            catalog.space(namespace)?.check_owner(&manifest)?;
        }
        if let Some(edit) = edit {
            // Also when it is stored already: deploying it again mends a damaged copy.
            self.store.put_component(&digest, file).await?;
            catalog = self.edit(namespace, edit, by).await?;
        }
        let space = catalog.space(namespace)?;
        let workflows = manifest.workflows.iter().map(|workflow| DeployedVersion {
            name: workflow.name.clone(),
            version: space.version_number(&workflow.name, &digest),
        });
        let steps = manifest.steps.iter().map(|step| DeployedVersion {
            name: step.name.clone(),
            version: space.version_number(&format!("{LONE_STEP}{}", step.name), &digest),
        });
        let (workflows, steps) = (workflows.collect(), steps.collect());
        let (name, candidate) = (
            manifest.name.clone(),
            Component {
                digest: digest.clone(),
                manifest,
            },
        );
        let check = match mode {
            DeployMode::Check => Some(self.check(namespace, space, &candidate).await?),
            _ => None,
        };
        Ok(Deployed {
            name,
            digest,
            workflows,
            steps,
            build: candidate.manifest.build,
            check,
        })
    }

    /// An older daemon would stop at the catalog edit, because it could not read it.
    async fn check_peers_read_native_steps(&self) -> Result<()> {
        let mut roll_call = self.daemons.subscribe();
        let daemons = roll_call
            .wait_for(Option::is_some)
            .await
            .map_err(|_| Error::unavailable("the daemon stops"))?;
        match daemons
            .iter()
            .flatten()
            .find(|daemon| !daemon.features.iter().any(|name| name == native::FEATURE))
        {
            Some(older) => Err(Error::conflict(format!(
                "the daemon at {} is too old for native steps; upgrade every daemon, and then deploy again",
                older.address
            ))),
            None => Ok(()),
        }
    }

    async fn check(
        &self,
        namespace: &Namespace,
        space: &Space,
        candidate: &Component,
    ) -> Result<Check> {
        let mut check = Check {
            changes: changes(space, &candidate.manifest),
            ..Check::default()
        };
        let open = Filter {
            statuses: Status::ALL
                .into_iter()
                .filter(|status| !status.is_closed())
                .collect(),
            query: None,
        };
        let mut after = None;
        loop {
            let page = self.list(namespace, &open, after.as_deref(), 500).await?;
            for listed in page
                .runs
                .into_iter()
                .filter(|run| candidate.manifest.workflow(&run.workflow).is_ok())
            {
                let run = match self
                    .load(&RunKey {
                        namespace: namespace.clone(),
                        id: listed.id.clone(),
                    })
                    .await
                {
                    Err(error) if error.kind == ErrorKind::NotFound => continue,
                    other => other?,
                };
                check.replayed += 1;
                match self.check_replay(&run, candidate).await {
                    Err(error) if error.is_transient() => return Err(error),
                    Err(error) if check.differing.len() < MOST_LISTED => {
                        check.differing.push(Difference {
                            run: listed.id,
                            message: error.message,
                        });
                    }
                    _ => {}
                }
            }
            after = page.next;
            if after.is_none() {
                return Ok(check);
            }
        }
    }
}

fn build_id(file: &[u8]) -> Result<BuildId> {
    match build_section::split(file) {
        Some((_, build)) => Ok(build),
        None => Err(Error::invalid(
            "the component has native steps but no build id, so no worker could be matched with it; \
             deploy the file exactly as `reprise build` wrote it",
        )),
    }
}

/// What the new manifest adds, removes and changes, a line each.
fn changes(space: &Space, new: &Manifest) -> Vec<String> {
    let old = space
        .components
        .get(&new.name)
        .map(|old| parts(&old.manifest))
        .unwrap_or_default();
    let new_parts = parts(new);
    let names: BTreeSet<&String> = old.keys().chain(new_parts.keys()).collect();
    let lines = names
        .into_iter()
        .filter_map(|name| match (old.get(name), new_parts.get(name)) {
            (None, _) => Some(format!("adds {name}")),
            (_, None) => Some(format!("removes {name}")),
            (Some(old), Some(new)) => {
                (old != new).then(|| format!("changes {name} from {old} to {new}"))
            }
        });
    space
        .check_owner(new)
        .err()
        .map(|error| error.message)
        .into_iter()
        .chain(lines)
        .collect()
}

/// Each thing that a manifest declares, and how.
fn parts(manifest: &Manifest) -> std::collections::BTreeMap<String, reprise_core::Json> {
    use reprise_core::Json;
    let steps = manifest
        .steps
        .iter()
        .map(|step| (format!("step `{}`", step.name), Json::of(&step.options)));
    let declared = manifest
        .workflows
        .iter()
        .filter(|workflow| reprise_core::manifest::lone_step(&workflow.name).is_none());
    let workflows = declared.flat_map(|workflow| {
        let part = |what: &str, name: &Name| format!("{what} `{name}` of `{}`", workflow.name);
        let states = workflow
            .states
            .iter()
            .filter(|state| state.name != workflow.name);
        let mut parts = vec![(
            format!("workflow `{}`", workflow.name),
            Json::of(&workflow.start),
        )];
        parts.extend(
            workflow
                .form
                .iter()
                .map(|form| (format!("the form of `{}`", workflow.name), form.clone())),
        );
        parts.extend(states.map(|state| (part("state", &state.name), Json::of(state))));
        parts.extend(
            workflow
                .handlers
                .iter()
                .map(|handler| (part("handler", &handler.name), Json::of(&handler.kind))),
        );
        parts.extend(
            workflow
                .search
                .iter()
                .map(|(key, kind)| (part("searchable attribute", key), Json::of(kind))),
        );
        parts
    });
    steps.chain(workflows).collect()
}
