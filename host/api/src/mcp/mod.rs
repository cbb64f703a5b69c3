//! `POST /mcp`: workflows as tools of the Model Context Protocol, over streamable HTTP.
//!
//! There are no sessions. Each request has all that it needs, and gets one JSON response.

mod calls;
mod protocol;
mod results;
mod schemas;
mod tools;

use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use reprise_core::{Json, text};
use serde_json::json;

use self::protocol::{
    HANDSHAKE_VERSIONS, Message, RpcError, STATELESS_VERSION, server_info, success,
};
use crate::extract::{MAX_OPTIONS_BYTES, Read, Request};
use crate::problem::Problem;

const INSTRUCTIONS: &str = "Each tool starts a durable run of a workflow. If a result has `next`, \
    the run has not ended: do not call the tool again, but pass its `run_id` to `get_run`.";

pub(crate) async fn handle(
    headers: HeaderMap,
    mut request: Request<Read>,
) -> Result<Response, Problem> {
    request.engine().catalog().namespace(&request.namespace)?;
    let max_bytes = request.engine().limits().value_bytes + MAX_OPTIONS_BYTES;
    let body = request.bytes("value_bytes", max_bytes).await?;
    let message = match Message::parse(&text::decode(&body)?) {
        Ok(message) => message,
        Err(error) => return Ok(error.into_response(&Json::null())),
    };
    // A notification or a response needs no reply, and none of them changes anything here.
    let (Some(id), Some(method)) = (&message.id, &message.method) else {
        return Ok(StatusCode::ACCEPTED.into_response());
    };
    let is_stateless = match message.check_version(&headers) {
        Ok(is_stateless) => is_stateless,
        Err(error) => return Ok(error.into_response(id)),
    };

    let params = &message.params;
    let result = match method.as_str() {
        "initialize" => Ok(initialize(params.protocol_version.as_deref())),
        "server/discover" => Ok(discover()),
        "ping" => Ok(Json::of(&json!({}))),
        "tools/list" => Ok(tools::list(&request).await?),
        "tools/call" => calls::call(&request, params).await?,
        other => Err(RpcError::unknown_method(other, is_stateless)),
    };
    Ok(match result {
        Ok(result) => success(id, result),
        Err(error) => error.into_response(id),
    })
}

/// Agrees to the client's revision, or else offers the newest one that has this handshake.
fn initialize(requested: Option<&str>) -> Json {
    let agreed = requested.filter(|version| HANDSHAKE_VERSIONS.contains(version));
    Json::of(&json!({
        "protocolVersion": agreed.unwrap_or(HANDSHAKE_VERSIONS[0]),
        "capabilities": {"tools": {}},
        "serverInfo": server_info(),
        "instructions": INSTRUCTIONS,
    }))
}

fn discover() -> Json {
    Json::of(&json!({
        "resultType": "complete",
        "supportedVersions": [STATELESS_VERSION],
        "capabilities": {"tools": {}},
        "instructions": INSTRUCTIONS,
        "cacheScope": "private",
        "ttlMs": 0,
        "_meta": {"io.modelcontextprotocol/serverInfo": server_info()},
    }))
}
