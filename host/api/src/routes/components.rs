//! Deploying components.

use axum::Json;
use reprise_core::Error;
use reprise_engine::{DeployMode, Deployed};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{Admin, Request};
use crate::problem::Reply;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(deploy))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Deploy {
    /// Take over workflows that belong to another component.
    replace: bool,
    /// Store it for pinned runs, and change no workflow's version.
    upload_only: bool,
    /// Only say what would change, and which open runs would not replay.
    check: bool,
}

/// Deploy a component
#[utoipa::path(post, path = "/v1/components", params(Deploy), request_body(content_type = "application/octet-stream"),
    responses((status = 200, body = Deployed)))]
async fn deploy(mut request: Request<Admin, Deploy>) -> Reply<Deployed> {
    let mode = match request.params {
        Deploy {
            upload_only: true,
            check: false,
            replace: false,
        } => DeployMode::UploadOnly,
        Deploy {
            upload_only: true, ..
        } => {
            return Err(
                Error::invalid("`upload_only` goes with neither `check` nor `replace`").into(),
            );
        }
        Deploy { check: true, .. } => DeployMode::Check,
        Deploy { replace, .. } => DeployMode::Deploy { replace },
    };
    let file = request
        .bytes("component_bytes", request.engine().limits().component_bytes)
        .await?;
    Ok(Json(
        request
            .engine()
            .deploy(&request.namespace, file, mode, request.client.name.clone())
            .await?,
    ))
}
