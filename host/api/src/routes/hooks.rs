//! The routes that set up webhooks, and the one that providers call.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts;
use reprise_core::catalog::Edit;
use reprise_core::hook::{self, HookSettings, Scheme};
use reprise_core::inbound::InboundRequest;
use reprise_core::{Error, Name, Result, RunId, json, text};
use reprise_engine::{FoundHook, HookView, ResourceKey};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::paging::{NamePageParams, page_of};
use crate::access::Role;
use crate::app::{App, Routes};
use crate::extract::{Admin, Read, Request};
use crate::inbound::signature::{self, Claim};
use crate::inbound::{InboundBody, describe_request, hide_fault, hide_run, is_form, read_headers};
use crate::problem::{JsonResult, Problem};

pub(crate) const PATH: &str = "/v1/webhooks/{token}";

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_hooks))
        .routes(routes!(show_hook, set_hook, delete_hook))
        .routes(routes!(post_webhook))
}

#[derive(Serialize, ToSchema)]
struct Hooks {
    hooks: Vec<HookView>,
    /// Pass this as `after` to get the next page.
    next: Option<Name>,
}

/// The request is durable, or was a redelivery.
#[derive(Serialize, ToSchema)]
struct WebhookAccepted {
    /// The run that has the request.
    id: RunId,
}

/// A hook's URL may be all that it takes to start runs, which a reader must not do.
fn view_for<P>(request: &Request<Read, P>, key: &ResourceKey) -> Result<HookView> {
    let mut view = request.client().show_hook(key)?;
    if request.role == Role::Read {
        view.url = None;
    }
    Ok(view)
}

/// List hooks
#[utoipa::path(
    get,
    path = "/v1/hooks",
    params(NamePageParams),
    responses((status = 200, body = Hooks))
)]
async fn list_hooks(request: Request<Read, NamePageParams>) -> JsonResult<Hooks> {
    let catalog = request.engine().catalog();
    let names = catalog.namespace(&request.namespace)?.hooks.keys();
    let show = |key: ResourceKey| std::future::ready(view_for(&request, &key));
    let page = page_of(&request, names, show).await?;
    Ok(Json(Hooks {
        hooks: page.views,
        next: page.next,
    }))
}

/// Show a hook, without its secrets
#[utoipa::path(get, path = "/v1/hooks/{name}", responses((status = 200, body = HookView)))]
async fn show_hook(request: Request<Read>) -> JsonResult<HookView> {
    Ok(Json(view_for(&request, &request.resource_key()?)?))
}

/// Create or replace a hook. It keeps its URL
#[utoipa::path(
    put,
    path = "/v1/hooks/{name}",
    request_body = HookSettings,
    responses((status = 200, body = HookView))
)]
async fn set_hook(mut request: Request<Admin>) -> JsonResult<HookView> {
    let key = request.resource_key()?;
    let max_bytes = request.engine().limits().value_bytes;
    let body = request.bytes("value_bytes", max_bytes).await?;
    // The usual parser of options quotes a syntax error, which may be a secret.
    let settings: HookSettings =
        json::decode(&text::decode(&body)?).map_err(|error| error.about("the body"))?;
    signature::check_secrets(&settings)?;
    let by = request.sender_name();
    Ok(Json(request.client().set_hook(&key, settings, by).await?))
}

/// Delete a hook, and leave its runs
#[utoipa::path(delete, path = "/v1/hooks/{name}", responses((status = 204)))]
async fn delete_hook(mut request: Request<Admin>) -> Result<StatusCode, Problem> {
    request.no_options().await?;
    let edit = Edit::DeleteHook {
        name: request.name()?,
    };
    request
        .client()
        .edit_catalog(&request.namespace, edit, request.sender_name())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Start a hook's run, or send to it. It takes any content type
#[utoipa::path(
    post,
    path = PATH,
    request_body = reprise_core::Json,
    responses((status = 200, body = WebhookAccepted))
)]
async fn post_webhook(
    State(app): State<Arc<App>>,
    request: axum::extract::Request,
) -> JsonResult<WebhookAccepted> {
    let (parts, body) = request.into_parts();
    let (found, body) = admit(&app, &parts, body).await?;

    let mut request = describe_request(&parts, &body.bytes, app.engine.limits());
    let verify = found.hook.settings.verify;
    if verify.is_some() {
        let headers = &mut request.headers;
        headers.retain(|name, _| !signature::HEADERS.contains(&name.as_str()));
    }
    if verify == Some(Scheme::Github) && is_form(&parts.headers) {
        unwrap_github_form(&mut request);
    }
    let delivered = app.engine.client().deliver_to_hook(&found, &request).await;
    match delivered.map_err(hide_fault) {
        Ok(id) => Ok(Json(WebhookAccepted { id })),
        Err(error) if verify.is_none() => Err(hide_run(error).into()),
        Err(error) => Err(error.into()),
    }
}

/// Finds the hook, applies the limits, and reads the body.
async fn admit(app: &App, parts: &Parts, body: Body) -> Result<(FoundHook, InboundBody), Problem> {
    let limiter = &app.inbound.limiter;
    let token = parts.uri.path().strip_prefix(hook::PATH);
    let Some(found) = app.engine.client().find_hook(token.unwrap_or_default()) else {
        limiter.admit_junk()?;
        return Err(Error::not_found("no hook has this URL; ask for the current one").into());
    };
    let url = found.hook.token_digest();
    if found.hook.settings.verify.is_none() {
        limiter.admit(url.clone())?;
        return Ok((found, app.inbound.read_body(url, body).await?));
    }
    // Only a request that has proved itself uses the allowance of a hook that verifies.
    match read_signed_body(app, &found, parts, body).await {
        Ok(body) => {
            limiter.admit(url)?;
            Ok((found, body))
        }
        Err(problem) => {
            limiter.admit_junk()?;
            Err(problem)
        }
    }
}

async fn read_signed_body(
    app: &App,
    found: &FoundHook,
    parts: &Parts,
    body: Body,
) -> Result<InboundBody, Problem> {
    let settings = &found.hook.settings;
    let claim = Claim::read(settings, &read_headers(&parts.headers), app.engine.now())?;
    let url = found.hook.token_digest();
    let body = app.inbound.read_body(url, body).await?;
    if let Some(claim) = claim {
        claim.verify(&settings.secrets, &body.bytes)?;
    }
    Ok(body)
}

/// By default, GitHub sends a form whose one field has the JSON.
fn unwrap_github_form(request: &mut InboundRequest) {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Form {
        payload: String,
    }
    if let Ok(form) = request.payload.decode::<Form>()
        && let Ok(payload) = reprise_core::Json::parse(&form.payload)
    {
        request.payload = payload;
    }
}
