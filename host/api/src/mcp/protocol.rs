//! JSON-RPC messages, and the revisions of the protocol.

use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use reprise_core::Json;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// The revisions that begin with `initialize`, newest first.
pub const HANDSHAKE_VERSIONS: [&str; 3] = ["2025-11-25", "2025-06-18", "2025-03-26"];
/// In this revision, each request names its revision, and repeats its method and tool in headers.
pub const STATELESS_VERSION: &str = "2026-07-28";

const PARSE_ERROR: i32 = -32700;
const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
const HEADER_MISMATCH: i32 = -32020;
const UNSUPPORTED_VERSION: i32 = -32022;

#[derive(Deserialize)]
pub struct Message {
    jsonrpc: String,
    pub id: Option<Json>,
    pub method: Option<String>,
    #[serde(default)]
    pub params: Params,
}

/// The parameters of all the methods that this server has.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Params {
    pub protocol_version: Option<String>,
    pub name: Option<String>,
    pub arguments: Option<Json>,
    #[serde(rename = "_meta")]
    meta: Option<Meta>,
}

#[derive(Deserialize)]
struct Meta {
    #[serde(rename = "io.modelcontextprotocol/protocolVersion")]
    protocol_version: Option<String>,
}

impl Message {
    pub fn parse(text: &str) -> Result<Self, RpcError> {
        let body =
            Json::parse(text).map_err(|error| RpcError::refusal(PARSE_ERROR, error.message))?;
        let invalid = |message: String| RpcError::refusal(INVALID_REQUEST, message);
        if !body.is_object() {
            return Err(invalid(
                "send one JSON-RPC message, as an object; batches are not supported".into(),
            ));
        }
        let message: Self = body.decode().map_err(|error| invalid(error.message))?;
        if message.jsonrpc != "2.0" {
            return Err(invalid(r#"`jsonrpc` must be "2.0""#.into()));
        }
        Ok(message)
    }

    /// Refuses an unknown revision. Returns whether the request is of [`STATELESS_VERSION`].
    pub fn check_version(&self, headers: &HeaderMap) -> Result<bool, RpcError> {
        // The handshake itself settles the revision.
        if self.method.as_deref() == Some("initialize") {
            return Ok(false);
        }
        let in_header = header(headers, "mcp-protocol-version");
        let meta = self.params.meta.as_ref();
        let in_body = meta.and_then(|meta| meta.protocol_version.as_deref());
        if in_body.is_some() {
            require_header(headers, "mcp-protocol-version", in_body)?;
        }
        match in_header {
            None => Ok(false),
            Some(version) if HANDSHAKE_VERSIONS.contains(&version) => Ok(false),
            // A gateway may have allowed the request by its headers, so they must be true.
            Some(STATELESS_VERSION) => {
                require_header(headers, "mcp-method", self.method.as_deref())?;
                if self.method.as_deref() == Some("tools/call") {
                    require_header(headers, "mcp-name", self.params.name.as_deref())?;
                }
                Ok(true)
            }
            Some(version) => Err(RpcError::unsupported_version(version)),
        }
    }
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

fn require_header(headers: &HeaderMap, name: &str, value: Option<&str>) -> Result<(), RpcError> {
    if header(headers, name) != value || headers.get_all(name).iter().count() > 1 {
        let message = format!("the header `{name}` must say once what the body says");
        return Err(RpcError::refusal(HEADER_MISMATCH, message));
    }
    Ok(())
}

pub fn server_info() -> Value {
    json!({"name": "reprise", "version": env!("CARGO_PKG_VERSION")})
}

pub fn success(id: &Json, result: Json) -> Response {
    #[derive(Serialize)]
    struct Success<'a> {
        jsonrpc: &'static str,
        id: &'a Json,
        result: Json,
    }
    let jsonrpc = "2.0";
    axum::Json(Success {
        jsonrpc,
        id,
        result,
    })
    .into_response()
}

#[derive(Serialize)]
pub struct RpcError {
    code: i32,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Json>,
    #[serde(skip)]
    status: StatusCode,
}

impl RpcError {
    /// The message itself is at fault, and no method has run.
    fn refusal(code: i32, message: String) -> Self {
        Self {
            code,
            message,
            data: None,
            status: StatusCode::BAD_REQUEST,
        }
    }

    fn unsupported_version(requested: &str) -> Self {
        let supported = [&[STATELESS_VERSION], &HANDSHAKE_VERSIONS[..]].concat();
        let message = format!("use one of the revisions {}", supported.join(", "));
        let data = json!({"supported": supported, "requested": requested});
        Self {
            data: Some(Json::of(&data)),
            ..Self::refusal(UNSUPPORTED_VERSION, message)
        }
    }

    pub fn unknown_method(method: &str, is_stateless: bool) -> Self {
        let method = Json::of(&method).excerpt();
        let message = format!("there is no method {method}; this server has only tools");
        // In the earlier revisions, 404 means that a session has ended.
        let status = if is_stateless {
            StatusCode::NOT_FOUND
        } else {
            StatusCode::OK
        };
        Self {
            status,
            ..Self::refusal(METHOD_NOT_FOUND, message)
        }
    }

    pub fn invalid_params(message: String) -> Self {
        Self {
            status: StatusCode::OK,
            ..Self::refusal(INVALID_PARAMS, message)
        }
    }

    pub fn into_response(self, id: &Json) -> Response {
        #[derive(Serialize)]
        struct Failed<'a> {
            jsonrpc: &'static str,
            id: &'a Json,
            error: RpcError,
        }
        let status = self.status;
        let body = Failed {
            jsonrpc: "2.0",
            id,
            error: self,
        };
        (status, axum::Json(body)).into_response()
    }
}
