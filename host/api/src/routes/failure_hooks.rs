//! The routes that choose which workflow starts when a run fails.

use std::collections::BTreeMap;

use axum::Json;
use reprise_core::Name;
use reprise_core::catalog::{Edit, FailureHooks};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Admin, Read, Request};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(
        list_failure_hooks,
        set_failure_hook,
        delete_failure_hook
    ))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Scope {
    /// The workflow whose setting to change. The default is the namespace's setting.
    #[param(value_type = Option<String>)]
    workflow: Option<Name>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FailureHookSetting {
    /// The workflow to start. With null, the workflow that the query names has no hook.
    // With this attribute the field is required, so an empty body cannot turn a hook off.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required = true)]
    hook: Option<Name>,
}

#[derive(Serialize, ToSchema)]
struct FailureHookList {
    /// The hook of each workflow that has no setting of its own.
    default: Option<Name>,
    /// The workflows that have a setting of their own. Null means no hook.
    #[schema(value_type = BTreeMap<String, Option<String>>)]
    workflows: BTreeMap<Name, Option<Name>>,
    /// What may not be as you meant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

fn list<R, P>(request: &Request<R, P>, warning: Option<String>) -> JsonResult<FailureHookList> {
    let catalog = request.engine().catalog();
    let FailureHooks { default, workflows } =
        catalog.namespace(&request.namespace)?.failure_hooks.clone();
    Ok(Json(FailureHookList {
        default,
        workflows,
        warnings: warning.into_iter().collect(),
    }))
}

/// List the failure hooks of a namespace and its workflows
#[utoipa::path(get, path = "/v1/failure-hooks", responses((status = 200, body = FailureHookList)))]
async fn list_failure_hooks(request: Request<Read>) -> JsonResult<FailureHookList> {
    list(&request, None)
}

/// Set the workflow that starts when a run fails or becomes resumable
#[utoipa::path(
    put,
    path = "/v1/failure-hooks",
    params(Scope),
    request_body = FailureHookSetting,
    responses((status = 200, body = FailureHookList))
)]
async fn set_failure_hook(mut request: Request<Admin, Scope>) -> JsonResult<FailureHookList> {
    let FailureHookSetting { hook } = request.options().await?;
    let workflow = request.params.workflow.clone();
    let warning = request
        .client()
        .set_failure_hook(&request.namespace, workflow, hook, request.sender_name())
        .await?;
    list(&request, warning)
}

/// Remove the failure hook of a namespace, or a workflow's own setting
#[utoipa::path(
    delete,
    path = "/v1/failure-hooks",
    params(Scope),
    responses((status = 200, body = FailureHookList))
)]
async fn delete_failure_hook(mut request: Request<Admin, Scope>) -> JsonResult<FailureHookList> {
    request.no_options().await?;
    let client = request.client();
    let workflow = request.params.workflow.clone();
    client.prepare_new_edit("failure hooks").await?;
    if let Some(workflow) = &workflow {
        let catalog = client.catalog();
        catalog.namespace(&request.namespace)?.workflow(workflow)?;
    }
    let edit = Edit::DeleteFailureHook { workflow };
    client
        .edit_catalog(&request.namespace, edit, request.sender_name())
        .await?;
    list(&request, None)
}
