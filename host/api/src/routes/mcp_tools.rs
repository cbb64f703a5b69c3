//! The routes that choose which workflows `/mcp` offers as tools.

use axum::Json;
use axum::http::StatusCode;
use reprise_core::catalog::{Edit, McpToolSettings};
use reprise_core::{Duration, Name};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Admin, Read, Request};
use crate::problem::{JsonResult, Problem};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_mcp_tools))
        .routes(routes!(set_mcp_tool, delete_mcp_tool))
}

#[derive(Serialize, ToSchema)]
struct McpTools {
    tools: Vec<McpTool>,
}

#[derive(Serialize, ToSchema)]
struct McpTool {
    name: Name,
    workflow: Name,
    /// Null if the tool has its workflow's description.
    description: Option<String>,
    /// How long a call waits for its run.
    wait: Duration,
}

impl McpTool {
    fn new(name: &Name, settings: &McpToolSettings) -> Self {
        Self {
            name: name.clone(),
            workflow: settings.workflow.clone(),
            description: settings.description.clone(),
            wait: settings.wait.unwrap_or(McpToolSettings::DEFAULT_WAIT),
        }
    }
}

/// List the workflows that `/mcp` offers as tools
#[utoipa::path(get, path = "/v1/mcp/tools", responses((status = 200, body = McpTools)))]
async fn list_mcp_tools(request: Request<Read>) -> JsonResult<McpTools> {
    let catalog = request.engine().catalog();
    let mut tools = Vec::new();
    for (name, settings) in &catalog.namespace(&request.namespace)?.mcp_tools {
        tools.push(McpTool::new(name, settings));
    }
    Ok(Json(McpTools { tools }))
}

/// Offer a workflow as a tool at `/mcp`, or replace the tool's settings
#[utoipa::path(
    put,
    path = "/v1/mcp/tools/{name}",
    request_body = McpToolSettings,
    responses((status = 200, body = McpTool))
)]
async fn set_mcp_tool(mut request: Request<Admin>) -> JsonResult<McpTool> {
    let name = request.name()?;
    let settings: McpToolSettings = request.options().await?;
    let client = request.client();
    client.prepare_new_edit("MCP tools").await?;
    let catalog = client.catalog();
    catalog
        .namespace(&request.namespace)?
        .check_mcp_tool(&name, &settings)?;
    let tool = McpTool::new(&name, &settings);
    let edit = Edit::SetMcpTool { name, settings };
    client
        .edit_catalog(&request.namespace, edit, request.sender_name())
        .await?;
    Ok(Json(tool))
}

/// Stop offering a tool
#[utoipa::path(delete, path = "/v1/mcp/tools/{name}", responses((status = 204)))]
async fn delete_mcp_tool(mut request: Request<Admin>) -> Result<StatusCode, Problem> {
    request.no_options().await?;
    // If there is no such tool, nothing is stored. So this is safe beside an old daemon.
    let edit = Edit::DeleteMcpTool {
        name: request.name()?,
    };
    request
        .client()
        .edit_catalog(&request.namespace, edit, request.sender_name())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
