//! Many runs at once: lists, counts, the inbox, and commands to all that match.

use axum::Json;
use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::command::Command;
use reprise_core::options::CancelOptions;
use reprise_core::view::{AskView, ListedRun};
use reprise_core::{Error, ErrorKind, Name, Result, RunId, RunKey, Status};
use reprise_engine::{ClientInfo, Counts, Envelope, Filter, Page};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{Operate, Read, Request, limit};
use crate::problem::Reply;

const BULK_PAGE: usize = 500;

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
    /// Statuses, with commas between them.
    status: Option<String>,
    query: Option<String>,
    limit: Option<usize>,
    /// The `next` of the page before.
    after: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Count {
    /// Statuses, with commas between them.
    status: Option<String>,
    query: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Inbox {
    /// The most runs to look at.
    limit: Option<usize>,
    after: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Bulk {
    /// Statuses, with commas between them.
    status: Option<String>,
    query: Option<String>,
    after: Option<String>,
    /// Only say which runs it would reach.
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
    /// Why the run refused.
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
async fn list_runs(request: Request<Read, List>) -> Reply<Page> {
    let List {
        status,
        query,
        limit: asked,
        after,
    } = &request.params;
    let after = after.as_deref().filter(|after| !after.is_empty());
    Ok(Json(
        request
            .engine()
            .client()
            .list(
                &request.namespace,
                &filter(status, query)?,
                after,
                limit(*asked, 50, 1000)?,
            )
            .await?,
    ))
}

/// Count runs by status
#[utoipa::path(get, path = "/v1/counts", params(Count), responses((status = 200, body = Counts)))]
async fn count_runs(request: Request<Read, Count>) -> Reply<Counts> {
    Ok(Json(
        request
            .engine()
            .client()
            .count(
                &request.namespace,
                &filter(&request.params.status, &request.params.query)?,
            )
            .await?,
    ))
}

/// List what halted runs wait for people to answer
#[utoipa::path(get, path = "/v1/asks", params(Inbox), responses((status = 200, body = Asks)))]
async fn list_asks(request: Request<Read, Inbox>) -> Reply<Asks> {
    let (engine, namespace) = (request.engine(), &request.namespace);
    let halted = Filter {
        statuses: vec![Status::Halted],
        query: None,
    };
    let page = engine
        .client()
        .list(
            namespace,
            &halted,
            request.params.after.as_deref(),
            limit(request.params.limit, 50, 1000)?,
        )
        .await?;
    let asks_of = |run: ListedRun| async move {
        match engine
            .client()
            .load(&RunKey {
                namespace: namespace.clone(),
                id: run.id,
            })
            .await
        {
            Err(error) if error.kind == ErrorKind::NotFound => Ok(Vec::new()),
            loaded => loaded.map(|run| engine.client().view(&run).asks),
        }
    };
    Ok(Json(Asks {
        asks: stream::iter(page.runs)
            .map(asks_of)
            .buffered(16)
            .try_concat()
            .await?,
        next: page.next,
    }))
}

/// Cancel, resume or delete one page of the runs that match
///
/// `action` is `cancel`, `resume` or `delete`. The body is for `cancel`.
#[utoipa::path(post, path = "/v1/bulk/{action}", params(Bulk), request_body = CancelOptions,
    responses((status = 200, body = BulkPage)))]
async fn bulk_runs(mut request: Request<Operate, Bulk>) -> Reply<BulkPage> {
    use Status::{Canceled, Failed, Halted, Pending, Resumable, Running, Successful};
    let verb: Name = request.segment("action")?;
    let (command, applies_to): (_, &[Status]) = match verb.as_str() {
        "cancel" => (
            Command::Cancel(request.options().await?),
            &[Pending, Running, Halted, Resumable],
        ),
        "resume" => (Command::Resume, &[Resumable, Failed, Canceled]),
        "delete" => (Command::Delete, &[Successful, Failed, Canceled]),
        _ => {
            return Err(Error::not_found(format!(
                "there is no bulk `{verb}`; choose from cancel, resume and delete"
            ))
            .into());
        }
    };
    request.no_options().await?;
    let Bulk {
        status,
        query,
        after,
        dry_run,
    } = &request.params;
    let mut filter = filter(status, query)?;
    if filter.statuses.is_empty() {
        if filter.query.is_none() {
            return Err(Error::invalid(format!(
                "say which runs to {verb}, with `status` or `query`"
            ))
            .into());
        }
        filter.statuses = applies_to.to_vec();
    }
    let page = request
        .engine()
        .client()
        .list(&request.namespace, &filter, after.as_deref(), BULK_PAGE)
        .await?;
    let (request, command) = (&request, &command);
    let act = |ListedRun { id, .. }| async move {
        let key = RunKey {
            namespace: request.namespace.clone(),
            id: id.clone(),
        };
        let client: ClientInfo = request.client.clone();
        let done = match dry_run {
            Some(true) => Ok(()),
            _ => request
                .engine()
                .client()
                .submit(Envelope::new(key, command.clone()).from(client))
                .await
                .map(drop),
        };
        match done {
            Err(error) if error.is_host_fault() => Err(error),
            done => Ok(BulkResult {
                id,
                error: done.err().map(|error| error.message),
            }),
        }
    };
    Ok(Json(BulkPage {
        runs: stream::iter(page.runs)
            .map(act)
            .buffered(128)
            .try_collect()
            .await?,
        next: page.next,
    }))
}
