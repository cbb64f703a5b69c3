//! The routes that draw graphs and timelines.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use reprise_core::options::NumberOrText;
use reprise_core::spans::{SPAN_KINDS, Span};
use reprise_core::{Duration, Error, Name, Result, RunKey};
use reprise_engine::{Engine, Until};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Read, Request};
use crate::graph::{Direction, Graph};
use crate::problem::{JsonResult, Problem};
use crate::timeline;

/// A diagram shows at most this many of a run's first spans.
const MAX_SPANS: usize = 50_000;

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
    let page = engine.client().spans(key, &SPAN_KINDS, 0, MAX_SPANS);
    Ok(page.await?.spans)
}

async fn draw(
    graph: Graph,
    format: &str,
    direction: Option<Direction>,
) -> Result<Response, Problem> {
    let direction = direction.unwrap_or_default();
    match format {
        "svg" => {
            let Ok(svg) = tokio::task::spawn_blocking(move || graph.svg(direction)).await else {
                return Err(
                    Error::invalid("this graph cannot be laid out; request graph.dot").into(),
                );
            };
            Ok(graph_response("image/svg+xml", svg))
        }
        "dot" => Ok(graph_response(
            "text/vnd.graphviz; charset=utf-8",
            graph.dot(direction),
        )),
        "mmd" => Ok(graph_response(
            "text/plain; charset=utf-8",
            graph.mermaid(direction),
        )),
        _ => {
            let message = format!("there is no graph.{format}; choose from svg, dot and mmd");
            Err(Error::not_found(message).into())
        }
    }
}

fn graph_response(media_type: &'static str, text: String) -> Response {
    let policy = "default-src 'none'; style-src 'unsafe-inline'";
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, policy),
    ];
    (headers, text).into_response()
}

/// Draw the path that a run has taken
///
/// `format` is `svg`, `dot` or `mmd` (Mermaid).
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/graph.{format}",
    params(RunGraph),
    responses((
        status = 200,
        content((String = "text/plain"), (String = "text/vnd.graphviz"), (String = "image/svg+xml"))
    ))
)]
async fn draw_run(request: Request<Read, RunGraph>) -> Result<Response, Problem> {
    let key = request.run_key()?;
    let run = request
        .client()
        .show(&key, Until::Durable, Duration::ZERO)
        .await?;
    let spans = first_spans(request.engine(), &key).await?;
    let catalog = request.engine().catalog();
    let component = catalog.namespace(&key.namespace)?.file(&run.digest)?;
    let workflow = component.manifest.workflow(&run.workflow)?;
    let mut graph = Graph::of_run(&key.id, workflow, &spans);
    if spans.len() == MAX_SPANS {
        graph.mark_truncated();
    }
    let format: Name = request.segment("format")?;
    draw(graph, &format, request.params.direction).await
}

/// Draw a workflow's states and edges
///
/// `format` is `svg`, `dot` or `mmd` (Mermaid).
#[utoipa::path(
    get,
    path = "/v1/workflows/{name}/graph.{format}",
    params(WorkflowGraph),
    responses((
        status = 200,
        content((String = "text/plain"), (String = "text/vnd.graphviz"), (String = "image/svg+xml"))
    ))
)]
async fn draw_workflow(request: Request<Read, WorkflowGraph>) -> Result<Response, Problem> {
    let name = request.name()?;
    let version = request.params.version.clone().map(NumberOrText::Text);
    let catalog = request.engine().catalog();
    let component = catalog
        .namespace(&request.namespace)?
        .version(&name, version.as_ref())?;
    let graph = Graph::of_workflow(component.manifest.workflow(&name)?);
    let format: Name = request.segment("format")?;
    draw(graph, &format, request.params.direction).await
}

/// Show a run as Chrome trace JSON
#[utoipa::path(get, path = "/v1/runs/{id}/timeline", responses((status = 200, body = Object)))]
async fn show_timeline(request: Request<Read>) -> JsonResult<serde_json::Value> {
    let spans = first_spans(request.engine(), &request.run_key()?).await?;
    Ok(axum::Json(timeline::trace(&spans, request.engine().now())))
}
