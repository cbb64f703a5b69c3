//! Tells apart the errors of one kind, for programs. A reason's name is public, and never changes.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub const FORM_MISMATCH: &str = "form-mismatch";
pub const KEY_REUSED: &str = "idempotency-key-reused";
pub const NOT_WAITING: &str = "not-waiting";
pub const RUN_CLOSED: &str = "run-closed";
pub const RUN_EXISTS: &str = "run-exists";
pub const RUN_NOT_FOUND: &str = "run-not-found";
pub const RUN_OPEN: &str = "run-open";
pub const STREAM_GAP: &str = "stream-gap";
pub const TASK_CANCELED: &str = "task-canceled";
pub const TASK_ENDED: &str = "task-ended";
pub const UPGRADE_NEEDED: &str = "upgrade-needed";
pub const WORKFLOW_DEPRECATED: &str = "workflow-deprecated";
pub const WORKFLOW_TAKEN: &str = "workflow-taken";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reason {
    /// This is text, so that a daemon can pass on the reason of a newer peer.
    pub name: String,
    pub fields: Vec<FieldError>,
}

/// One way in which a value does not fit its form.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct FieldError {
    /// A JSON Pointer into the value. It is empty for the whole value.
    pub pointer: String,
    pub detail: String,
}
