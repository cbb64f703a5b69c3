//! The input of a failure hook.

use serde::{Deserialize, Serialize};

use crate::{Failure, Json};

/// What a failure hook is told. The run may have been resumed or deleted since.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailedRun {
    /// The run's namespace.
    pub namespace: String,
    /// The run's id.
    pub run: String,
    /// The run's workflow.
    pub workflow: String,
    /// `FAILED` or `RESUMABLE`.
    pub status: String,
    /// Why it failed or stopped.
    pub failure: Failure,
    /// When it did, as RFC 3339 text.
    pub time: String,
    /// Which whole-run attempt failed, from 1.
    pub attempt: u32,
    /// The run that started this one as its child.
    pub parent: Option<String>,
    /// The operator who failed the run.
    pub by: Option<String>,
    /// What the run was started with.
    pub input: Json,
    /// The run's metadata.
    pub user_metadata: Json,
    /// Lists `input` or `failure.details` if that is null here because of its size.
    pub omitted: Vec<String>,
}
