//! The routes for namespaces, and for the namespaces that a token may use.

use axum::Json;
use reprise_core::Namespace;
use reprise_core::catalog::{Edit, NamespaceCatalog, NamespaceSettings};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::Role;
use crate::app::Routes;
use crate::extract::{Admin, Caller, Read, Request};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(whoami))
        .routes(routes!(list_namespaces))
        .routes(routes!(show_namespace, set_namespace))
}

#[derive(Serialize, ToSchema)]
struct Identity {
    name: String,
    role: Role,
    /// The existing namespaces that the token is valid for.
    namespaces: Vec<Namespace>,
    /// The groups of an OIDC token, to which asks can be assigned.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    groups: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Namespaces {
    namespaces: Vec<NamespaceView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Namespace)]
struct NamespaceView {
    name: Namespace,
    settings: NamespaceSettings,
}

impl NamespaceView {
    fn new(name: &Namespace, namespace_catalog: &NamespaceCatalog) -> Self {
        Self {
            name: name.clone(),
            settings: namespace_catalog.settings.clone(),
        }
    }
}

impl Caller {
    fn namespaces(&self) -> Vec<NamespaceView> {
        let catalog = self.app.engine.catalog();
        let covered = catalog
            .namespaces
            .iter()
            .filter(|(name, _)| self.token.covers(name));
        covered
            .map(|(name, namespace_catalog)| NamespaceView::new(name, namespace_catalog))
            .collect()
    }
}

/// Say whose token this is, and what it is valid for
#[utoipa::path(get, path = "/v1/whoami", responses((status = 200, body = Identity)))]
async fn whoami(caller: Caller) -> Json<Identity> {
    let namespaces = caller
        .namespaces()
        .into_iter()
        .map(|namespace| namespace.name)
        .collect();
    Json(Identity {
        name: caller.token.name,
        role: caller.token.role,
        namespaces,
        groups: caller.token.groups,
    })
}

/// List the namespaces that the token is valid for
#[utoipa::path(get, path = "/v1/namespaces", responses((status = 200, body = Namespaces)))]
async fn list_namespaces(caller: Caller) -> JsonResult<Namespaces> {
    caller.token.check(Role::Read, None)?;
    Ok(Json(Namespaces {
        namespaces: caller.namespaces(),
    }))
}

/// Show a namespace
#[utoipa::path(
    get,
    path = "/v1/namespaces/{namespace}",
    responses((status = 200, body = NamespaceView))
)]
async fn show_namespace(request: Request<Read>) -> JsonResult<NamespaceView> {
    let catalog = request.engine().catalog();
    let namespace = &request.namespace;
    Ok(Json(NamespaceView::new(
        namespace,
        catalog.namespace(namespace)?,
    )))
}

/// Create a namespace, or replace its settings
#[utoipa::path(
    put,
    path = "/v1/namespaces/{namespace}",
    request_body = NamespaceSettings,
    responses((status = 200, body = NamespaceView))
)]
async fn set_namespace(mut request: Request<Admin>) -> JsonResult<NamespaceView> {
    let settings: NamespaceSettings = request.options().await?;
    settings.check()?;
    let namespace = &request.namespace;
    let edit = Edit::SetNamespace(settings);
    let catalog = request
        .client()
        .edit_catalog(namespace, edit, request.sender_name())
        .await?;
    Ok(Json(NamespaceView::new(
        namespace,
        catalog.namespace(namespace)?,
    )))
}
