//! Reports what deploying a component would change, and which open runs would not replay on it.

use std::collections::{BTreeMap, BTreeSet};

use reprise_core::catalog::{Component, NamespaceCatalog};
use reprise_core::manifest::{Manifest, standalone_step};
use reprise_core::{ErrorKind, Json, Namespace, Result, RunId, RunKey};
use serde::Serialize;
use utoipa::ToSchema;

use crate::client::{Client, Filter};

const MAX_LISTED_DIFFERENCES: usize = 1000;
const RUNS_PER_PAGE: usize = 500;

#[derive(Debug, Default, Serialize, ToSchema)]
pub struct DeployCheck {
    /// How the component differs from the one that is deployed.
    pub changes: Vec<String>,
    /// How many open runs were replayed on the component.
    pub replayed: u64,
    /// The runs that would have to finish their current state on their old version.
    pub differing: Vec<Difference>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Difference {
    pub run: RunId,
    pub message: String,
}

pub(super) async fn check_deploy(
    client: &Client,
    namespace: &Namespace,
    catalog: &NamespaceCatalog,
    candidate: &Component,
) -> Result<DeployCheck> {
    let mut check = DeployCheck {
        changes: list_changes(catalog, &candidate.manifest),
        ..DeployCheck::default()
    };
    let open_runs = Filter::open_runs(None);
    let mut after = None;
    loop {
        let page = client
            .list(namespace, &open_runs, after.as_deref(), RUNS_PER_PAGE)
            .await?;
        for listed in page.runs {
            if candidate.manifest.workflow(&listed.workflow).is_ok() {
                let key = RunKey {
                    namespace: namespace.clone(),
                    id: listed.id,
                };
                replay_run(client, key, candidate, &mut check).await?;
            }
        }
        after = page.next;
        if after.is_none() {
            return Ok(check);
        }
    }
}

async fn replay_run(
    client: &Client,
    key: RunKey,
    candidate: &Component,
    check: &mut DeployCheck,
) -> Result<()> {
    let run = match client.load(&key).await {
        Ok(run) => run,
        Err(error) if error.kind == ErrorKind::NotFound => return Ok(()),
        Err(error) => return Err(error),
    };
    check.replayed += 1;
    let Err(error) = client
        .services()
        .programs
        .check_replay(&run, candidate)
        .await
    else {
        return Ok(());
    };
    if error.is_host_fault() {
        return Err(error);
    }
    if check.differing.len() < MAX_LISTED_DIFFERENCES {
        check.differing.push(Difference {
            run: key.id,
            message: error.message,
        });
    }
    Ok(())
}

/// Returns one line for each thing that the new manifest adds, removes or changes.
fn list_changes(catalog: &NamespaceCatalog, manifest: &Manifest) -> Vec<String> {
    let mut lines = Vec::new();
    if let Err(error) = catalog.check_owner(manifest) {
        lines.push(error.message);
    }
    let deployed = catalog.components.get(&manifest.name);
    let old = deployed
        .map(|deployed| declarations(&deployed.manifest))
        .unwrap_or_default();
    let new = declarations(manifest);
    let names: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    for name in names {
        match (old.get(name), new.get(name)) {
            (None, _) => lines.push(format!("adds {name}")),
            (_, None) => lines.push(format!("removes {name}")),
            (Some(old), Some(new)) if !old.same_value(new) => {
                lines.push(format!("changes {name} from {old} to {new}"))
            }
            (Some(_), Some(_)) => {}
        }
    }
    lines
}

/// Returns each thing that a manifest declares, by a name for people, with its settings.
fn declarations(manifest: &Manifest) -> BTreeMap<String, Json> {
    let mut declared = BTreeMap::new();
    for step in &manifest.steps {
        declared.insert(format!("step `{}`", step.name), Json::of(&step.options));
    }
    for workflow in &manifest.workflows {
        let name = &workflow.name;
        if standalone_step(name).is_some() {
            continue;
        }
        declared.insert(format!("workflow `{name}`"), Json::of(&workflow.start));
        if let Some(form) = &workflow.form {
            declared.insert(format!("the form of `{name}`"), form.clone());
        }
        for state in &workflow.states {
            if state.name != *name {
                declared.insert(
                    format!("state `{}` of `{name}`", state.name),
                    Json::of(state),
                );
            }
        }
        for handler in &workflow.handlers {
            declared.insert(
                format!("handler `{}` of `{name}`", handler.name),
                Json::of(&handler.kind),
            );
        }
        for (key, search_type) in &workflow.search {
            declared.insert(
                format!("searchable attribute `{key}` of `{name}`"),
                Json::of(search_type),
            );
        }
    }
    declared
}
