//! The routes for many runs at once: lists, counts, open asks and bulk commands.

use axum::Json;
use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::command::Command;
use reprise_core::options::CancelOptions;
use reprise_core::view::{AskView, ListedRun};
use reprise_core::{Duration, Error, ErrorKind, Name, Namespace, Result, RunId, RunKey, Status};
use reprise_engine::{Client, Counts, Envelope, Filter, Page, Until};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Operate, Read, Request};
use crate::params::page_size;
use crate::problem::{JsonResult, Problem};

const RUNS_PER_BULK_PAGE: usize = 500;
const MAX_CONCURRENT_COMMANDS: usize = 128;
const MAX_CONCURRENT_LOADS: usize = 16;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_runs))
        .routes(routes!(count_runs))
        .routes(routes!(list_asks))
        .routes(routes!(bulk_runs))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct List {
    /// A comma-separated list of statuses.
    status: Option<String>,
    query: Option<String>,
    limit: Option<usize>,
    /// The `next` of the previous page.
    after: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Count {
    /// A comma-separated list of statuses.
    status: Option<String>,
    query: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Inbox {
    /// The maximum number of runs to read.
    limit: Option<usize>,
    after: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Bulk {
    /// A comma-separated list of statuses.
    status: Option<String>,
    query: Option<String>,
    after: Option<String>,
    /// Only report which runs would get the command.
    dry_run: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct Asks {
    asks: Vec<AskView>,
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct BulkPage {
    runs: Vec<BulkResult>,
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct BulkResult {
    id: RunId,
    /// Why the run refused the command.
    error: Option<String>,
}

fn filter(status: &Option<String>, query: &Option<String>) -> Result<Filter> {
    let statuses = status
        .iter()
        .flat_map(|list| list.split(','))
        .filter(|status| !status.trim().is_empty());
    let query = query.clone().filter(|query| !query.trim().is_empty());
    Ok(Filter {
        statuses: statuses.map(str::parse).collect::<Result<_>>()?,
        query,
    })
}

/// List runs, newest first
#[utoipa::path(get, path = "/v1/runs", params(List), responses((status = 200, body = Page)))]
async fn list_runs(request: Request<Read, List>) -> JsonResult<Page> {
    let params = &request.params;
    let filter = filter(&params.status, &params.query)?;
    let after = params.after.as_deref().filter(|after| !after.is_empty());
    let limit = page_size(params.limit, 50, 1000)?;
    let page = request
        .client()
        .list(&request.namespace, &filter, after, limit)
        .await?;
    Ok(Json(page))
}

/// Count runs by status
#[utoipa::path(get, path = "/v1/counts", params(Count), responses((status = 200, body = Counts)))]
async fn count_runs(request: Request<Read, Count>) -> JsonResult<Counts> {
    let filter = filter(&request.params.status, &request.params.query)?;
    let counts = request.client().count(&request.namespace, &filter).await?;
    Ok(Json(counts))
}

/// List what halted runs wait for people to answer
#[utoipa::path(get, path = "/v1/asks", params(Inbox), responses((status = 200, body = Asks)))]
async fn list_asks(request: Request<Read, Inbox>) -> JsonResult<Asks> {
    let client = request.client();
    let halted = Filter {
        statuses: vec![Status::Halted],
        query: None,
    };
    let after = request.params.after.as_deref();
    let limit = page_size(request.params.limit, 50, 1000)?;
    let page = client
        .list(&request.namespace, &halted, after, limit)
        .await?;
    let asks = stream::iter(page.runs)
        .map(|run| asks_of(client, &request.namespace, run))
        .buffered(MAX_CONCURRENT_LOADS)
        .try_concat()
        .await?;
    Ok(Json(Asks {
        asks,
        next: page.next,
    }))
}

async fn asks_of(client: &Client, namespace: &Namespace, run: ListedRun) -> Result<Vec<AskView>> {
    let key = RunKey {
        namespace: namespace.clone(),
        id: run.id,
    };
    match client.show(&key, Until::Durable, Duration::ZERO).await {
        Ok(run) => Ok(run.asks),
        Err(error) if error.kind == ErrorKind::NotFound => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

/// Cancel, resume or delete one page of the runs that match
///
/// `action` is `cancel`, `resume` or `delete`. The body is for `cancel`.
#[utoipa::path(
    post,
    path = "/v1/bulk/{action}",
    params(Bulk),
    request_body = CancelOptions,
    responses((status = 200, body = BulkPage))
)]
async fn bulk_runs(mut request: Request<Operate, Bulk>) -> JsonResult<BulkPage> {
    let action: Name = request.segment("action")?;
    let BulkAction {
        command,
        default_statuses,
    } = BulkAction::read(&action, &mut request).await?;
    request.no_options().await?;
    let mut filter = filter(&request.params.status, &request.params.query)?;
    if filter.statuses.is_empty() {
        if filter.query.is_none() {
            let message = format!("say which runs to {action}, with `status` or `query`");
            return Err(Error::invalid(message).into());
        }
        filter.statuses = default_statuses;
    }
    let after = request.params.after.as_deref();
    let page = request
        .client()
        .list(&request.namespace, &filter, after, RUNS_PER_BULK_PAGE)
        .await?;
    let runs = stream::iter(page.runs)
        .map(|run| send_bulk_command(&request, &command, run.id))
        .buffered(MAX_CONCURRENT_COMMANDS)
        .try_collect()
        .await?;
    Ok(Json(BulkPage {
        runs,
        next: page.next,
    }))
}

struct BulkAction {
    command: Command,
    /// The statuses in which a run accepts the command.
    default_statuses: Vec<Status>,
}

impl BulkAction {
    async fn read(name: &str, request: &mut Request<Operate, Bulk>) -> Result<Self, Problem> {
        use Status::{Canceled, Failed, Halted, Pending, Resumable, Running, Successful};
        match name {
            "cancel" => Ok(Self {
                command: Command::Cancel(request.options().await?),
                default_statuses: vec![Pending, Running, Halted, Resumable],
            }),
            "resume" => Ok(Self {
                command: Command::Resume,
                default_statuses: vec![Resumable, Failed, Canceled],
            }),
            "delete" => Ok(Self {
                command: Command::Delete,
                default_statuses: vec![Successful, Failed, Canceled],
            }),
            _ => {
                let message =
                    format!("there is no bulk `{name}`; choose from cancel, resume and delete");
                Err(Error::not_found(message).into())
            }
        }
    }
}

/// A run's refusal is part of the result. A fault of the host fails the whole request.
async fn send_bulk_command(
    request: &Request<Operate, Bulk>,
    command: &Command,
    id: RunId,
) -> Result<BulkResult> {
    if request.params.dry_run == Some(true) {
        return Ok(BulkResult { id, error: None });
    }
    let key = RunKey {
        namespace: request.namespace.clone(),
        id: id.clone(),
    };
    let envelope = Envelope::new(key, command.clone()).from(request.sender.clone());
    match request.client().submit(envelope).await {
        Ok(_) => Ok(BulkResult { id, error: None }),
        Err(error) if error.is_host_fault() => Err(error),
        Err(error) => Ok(BulkResult {
            id,
            error: Some(error.message),
        }),
    }
}
