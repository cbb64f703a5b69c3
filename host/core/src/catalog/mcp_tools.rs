//! The workflows that are offered as tools of the Model Context Protocol.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::NamespaceCatalog;
use crate::options::is_default;
use crate::{Duration, Error, Name, Result};

const MAX_TOOLS: usize = 500;
const MAX_NAME_BYTES: usize = 64;
const MAX_DESCRIPTION_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct McpToolSettings {
    /// `step:NAME` offers one step.
    pub workflow: Name,
    /// What the model reads. The default is the workflow's description.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<String>,
    /// How long a call waits for its run before it returns the run's id. The default is 25 s.
    #[serde(default, skip_serializing_if = "is_default")]
    pub wait: Option<Duration>,
}

impl McpToolSettings {
    /// Many clients give up on a request after 30 or 60 seconds.
    pub const DEFAULT_WAIT: Duration = Duration::from_secs(25);
    pub const MAX_WAIT: Duration = Duration::from_secs(300);
    /// The names of the built-in tools.
    pub const GET_RUN: &str = "get_run";
    pub const CANCEL_RUN: &str = "cancel_run";

    /// The vendors of models allow fewer characters in a tool's name than the protocol does.
    pub fn is_allowed_in_name(character: char) -> bool {
        character.is_ascii_alphanumeric() || matches!(character, '_' | '-')
    }
}

impl NamespaceCatalog {
    pub fn check_mcp_tool(&self, name: &Name, tool: &McpToolSettings) -> Result<()> {
        if name.len() > MAX_NAME_BYTES || !name.chars().all(McpToolSettings::is_allowed_in_name) {
            return Err(Error::invalid(format!(
                "`{name}` cannot be a tool's name; use up to {MAX_NAME_BYTES} letters, digits, \
                 `_` and `-`"
            )));
        }
        if [McpToolSettings::GET_RUN, McpToolSettings::CANCEL_RUN].contains(&name.as_str()) {
            return Err(Error::invalid(format!(
                "`{name}` is a built-in tool; choose another name"
            )));
        }
        if tool.description.as_ref().map_or(0, String::len) > MAX_DESCRIPTION_BYTES {
            return Err(Error::invalid(format!(
                "a `description` has at most {MAX_DESCRIPTION_BYTES} bytes"
            )));
        }
        if tool.wait > Some(McpToolSettings::MAX_WAIT) {
            return Err(Error::invalid(format!(
                "`wait` is at most {}; a longer run gives its id to come back with",
                McpToolSettings::MAX_WAIT
            )));
        }
        if self.mcp_tools.len() >= MAX_TOOLS && !self.mcp_tools.contains_key(name) {
            return Err(Error::conflict(format!(
                "a namespace has at most {MAX_TOOLS} tools; remove one, or use another namespace"
            )));
        }
        self.workflow(&tool.workflow)?;
        Ok(())
    }

    pub fn mcp_tool(&self, name: &str) -> Result<&McpToolSettings> {
        if self.mcp_tools.is_empty() {
            return Err(Error::not_found(format!(
                "there is no tool `{name}`; an admin adds one with `reprise mcp add WORKFLOW`"
            )));
        }
        super::find(&self.mcp_tools, "tool", name)
    }
}
