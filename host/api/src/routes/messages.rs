//! The routes for a run's channels, handlers, asks and attributes.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use reprise_core::command::Command;
use reprise_core::options::{CallOptions, IfExists, OnParentClose, SendOptions, StartOptions};
use reprise_core::view::RunView;
use reprise_core::{Duration, Error, Json, Name, Result, Seq, json};
use reprise_engine::{CallResult, Until};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::runs::{UntilParam, Wait, until};
use crate::Role;
use crate::app::Routes;
use crate::extract::{Operate, Read, Request};
use crate::params::{page_size, wait};
use crate::problem::{JsonResult, Problem};

const DEFAULT_CALL_WAIT: Duration = Duration::from_secs(30);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(send_message, list_messages, drop_message))
        .routes(routes!(call_handler))
        .routes(routes!(answer_ask))
        .routes(routes!(list_attributes))
        .routes(routes!(show_attribute))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct SendParams {
    /// The workflow to start if the run does not exist, or a JSON object of start options.
    create: Option<String>,
    /// That workflow's input, as JSON.
    create_input: Option<String>,
    /// What `create` does if the run exists.
    #[param(inline)]
    if_exists: Option<IfExists>,
    /// The longest time to delay the response.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
    /// What to wait for.
    #[param(inline)]
    until: Option<UntilParam>,
    /// For `until=changed`: the value of the run's `events` that you last saw.
    events: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct CallParams {
    /// The workflow to start if the run does not exist, or a JSON object of start options.
    create: Option<String>,
    /// That workflow's input, as JSON.
    create_input: Option<String>,
    /// What `create` does if the run exists.
    #[param(inline)]
    if_exists: Option<IfExists>,
    /// The call's name. The default is the handler's.
    #[param(value_type = Option<String>)]
    name: Option<Name>,
    /// A JSON object.
    metadata: Option<String>,
    /// The longest time to wait for an update's reply. The default is 30 s.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct DropParams {
    /// The `seq` of the event that added the message, which the run may have read already. The
    /// default is the first unread message.
    event: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Limit {
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
struct Accepted {
    /// Get the reply from `/updates/{name}`.
    name: Name,
}

#[derive(Serialize, ToSchema)]
struct Messages {
    /// The first `limit` messages, oldest first.
    messages: Vec<Json>,
    /// How many messages are unread.
    total: usize,
}

fn json_param(name: &str, text: &Option<String>) -> Result<Option<Json>> {
    let Some(text) = text else { return Ok(None) };
    let value = Json::parse_input(text).map_err(|error| error.about(name))?;
    Ok(Some(value))
}

/// Returns the options of the run to start if the run does not exist.
fn create(
    create: &Option<String>,
    input: &Option<String>,
    if_exists: Option<IfExists>,
) -> Result<Option<Box<StartOptions>>> {
    let input = json_param("create_input", input)?;
    let Some(create) = create else {
        if input.is_some() {
            return Err(Error::invalid("`create_input` needs `create`"));
        }
        if if_exists.is_some() {
            return Err(Error::invalid("`if_exists` needs `create`"));
        }
        return Ok(None);
    };
    let options = parse_create(create).map_err(|error| error.about("create"))?;
    Ok(Some(Box::new(StartOptions {
        input: input.unwrap_or(options.input),
        if_exists: if_exists.unwrap_or(options.if_exists),
        ..options
    })))
}

/// Parses either a workflow's name or a JSON object of start options.
fn parse_create(text: &str) -> Result<StartOptions> {
    if !text.trim_start().starts_with('{') {
        return Ok(StartOptions {
            workflow: Some(text.parse()?),
            ..StartOptions::default()
        });
    }
    let options: StartOptions = json::decode_input(text)?;
    if options.id.is_some() || options.on_parent_close != OnParentClose::default() {
        return Err(Error::invalid(
            "`id` and `on_parent_close` are for child runs; leave them out",
        ));
    }
    Ok(options)
}

/// Send a message to a run's channel
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/channels/{name}",
    params(SendParams),
    request_body = Json,
    responses((status = 200, body = RunView))
)]
async fn send_message(mut request: Request<Operate, SendParams>) -> JsonResult<RunView> {
    let params = &request.params;
    let options = SendOptions {
        create: create(&params.create, &params.create_input, params.if_exists)?,
    };
    let command = Command::Send {
        channel: request.name()?,
        message: request.value().await?,
        options,
    };
    let until = until(request.params.until, request.params.events)?;
    let envelope = request
        .envelope(command)?
        .waiting(until, wait(request.params.wait));
    Ok(axum::Json(
        request.client().submit_and_show(envelope).await?,
    ))
}

/// Show a channel's unread messages
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/channels/{name}",
    params(Limit),
    responses((status = 200, body = Messages))
)]
async fn list_messages(request: Request<Read, Limit>) -> JsonResult<Messages> {
    let channel = request.name()?;
    let limit = page_size(request.params.limit, 1000, 100_000)?;
    let key = request.run_key()?;
    let unread = request.client().messages(key, channel, limit).await?;
    Ok(axum::Json(Messages {
        messages: unread.messages,
        total: unread.total,
    }))
}

