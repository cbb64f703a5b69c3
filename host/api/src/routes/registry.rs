//! The registry of workflows, steps and their versions. A step is there as the workflow `step:NAME`.

use axum::Json;
use reprise_core::catalog::{Edit, WorkflowView};
use reprise_core::manifest::lone_step;
use reprise_core::options::NumberOrText;
use reprise_core::{Name, Result};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{Admin, Read, Request};
use crate::problem::Reply;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_workflows))
        .routes(routes!(list_steps))
        .routes(routes!(show_workflow))
        .routes(routes!(roll_back))
        .routes(routes!(deprecate))
        .routes(routes!(undeprecate))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Only those whose name has this text in it, in any case.
    name: Option<String>,
    /// Only those of this component.
    component: Option<String>,
    deprecated: Option<bool>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Which {
    /// A number or a digest. The default is the current version.
    version: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RollBack {
    version: u32,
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
        let (space, Filter { name: part, component, deprecated }) = (catalog.space(&self.namespace)?, &self.params);
        let part = part.as_deref().unwrap_or_default().to_lowercase();
        let wanted = space.workflows.iter().filter(|(name, registered)| {
            is_of_kind(name)
                && lone_step(name).unwrap_or(name).to_lowercase().contains(&part)
                && component.as_deref().is_none_or(|component| component == registered.current.manifest.name.as_str())
                && deprecated.is_none_or(|deprecated| deprecated == registered.deprecated)
        });
        wanted.map(|(name, _)| space.view(name, None)).collect()
    }
}

/// List workflows, each in its current version
#[utoipa::path(get, path = "/v1/workflows", params(Filter), responses((status = 200, body = Workflows)))]
async fn list_workflows(request: Request<Read, Filter>) -> Reply<Workflows> {
    Ok(Json(Workflows { workflows: request.registered(|name| lone_step(name).is_none())? }))
}

/// List steps, each in its current version
#[utoipa::path(get, path = "/v1/steps", params(Filter), responses((status = 200, body = Steps)))]
async fn list_steps(request: Request<Read, Filter>) -> Reply<Steps> {
    Ok(Json(Steps { steps: request.registered(|name| lone_step(name).is_some())? }))
}

/// Show a workflow and its versions
#[utoipa::path(get, path = "/v1/workflows/{name}", params(Which), responses((status = 200, body = WorkflowView)))]
async fn show_workflow(request: Request<Read, Which>) -> Reply<WorkflowView> {
    let version = request.params.version.clone().map(NumberOrText::Text);
    Ok(Json(request.engine().catalog().space(&request.namespace)?.view(&request.name()?, version.as_ref())?))
}

/// Edits the workflow in the path, and replies with it.
async fn edit(request: &Request<Admin>, edit: impl FnOnce(Name) -> Edit) -> Reply<WorkflowView> {
    let (namespace, name) = (&request.namespace, request.name()?);
    let catalog = request.engine().edit(namespace, edit(name.clone()), request.client.name.clone()).await?;
    Ok(Json(catalog.space(namespace)?.view(&name, None)?))
}

/// Make another version the current one
#[utoipa::path(post, path = "/v1/workflows/{name}/rollback", request_body = RollBack,
    responses((status = 200, body = WorkflowView)))]
async fn roll_back(mut request: Request<Admin>) -> Reply<WorkflowView> {
    let RollBack { version } = request.options().await?;
    edit(&request, |workflow| Edit::RollBack { workflow, version }).await
}

/// Refuse new runs of a workflow, and let its open ones go on
#[utoipa::path(post, path = "/v1/workflows/{name}/deprecate", responses((status = 200, body = WorkflowView)))]
async fn deprecate(request: Request<Admin>) -> Reply<WorkflowView> {
    edit(&request, |workflow| Edit::Deprecate { workflow, deprecated: true }).await
}

/// Allow new runs of a workflow again
#[utoipa::path(post, path = "/v1/workflows/{name}/undeprecate", responses((status = 200, body = WorkflowView)))]
async fn undeprecate(request: Request<Admin>) -> Reply<WorkflowView> {
    edit(&request, |workflow| Edit::Deprecate { workflow, deprecated: false }).await
}
