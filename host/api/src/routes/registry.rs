//! The routes for deployed workflows, steps and their versions.
//!
//! The catalog holds each step as the workflow `step:NAME`.

use axum::Json;
use reprise_core::catalog::{Edit, WorkflowView};
use reprise_core::manifest::standalone_step;
use reprise_core::options::{NumberOrText, StartOptions};
use reprise_core::{Error, Name, Result};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Admin, Read, Request};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_workflows))
        .routes(routes!(list_steps))
        .routes(routes!(show_workflow))
        .routes(routes!(rollback_workflow))
        .routes(routes!(deprecate_workflow))
        .routes(routes!(undeprecate_workflow))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Only those whose name contains this text. Case is ignored.
    name: Option<String>,
    /// Only those of this component.
    component: Option<String>,
    deprecated: Option<bool>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct VersionParam {
    /// A number or a digest. The default is the current version.
    version: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Rollback {
    /// A number or a digest. It is required, so that a repeated request does not roll back twice.
    version: NumberOrText,
}

#[derive(Serialize, ToSchema)]
struct Workflows {
    workflows: Vec<WorkflowView>,
}

#[derive(Serialize, ToSchema)]
struct Steps {
    steps: Vec<WorkflowView>,
}

impl Request<Read, Filter> {
    fn registered(&self, is_of_kind: fn(&Name) -> bool) -> Result<Vec<WorkflowView>> {
        let catalog = self.engine().catalog();
        let catalog = catalog.namespace(&self.namespace)?;
        let filter = &self.params;
        let wanted_text = filter.name.as_deref().unwrap_or_default().to_lowercase();
        let mut views = Vec::new();
        for (name, workflow) in &catalog.workflows {
            let shown_name = standalone_step(name).unwrap_or(name);
            let component = workflow.current.manifest.name.as_str();
            if is_of_kind(name)
                && shown_name.to_lowercase().contains(&wanted_text)
                && filter
                    .component
                    .as_deref()
                    .is_none_or(|wanted| wanted == component)
                && filter
                    .deprecated
                    .is_none_or(|wanted| wanted == workflow.deprecated)
            {
                views.push(catalog.view(name, None)?);
            }
        }
        Ok(views)
    }
}

/// List workflows, each in its current version
#[utoipa::path(
    get,
    path = "/v1/workflows",
    params(Filter),
    responses((status = 200, body = Workflows))
)]
async fn list_workflows(request: Request<Read, Filter>) -> JsonResult<Workflows> {
    Ok(Json(Workflows {
        workflows: request.registered(|name| standalone_step(name).is_none())?,
    }))
}

/// List steps, each in its current version
#[utoipa::path(get, path = "/v1/steps", params(Filter), responses((status = 200, body = Steps)))]
async fn list_steps(request: Request<Read, Filter>) -> JsonResult<Steps> {
    Ok(Json(Steps {
        steps: request.registered(|name| standalone_step(name).is_some())?,
    }))
}

/// Show a workflow and its versions
#[utoipa::path(
    get,
    path = "/v1/workflows/{name}",
    params(VersionParam),
    responses((status = 200, body = WorkflowView))
)]
async fn show_workflow(request: Request<Read, VersionParam>) -> JsonResult<WorkflowView> {
    let version = request.params.version.clone().map(NumberOrText::Text);
    let engine = request.engine();
    let mut view = engine
        .catalog()
        .namespace(&request.namespace)?
        .view(&request.name()?, version.as_ref())?;
    // An operator needs this route to roll back. So it must work even when the component does not
    // load, or a partition is unavailable.
    match engine.schemas(&view.digest, &view.name).await {
        Ok(schemas) => view.schemas = schemas,
        Err(error) => {
            tracing::warn!(workflow = %view.name, %error, "cannot read a workflow's schemas")
        }
    }
    match engine
        .workers()
        .builds(&request.namespace, &view.name)
        .await
    {
        Ok(native) => view.native = native,
        Err(error) => {
            tracing::warn!(workflow = %view.name, %error, "cannot list a workflow's workers")
        }
    }
    Ok(Json(view))
}

/// Edits the workflow that the path names, and responds with that workflow.
async fn edit(
    request: &Request<Admin>,
    edit: impl FnOnce(Name) -> Edit,
) -> JsonResult<WorkflowView> {
    let namespace = &request.namespace;
    let name = request.name()?;
    let catalog = request
        .client()
        .edit_catalog(namespace, edit(name.clone()), request.sender_name())
        .await?;
    Ok(Json(catalog.namespace(namespace)?.view(&name, None)?))
}

/// Make another version the current one
#[utoipa::path(
    post,
    path = "/v1/workflows/{name}/rollback",
    request_body = Rollback,
    responses((status = 200, body = WorkflowView))
)]
async fn rollback_workflow(mut request: Request<Admin>) -> JsonResult<WorkflowView> {
    let Rollback { version } = request.options().await?;
    let engine = request.engine();
    let name = request.name()?;
    // Another daemon may have deployed the version a moment ago.
    let wanted = StartOptions {
        workflow: Some(name.clone()),
        version: Some(version),
        ..StartOptions::default()
    };
    engine
        .client()
        .refresh_if_missing(&request.namespace, Some(&wanted))
        .await?;
    let catalog = engine.catalog();
    let namespace_catalog = catalog.namespace(&request.namespace)?;
    let digest = &namespace_catalog
        .version(&name, wanted.version.as_ref())?
        .digest;
    namespace_catalog.workflow(&name)?;
    let unknown = || {
        Error::not_found(format!(
            "no version of `{name}` has the digest {digest}; deploy that file"
        ))
    };
    let version = namespace_catalog
        .version_number(&name, digest)
        .ok_or_else(unknown)?;
    edit(&request, |workflow| Edit::RollBack { workflow, version }).await
}

/// Refuse new runs of a workflow, and let its open runs continue
#[utoipa::path(
    post,
    path = "/v1/workflows/{name}/deprecate",
    responses((status = 200, body = WorkflowView))
)]
async fn deprecate_workflow(mut request: Request<Admin>) -> JsonResult<WorkflowView> {
    request.no_options().await?;
    edit(&request, |workflow| Edit::Deprecate {
        workflow,
        deprecated: true,
    })
    .await
}

/// Allow new runs of a workflow again
#[utoipa::path(
    post,
    path = "/v1/workflows/{name}/undeprecate",
    responses((status = 200, body = WorkflowView))
)]
async fn undeprecate_workflow(mut request: Request<Admin>) -> JsonResult<WorkflowView> {
    request.no_options().await?;
    edit(&request, |workflow| Edit::Deprecate {
        workflow,
        deprecated: false,
    })
    .await
}