/// Drop a channel's first unread message
#[utoipa::path(
    delete,
    path = "/v1/runs/{id}/channels/{name}",
    params(DropParams),
    responses((status = 200, body = RunView))
)]
async fn drop_message(mut request: Request<Operate, DropParams>) -> JsonResult<RunView> {
    request.no_options().await?;
    let command = Command::DropMessage {
        channel: request.name()?,
        event: request.params.event.map(Seq::new),
    };
    let envelope = request
        .envelope(command)?
        .waiting(Until::Stopped, Duration::ZERO);
    Ok(axum::Json(
        request.client().submit_and_show(envelope).await?,
    ))
}

/// Call an update or a query
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/handlers/{name}",
    params(CallParams),
    request_body = Json,
    responses((status = 200, body = Json), (status = 202, body = Accepted))
)]
async fn call_handler(mut request: Request<Operate, CallParams>) -> Result<Response, Problem> {
    let input = request.value().await?;
    let params = &request.params;
    let options = CallOptions {
        create: create(&params.create, &params.create_input, params.if_exists)?,
        name: params.name.clone(),
        metadata: json_param("metadata", &params.metadata)?,
    };
    let envelope = request.envelope(Command::Call {
        handler: request.name()?,
        input,
        options,
    })?;
    let wait = wait(params.wait.or(Some(DEFAULT_CALL_WAIT)));
    match request.client().call(envelope, wait).await? {
        CallResult::Replied(reply) => Ok(axum::Json(reply?).into_response()),
        CallResult::Accepted(name) => {
            Ok((StatusCode::ACCEPTED, axum::Json(Accepted { name })).into_response())
        }
    }
}

/// Answer what a run has asked a person
#[utoipa::path(
    post,
    path = "/v1/runs/{id}/asks/{name}",
    params(Wait),
    request_body = Json,
    responses((status = 200, body = RunView))
)]
async fn answer_ask(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let command = Command::Answer {
        answer: request.value().await?,
        name: request.name()?,
        admin: request.role == Role::Admin,
    };
    request.command(command).await
}

/// Show a run's attributes
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/attributes",
    responses((status = 200, body = BTreeMap<String, Json>))
)]
async fn list_attributes(request: Request<Read>) -> JsonResult<BTreeMap<Name, Json>> {
    let key = request.run_key()?;
    Ok(axum::Json(request.client().attributes(key).await?))
}

/// Show one attribute
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/attributes/{key}",
    responses((status = 200, body = Json))
)]
async fn show_attribute(request: Request<Read>) -> JsonResult<Json> {
    let key = request.run_key()?;
    let name = request.segment("key")?;
    Ok(axum::Json(request.client().attribute(key, name).await?))
}
