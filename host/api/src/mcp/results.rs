//! What a tool returns.

use reprise_core::view::{AskView, RunView};
use reprise_core::{Json, Name, RunId, Status, Time};
use serde::Serialize;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ToolResult {
    content: [Text; 1],
    #[serde(skip_serializing_if = "Option::is_none")]
    structured_content: Option<Json>,
    pub is_error: bool,
    /// Clients of the earlier revisions ignore this.
    result_type: &'static str,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "text")]
struct Text {
    text: String,
}

#[derive(Serialize)]
struct RunResult {
    run_id: RunId,
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    output: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<ShortFailure>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    asks: Vec<ShortAsk>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<&'static str>,
}

/// A stack trace would only fill a model's context.
#[derive(Serialize)]
struct ShortFailure {
    kind: String,
    message: String,
    details: Option<Json>,
}

#[derive(Serialize)]
struct ShortAsk {
    name: Name,
    message: Option<String>,
    form: Option<Json>,
    data: Option<Json>,
    assignees: Vec<String>,
    deadline: Option<Time>,
}

impl From<AskView> for ShortAsk {
    fn from(ask: AskView) -> Self {
        Self {
            name: ask.name,
            message: ask.message,
            form: ask.form,
            data: ask.data,
            assignees: ask.assignees,
            deadline: ask.deadline,
        }
    }
}

impl ToolResult {
    /// An error that the model can read and act on.
    pub fn error(text: String) -> Self {
        Self {
            content: [Text { text }],
            structured_content: None,
            is_error: true,
            result_type: "complete",
        }
    }

    pub fn of_run(run: RunView) -> Self {
        let failure = run.failure.map(|failure| ShortFailure {
            kind: failure.kind,
            message: failure.message,
            details: failure.details,
        });
        let result = Json::of(&RunResult {
            run_id: run.id,
            status: run.status,
            output: run.output,
            failure,
            asks: run.asks.into_iter().map(ShortAsk::from).collect(),
            next: advice(run.status),
        });
        Self {
            content: [Text {
                text: result.to_string(),
            }],
            structured_content: Some(result),
            is_error: matches!(run.status, Status::Failed | Status::Canceled),
            result_type: "complete",
        }
    }
}

fn advice(status: Status) -> Option<&'static str> {
    match status {
        Status::Pending | Status::Running => Some(
            "The run has not ended yet. Do not start it again: call `get_run` with this `run_id`.",
        ),
        Status::Halted => Some(
            "The run waits for a person to answer its `asks`. Tell the user, and call `get_run` \
             with this `run_id` once they have been answered.",
        ),
        Status::Resumable => Some(
            "The run has stopped until an operator resumes it. Do not start it again: tell the \
             user, and call `get_run` with this `run_id` later.",
        ),
        Status::Successful | Status::Failed | Status::Canceled => None,
    }
}
