//! The route that deploys a component.

use axum::Json;
use reprise_core::{Error, Result};
use reprise_engine::{DeployMode, Deployed};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Admin, Request};
use crate::problem::JsonResult;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(deploy))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Deploy {
    /// Take over workflows that belong to another component.
    replace: bool,
    /// Store the component for pinned runs, and change no workflow's version.
    upload_only: bool,
    /// Only report what would change, and which open runs would not replay.
    check: bool,
}

impl Deploy {
    fn mode(&self) -> Result<DeployMode> {
        if self.upload_only && (self.check || self.replace) {
            Err(Error::invalid(
                "`upload_only` goes with neither `check` nor `replace`",
            ))
        } else if self.upload_only {
            Ok(DeployMode::UploadOnly)
        } else if self.check {
            Ok(DeployMode::Check)
        } else {
            Ok(DeployMode::Deploy {
                replace: self.replace,
            })
        }
    }
}

/// Deploy a component
#[utoipa::path(
    post,
    path = "/v1/components",
    params(Deploy),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 200, body = Deployed))
)]
async fn deploy(mut request: Request<Admin, Deploy>) -> JsonResult<Deployed> {
    let mode = request.params.mode()?;
    let max_bytes = request.engine().limits().component_bytes;
    let file = request.bytes("component_bytes", max_bytes).await?;
    let by = request.sender_name();
    let deployed = request
        .engine()
        .deploy(&request.namespace, file, mode, by)
        .await?;
    Ok(Json(deployed))
}
