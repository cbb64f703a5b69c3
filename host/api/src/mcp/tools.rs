//! Describes the tools.

use reprise_core::catalog::{McpToolSettings, NamespaceCatalog};
use reprise_core::{Json, Name, Result};
use reprise_engine::Engine;
use serde_json::{Value, json};

use super::schemas::{InputShape, result_schema};
use crate::Role;
use crate::extract::{Read, Request};

/// What the current version of a tool's workflow declares.
pub struct Declaration {
    description: Option<String>,
    pub input: InputShape,
    output: Option<Json>,
}

impl Declaration {
    pub async fn read(engine: &Engine, catalog: &NamespaceCatalog, name: &Name) -> Result<Self> {
        let component = &catalog.workflow(name)?.current;
        let workflow = component.manifest.workflow(name)?;
        let schemas = engine.schemas(&component.digest, name).await?;
        let schemas = schemas.unwrap_or_default();
        Ok(Self {
            description: workflow.description.clone(),
            // The host enforces the form, so that is what a model must follow.
            input: InputShape::of(workflow.form.as_ref().or(schemas.input.as_ref())),
            output: schemas.output,
        })
    }
}

/// Lists the tools that the request's token may call.
pub async fn list(request: &Request<Read>) -> Result<Json> {
    let catalog = request.engine().catalog();
    let catalog = catalog.namespace(&request.namespace)?;
    let mut tools = Vec::new();
    if !catalog.mcp_tools.is_empty() {
        if request.role.includes(Role::Operate) {
            tools = workflow_tools(request.engine(), catalog).await?;
            tools.push(cancel_run_tool());
        }
        tools.push(get_run_tool());
    }
    // Clients of the earlier revisions ignore the other fields.
    Ok(Json::of(&json!({
        "tools": tools,
        "resultType": "complete",
        "cacheScope": "private",
        "ttlMs": 0,
    })))
}

async fn workflow_tools(engine: &Engine, catalog: &NamespaceCatalog) -> Result<Vec<Value>> {
    let mut tools = Vec::new();
    for (name, settings) in &catalog.mcp_tools {
        let workflow = &settings.workflow;
        if catalog.workflow(workflow)?.deprecated {
            continue;
        }
        let declared = match Declaration::read(engine, catalog, workflow).await {
            Ok(declared) => declared,
            Err(error) if error.is_transient() => return Err(error),
            // One broken component must not hide the other tools.
            Err(error) => {
                tracing::warn!(tool = %name, %error, "a tool is not listed");
                continue;
            }
        };
        let description = settings.description.clone().or(declared.description);
        tools.push(json!({
            "name": name,
            "description": description.unwrap_or_else(|| format!("Runs `{workflow}`.")),
            "inputSchema": declared.input.into_tool_schema(),
            "outputSchema": result_schema(declared.output.as_ref()),
        }));
    }
    Ok(tools)
}

fn run_id_schema() -> Value {
    json!({"type": "string", "description": "The `run_id` that a tool has returned."})
}

fn get_run_tool() -> Value {
    json!({
        "name": McpToolSettings::GET_RUN,
        "description": "Waits for a run that a tool has started, and gives its output, its \
            failure, or what it is waiting for.",
        "inputSchema": {
            "type": "object",
            "properties": {
                "run_id": run_id_schema(),
                "wait_seconds": {
                    "type": "number",
                    "minimum": 0,
                    "description": "The longest time to wait. The default is 25.",
                },
            },
            "required": ["run_id"],
            "additionalProperties": false,
        },
        "outputSchema": result_schema(None),
        "annotations": {"readOnlyHint": true, "openWorldHint": false},
    })
}

fn cancel_run_tool() -> Value {
    json!({
        "name": McpToolSettings::CANCEL_RUN,
        "description": "Cancels a run that a tool has started. A run that has ended stays as it is.",
        "inputSchema": {
            "type": "object",
            "properties": {"run_id": run_id_schema(), "reason": {"type": "string"}},
            "required": ["run_id"],
            "additionalProperties": false,
        },
        "outputSchema": result_schema(None),
        "annotations": {"destructiveHint": true},
    })
}
