//! Stores a component, and makes it the current version of its workflows.

use bytes::Bytes;
use reprise_core::catalog::{Component, Edit, NamespaceCatalog};
use reprise_core::limits::check_limit;
use reprise_core::manifest::{Manifest, STANDALONE_STEP_PREFIX};
use reprise_core::text::pasted;
use reprise_core::{BuildId, Digest, Error, Name, Namespace, Result};
use reprise_sandbox::{Program, StepDependency, build_section};
use serde::Serialize;
use utoipa::ToSchema;

use super::deploy_check::{DeployCheck, check_deploy};
use crate::client::Client;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DeployMode {
    /// With `replace`, the component may take over another component's workflows.
    Deploy { replace: bool },
    /// Stores the component for pinned runs, and changes no current version.
    UploadOnly,
    /// Stores nothing, and reports what a deploy would do.
    Check,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Deployed {
    pub name: Name,
    pub digest: Digest,
    pub workflows: Vec<DeployedVersion>,
    pub steps: Vec<DeployedVersion>,
    /// Present if the component has native steps, which need a worker of this build.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub build: Option<BuildId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<DeployCheck>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DeployedVersion {
    pub name: Name,
    /// Null if this component was never deployed.
    pub version: Option<u32>,
}

pub(crate) async fn deploy(
    client: &Client,
    namespace: &Namespace,
    file: Bytes,
    mode: DeployMode,
    by: Option<String>,
) -> Result<Deployed> {
    let services = client.services();
    check_limit(
        "component_bytes",
        file.len(),
        services.limits().component_bytes,
    )?;
    let mut catalog = client.catalog();
    let before = catalog.namespace(namespace)?;
    let digest = Digest::of(&file);
    let program = services.programs.load(&digest, Some(file.clone())).await?;
    let mut manifest = program.describe().await?;
    if manifest.native_steps().next().is_some() {
        manifest.build = Some(build_id(&file)?);
        // An older daemon could not read the catalog edit, and would stop.
        client.router().wait_for_daemons().await;
        services.peers.require_upgraded("native steps")?;
    }
    if let Some(feature) = new_feature(&*program, &manifest) {
        // An older daemon could not read the catalog edit, or could not load the file.
        client.router().wait_for_daemons().await;
        services.peers.require_upgraded(&feature)?;
    }
    check_step_dependencies(&*program, before)?;

    let component = Component { digest, manifest };
    if let Some(edit) = plan_edit(before, &component, mode)? {
        // The file is written even if it is already stored, so that a deploy repairs a damaged
        // copy.
        services
            .store
            .put_component(&component.digest, file)
            .await?;
        catalog = client.edit_catalog(namespace, edit, by).await?;
    }

    let after = catalog.namespace(namespace)?;
    let mut deployed = describe(after, &component);
    if mode == DeployMode::Check {
        deployed.check = Some(check_deploy(client, namespace, after, &component).await?);
    }
    Ok(deployed)
}

/// Names a part of the file that the first release does not have, if there is one.
fn new_feature(program: &dyn Program, manifest: &Manifest) -> Option<String> {
    for step in &manifest.steps {
        if let Some(feature) = step.options.new_feature() {
            return Some(format!("{feature}, which step `{}` sets", step.name));
        }
    }
    program.new_feature()
}

fn build_id(file: &[u8]) -> Result<BuildId> {
    match build_section::split(file) {
        Some((_, build)) => Ok(build),
        None => Err(Error::invalid(
            "the component has native steps but no build id, so no worker could be matched with \
             it; deploy the file exactly as `reprise build` wrote it",
        )),
    }
}

/// Checks that the steps which the program takes from other components are deployed.
fn check_step_dependencies(program: &dyn Program, catalog: &NamespaceCatalog) -> Result<()> {
    for StepDependency {
        component,
        step,
        location,
    } in program.step_dependencies()
    {
        let found = catalog
            .component(&component)
            .and_then(|component| component.manifest.step(&step));
        if let Err(error) = found {
            let mut message = error.message;
            let mut characters = component.chars().chain(step.chars());
            if let Some(invisible) = characters.find_map(pasted::name_invisible) {
                message = format!("a name contains {invisible}, so retype it: {message}");
            }
            return Err(Error::invalid(message).about(location));
        }
    }
    Ok(())
}

/// Returns `None` if there is nothing to store.
fn plan_edit(
    catalog: &NamespaceCatalog,
    component: &Component,
    mode: DeployMode,
) -> Result<Option<Edit>> {
    let digest = component.digest.clone();
    let manifest = component.manifest.clone();
    match mode {
        DeployMode::Deploy { replace } => {
            if !replace {
                catalog.check_owner(&manifest)?;
            }
            Ok(Some(Edit::Deploy {
                digest,
                manifest,
                replace,
            }))
        }
        DeployMode::UploadOnly if catalog.files.contains_key(&digest) => Ok(None),
        DeployMode::UploadOnly => Ok(Some(Edit::Upload { digest, manifest })),
        DeployMode::Check => Ok(None),
    }
}

fn describe(catalog: &NamespaceCatalog, component: &Component) -> Deployed {
    let Manifest {
        name,
        workflows,
        steps,
        build,
        ..
    } = &component.manifest;
    let version = |name: &Name, workflow: &str| DeployedVersion {
        name: name.clone(),
        version: catalog.version_number(workflow, &component.digest),
    };
    Deployed {
        name: name.clone(),
        digest: component.digest.clone(),
        workflows: workflows
            .iter()
            .map(|workflow| version(&workflow.name, &workflow.name))
            .collect(),
        steps: steps
            .iter()
            .map(|step| {
                version(
                    &step.name,
                    &format!("{STANDALONE_STEP_PREFIX}{}", step.name),
                )
            })
            .collect(),
        build: build.clone(),
        check: None,
    }
}
