//! Graphs and timelines.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use reprise_core::options::NumberOrText;
use reprise_core::spans::Span;
use reprise_core::{Error, Name, Result, RunKey};
use reprise_engine::Engine;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{Read, Request};
use crate::graph::{Direction, Graph};
use crate::problem::{Problem, Reply};
use crate::timeline;

/// A picture shows only the first this many spans of a run.
const MOST_SPANS: usize = 50_000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(draw_run))
        .routes(routes!(draw_workflow))
        .routes(routes!(show_timeline))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct RunGraph {
    #[param(inline)]
    direction: Option<Direction>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct WorkflowGraph {
    #[param(inline)]
    direction: Option<Direction>,
    /// A version's number or digest. The default is the current one.
    version: Option<String>,
}

async fn first_spans(engine: &Engine, key: &RunKey) -> Result<Vec<Span>> {
    let mut room = 0..MOST_SPANS;
    engine.client().spans(key, |_| room.next().is_some()).await
}

async fn draw(
    graph: Graph,
    format: &str,
    direction: Option<Direction>,
) -> Result<Response, Problem> {
    let direction = direction.unwrap_or_default();
    let (media_type, text) = match format {
        "svg" => {
            let drawn = tokio::task::spawn_blocking(move || graph.svg(direction)).await;
            (
                "image/svg+xml",
                drawn.map_err(|_| {
                    Error::invalid("this graph cannot be laid out; ask for graph.dot")
                })?,
            )
        }
        "dot" => ("text/vnd.graphviz; charset=utf-8", graph.dot(direction)),
        "mmd" => ("text/plain; charset=utf-8", graph.mermaid(direction)),
        _ => {
            return Err(Error::not_found(format!(
                "there is no graph.{format}; choose from svg, dot and mmd"
            ))
            .into());
        }
    };
    let policy = (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'unsafe-inline'",
    );
    Ok(([(header::CONTENT_TYPE, media_type), policy], text).into_response())
}

/// Draw the path that a run has taken
///
/// `format` is `svg`, `dot` or `mmd` (Mermaid).
#[utoipa::path(get, path = "/v1/runs/{id}/graph.{format}", params(RunGraph), responses((status = 200, body = String)))]
async fn draw_run(request: Request<Read, RunGraph>) -> Result<Response, Problem> {
    let (engine, key) = (request.engine(), request.key()?);
    let (run, spans, catalog) = (
        engine.client().load(&key).await?,
        first_spans(engine, &key).await?,
        engine.catalog(),
    );
    let workflow = catalog
        .namespace(&key.namespace)?
        .file(run.version())?
        .manifest
        .workflow(&run.start().workflow)?;
    let mut graph = Graph::of_run(&key.id, workflow, &spans);
    if spans.len() == MOST_SPANS {
        graph.cut_short();
    }
    draw(
        graph,
        &request.segment::<Name>("format")?,
        request.params.direction,
    )
    .await
}

/// Draw a workflow's states and edges
///
/// `format` is `svg`, `dot` or `mmd` (Mermaid).
#[utoipa::path(get, path = "/v1/workflows/{name}/graph.{format}", params(WorkflowGraph),
    responses((status = 200, body = String)))]
async fn draw_workflow(request: Request<Read, WorkflowGraph>) -> Result<Response, Problem> {
    let (catalog, name) = (request.engine().catalog(), request.name()?);
    let version = request.params.version.clone().map(NumberOrText::Text);
    let workflow = catalog
        .namespace(&request.namespace)?
        .version(&name, version.as_ref())?
        .manifest
        .workflow(&name)?;
    draw(
        Graph::of_workflow(workflow),
        &request.segment::<Name>("format")?,
        request.params.direction,
    )
    .await
}

/// Show a run as Chrome trace JSON
#[utoipa::path(get, path = "/v1/runs/{id}/timeline", responses((status = 200, body = Object)))]
async fn show_timeline(request: Request<Read>) -> Reply<serde_json::Value> {
    let spans = first_spans(request.engine(), &request.key()?).await?;
    Ok(axum::Json(timeline::trace(&spans, request.engine().now())))
}
