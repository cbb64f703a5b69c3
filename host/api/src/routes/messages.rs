//! Talking to a run: channels, handlers, asks and attributes.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use reprise_core::command::Command;
use reprise_core::hint::suggest;
use reprise_core::options::{CallOptions, SendOptions, StartOptions};
use reprise_core::view::RunView;
use reprise_core::{Duration, Error, Json, Name, Result};
use reprise_engine::CallResult;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::runs::{Moment, Wait, until};
use crate::Role;
use crate::extract::{Operate, Read, Request, limit, wait};
use crate::problem::{Problem, Reply};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(send_message, list_messages))
        .routes(routes!(call_handler))
        .routes(routes!(answer_ask))
        .routes(routes!(list_attributes))
        .routes(routes!(show_attribute))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct SendParams {
    /// The workflow to start if the run does not exist.
    #[param(value_type = Option<String>)]
    create: Option<Name>,
    /// Its input, as JSON.
    create_input: Option<String>,
    /// The longest to hold the reply.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
    /// What to wait for.
    #[param(inline)]
    until: Option<Moment>,
    /// With `until=changed`: the run's `events` when it was last seen.
    events: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct CallParams {
    /// The workflow to start if the run does not exist.
    #[param(value_type = Option<String>)]
    create: Option<Name>,
    /// Its input, as JSON.
    create_input: Option<String>,
    /// The call's name. The default is the handler's.
    #[param(value_type = Option<String>)]
    name: Option<Name>,
    /// A JSON object.
    metadata: Option<String>,
    /// The longest to wait for an update's reply. The default is 30 s.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Limit {
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
struct Accepted {
    /// Collect the reply at `/updates/{name}`.
    name: Name,
}

#[derive(Serialize, ToSchema)]
struct Messages {
    /// The first `limit`, oldest first.
    messages: Vec<Json>,
    /// How many are unread.
    total: usize,
}

fn json_param(name: &str, text: &Option<String>) -> Result<Option<Json>> {
    text.as_deref()
        .map(Json::parse)
        .transpose()
        .map_err(|error| error.about(name))
}

fn create(workflow: &Option<Name>, input: &Option<String>) -> Result<Option<Box<StartOptions>>> {
    match (workflow.clone(), json_param("create_input", input)?) {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(Error::invalid("`create_input` needs `create`")),
        (workflow, input) => Ok(Some(Box::new(StartOptions {
            workflow,
            input: input.unwrap_or_default(),
            ..StartOptions::default()
        }))),
    }
}

/// Send a message to a run's channel
#[utoipa::path(post, path = "/v1/runs/{id}/channels/{name}", params(SendParams), request_body = Json,
    responses((status = 200, body = RunView)))]
async fn send_message(mut request: Request<Operate, SendParams>) -> Reply<RunView> {
    let options = SendOptions {
        create: create(&request.params.create, &request.params.create_input)?,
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
        request.engine().client().submit_and_show(envelope).await?,
    ))
}

/// Show a channel's unread messages
#[utoipa::path(get, path = "/v1/runs/{id}/channels/{name}", params(Limit), responses((status = 200, body = Messages)))]
async fn list_messages(request: Request<Read, Limit>) -> Reply<Messages> {
    let (channel, limit) = (request.name()?, limit(request.params.limit, 1000, 100_000)?);
    let run = request.engine().client().load(&request.key()?).await?;
    let messages = run.messages(&channel).take(limit).cloned().collect();
    Ok(axum::Json(Messages {
        messages,
        total: run.channel_length(&channel),
    }))
}

/// Call an update or a query
#[utoipa::path(post, path = "/v1/runs/{id}/handlers/{name}", params(CallParams), request_body = Json,
    responses((status = 200, body = Json), (status = 202, body = Accepted)))]
async fn call_handler(mut request: Request<Operate, CallParams>) -> Result<Response, Problem> {
    let input = request.value().await?;
    let params = &request.params;
    let options = CallOptions {
        create: create(&params.create, &params.create_input)?,
        name: params.name.clone(),
        metadata: json_param("metadata", &params.metadata)?,
    };
    let envelope = request.envelope(Command::Call {
        handler: request.name()?,
        input,
        options,
    })?;
    Ok(
        match request
            .engine()
            .client()
            .call(
                envelope,
                wait(params.wait.or(Some(Duration::from_secs(30)))),
            )
            .await?
        {
            CallResult::Replied(reply) => axum::Json(reply?).into_response(),
            CallResult::Accepted(name) => {
                (StatusCode::ACCEPTED, axum::Json(Accepted { name })).into_response()
            }
        },
    )
}

/// Answer what a run has asked a person
#[utoipa::path(post, path = "/v1/runs/{id}/asks/{name}", params(Wait), request_body = Json,
    responses((status = 200, body = RunView)))]
async fn answer_ask(mut request: Request<Operate, Wait>) -> Reply<RunView> {
    let answer = request.value().await?;
    let (name, admin) = (request.name()?, request.role == Role::Admin);
    request
        .command(Command::Answer {
            name,
            answer,
            admin,
        })
        .await
}

/// Show a run's attributes
#[utoipa::path(get, path = "/v1/runs/{id}/attributes", responses((status = 200, body = BTreeMap<String, Json>)))]
async fn list_attributes(request: Request<Read>) -> Reply<BTreeMap<Name, Json>> {
    Ok(axum::Json(
        request
            .engine()
            .client()
            .load(&request.key()?)
            .await?
            .attributes()
            .clone(),
    ))
}

/// Show one attribute
#[utoipa::path(get, path = "/v1/runs/{id}/attributes/{key}", responses((status = 200, body = Json)))]
async fn show_attribute(request: Request<Read>) -> Reply<Json> {
    let (run, name) = (
        request.engine().client().load(&request.key()?).await?,
        request.segment::<Name>("key")?,
    );
    let hint = || suggest(&name, run.attributes().keys().map(Name::as_str));
    let unknown = || {
        Error::not_found(format!(
            "run `{}` has no attribute `{name}`; {}",
            run.key().id,
            hint()
        ))
    };
    Ok(axum::Json(
        run.attributes().get(&name).cloned().ok_or_else(unknown)?,
    ))
}
