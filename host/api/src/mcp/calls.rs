//! Calls a tool: starts, shows or cancels a run.

use axum::http::StatusCode;
use reprise_core::catalog::McpToolSettings;
use reprise_core::command::Command;
use reprise_core::options::{CancelOptions, StartOptions};
use reprise_core::view::RunView;
use reprise_core::{Duration, Error, ErrorKind, Json, Name, Result, RunId, RunKey, Status, reason};
use reprise_engine::{ClientInfo, Envelope, Until, unquote_key};
use serde::{Deserialize, Serialize};

use super::protocol::{Params, RpcError};
use super::results::ToolResult;
use super::tools::Declaration;
use crate::Role;
use crate::extract::{Read, Request};
use crate::params::wait;
use crate::problem::Problem;

/// How long `cancel_run` waits for the run to close. A run that compensates may take longer.
const CANCEL_WAIT: Duration = Duration::from_secs(5);

/// The metadata of a tool's run. The built-in tools reach only runs that have it.
#[derive(Serialize, Deserialize)]
struct ToolMetadata {
    mcp_tool: Name,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct GetRun {
    run_id: RunId,
    wait_seconds: Option<Duration>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CancelRun {
    run_id: RunId,
    reason: Option<String>,
}

/// The outer error is for the HTTP client, and the inner one for the MCP client. Whatever the model
/// can correct is a result.
pub async fn call(
    request: &Request<Read>,
    params: &Params,
) -> Result<Result<Json, RpcError>, Problem> {
    let name = params.name.as_deref().unwrap_or_default();
    if name != McpToolSettings::GET_RUN && !request.role.includes(Role::Operate) {
        let token = request.sender_name().unwrap_or_default();
        let detail = format!(r#"the token `{token}` lacks the role "operate"; use another"#);
        return Err(Problem::new(StatusCode::FORBIDDEN, detail));
    }
    let arguments = match &params.arguments {
        Some(arguments) => arguments.clone(),
        None => Json::parse("{}")?,
    };
    if !arguments.is_object() {
        let message = "`arguments` must be an object";
        return Ok(Err(RpcError::invalid_params(message.into())));
    }

    let result = match name {
        McpToolSettings::GET_RUN => get_run(request, &arguments).await,
        McpToolSettings::CANCEL_RUN => cancel_run(request, &arguments).await,
        _ => match find_tool(request, name).await {
            Ok((name, tool)) => start_run(request, &name, &tool, &arguments).await,
            Err(error) if error.is_host_fault() => Err(error),
            Err(error) => return Ok(Err(RpcError::invalid_params(error.message))),
        },
    };
    let result = result.unwrap_or_else(|error| ToolResult::error(error.message));
    Ok(Ok(Json::of(&result)))
}

async fn find_tool(request: &Request<Read>, name: &str) -> Result<(Name, McpToolSettings)> {
    let name: Name = name.parse()?;
    let find = || -> Result<McpToolSettings> {
        let catalog = request.engine().catalog();
        let namespace = catalog.namespace(&request.namespace)?;
        namespace.mcp_tool(&name).cloned()
    };
    // Another daemon may have listed the tool before this one has heard of it.
    if find().is_err() {
        request.client().refresh_catalog().await?;
    }
    let tool = find()?;
    Ok((name, tool))
}

async fn start_run(
    request: &Request<Read>,
    name: &Name,
    tool: &McpToolSettings,
    arguments: &Json,
) -> Result<ToolResult> {
    let catalog = request.engine().catalog();
    let catalog = catalog.namespace(&request.namespace)?;
    let declared = Declaration::read(request.engine(), catalog, &tool.workflow).await?;
    let arguments = declared.input.read_arguments(arguments)?;
    let metadata = ToolMetadata {
        mcp_tool: name.clone(),
    };
    let options = StartOptions {
        workflow: Some(tool.workflow.clone()),
        input: arguments.input,
        metadata: Some(Json::of(&metadata)),
        ..StartOptions::default()
    };
    let idempotency_key = idempotency_key(request, arguments.idempotency_key);
    // Models choose keys such as `1`, so a key counts only together with its token's name.
    let source = Json::of(&("mcp", request.sender_name(), &idempotency_key));
    let key = run_key(request, RunId::derived(name, source.as_str()));
    let sender = ClientInfo {
        idempotency_key: Some("mcp".into()),
        ..request.sender.clone()
    };
    let start = Envelope::new(key.clone(), Command::Start(Box::new(options)))
        .from(sender)
        .waiting(Until::Stopped, Duration::ZERO);
    let started = request.client().submit_and_show(start).await;
    let run = started.map_err(|error| explain_failed_start(error, &key.id, &idempotency_key))?;
    let wait = tool.wait.unwrap_or(McpToolSettings::DEFAULT_WAIT);
    Ok(ToolResult::of_run(wait_for(request, run, wait).await))
}

/// A call that has no key gets one, so that it can be repeated if its outcome is unknown.
fn idempotency_key(request: &Request<Read>, argument: Option<String>) -> String {
    let header = request.sender.idempotency_key.clone();
    let header = header.map(|text| unquote_key(&text).unwrap_or(text));
    let given = argument.or(header);
    given.unwrap_or_else(|| format!("{:032x}", request.engine().random::<u128>()))
}

fn explain_failed_start(error: Error, id: &RunId, idempotency_key: &str) -> Error {
    let cause = error.reason.as_ref().map(|reason| reason.name.as_str());
    if matches!(cause, Some(reason::KEY_REUSED | reason::RUN_EXISTS)) {
        return Error::conflict(format!(
            "this idempotency key started run `{id}` with other arguments; use a new key"
        ));
    }
    if cause == Some(reason::RUN_NOT_FOUND) {
        return Error::conflict(format!(
            "this idempotency key has already started run `{id}`, which has since been deleted"
        ));
    }
    if error.kind == ErrorKind::Unavailable {
        return Error::unavailable(format!(
            "run `{id}` may have started, so repeat the call only with `_idempotency_key` set to \
             {}: {error}",
            Json::of(&idempotency_key)
        ));
    }
    error
}

async fn get_run(request: &Request<Read>, arguments: &Json) -> Result<ToolResult> {
    let GetRun {
        run_id,
        wait_seconds,
    } = arguments.decode()?;
    let run = find_run(request, run_id).await?;
    let wait = wait(wait_seconds.or(Some(McpToolSettings::DEFAULT_WAIT)));
    Ok(ToolResult::of_run(wait_for(request, run, wait).await))
}

async fn cancel_run(request: &Request<Read>, arguments: &Json) -> Result<ToolResult> {
    let CancelRun { run_id, reason } = arguments.decode()?;
    let mut run = find_run(request, run_id).await?;
    // A model that repeats its call must not interrupt the run's compensation.
    if !run.canceling {
        let options = CancelOptions {
            reason,
            ..CancelOptions::default()
        };
        // Calls that have seen the same run share this key, so only one of them cancels it.
        let sender = ClientInfo {
            idempotency_key: Some(format!(
                "mcp-cancel-{}-{}",
                run.stats.create_time, run.events
            )),
            ..request.sender.clone()
        };
        let cancel = Envelope::new(run_key(request, run.id.clone()), Command::Cancel(options))
            .from(sender)
            .waiting(Until::Closed, CANCEL_WAIT);
        run = match request.client().submit_and_show(cancel).await {
            Err(error)
                if error
                    .reason
                    .as_ref()
                    .is_some_and(|it| it.name == reason::KEY_REUSED) =>
            {
                find_run(request, run.id).await?
            }
            canceled => canceled?,
        };
    }
    // The result's status says how the run ended. The cancel itself has not failed.
    let mut result = ToolResult::of_run(run);
    result.is_error = false;
    Ok(result)
}

fn run_key(request: &Request<Read>, id: RunId) -> RunKey {
    RunKey {
        namespace: request.namespace.clone(),
        id,
    }
}

/// Finds a run that a tool has started. Any other run looks as if it did not exist.
async fn find_run(request: &Request<Read>, id: RunId) -> Result<RunView> {
    let key = run_key(request, id);
    let is_of_tool = |run: &RunView| {
        let metadata = run.user_metadata.as_ref();
        metadata.is_some_and(|metadata| metadata.decode::<ToolMetadata>().is_ok())
    };
    let client = request.client();
    match client.show(&key, Until::Stopped, Duration::ZERO).await {
        Ok(run) if is_of_tool(&run) => Ok(run),
        Err(error) if error.kind != ErrorKind::NotFound => Err(error),
        Ok(_) | Err(_) => Err(Error::not_found(format!(
            "no tool has a run `{}`; use the `run_id` that a tool has returned",
            key.id
        ))),
    }
}

/// If the wait fails, this returns the run as it was, so that the caller still has its id.
async fn wait_for(request: &Request<Read>, run: RunView, wait: Duration) -> RunView {
    if !matches!(run.status, Status::Pending | Status::Running) || wait == Duration::ZERO {
        return run;
    }
    let key = run_key(request, run.id.clone());
    let later = request.client().show(&key, Until::Stopped, wait).await;
    later.unwrap_or(run)
}
