//! A schedule's progress, and the request that reads it.

use reprise_core::{RunId, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::resource::ResourceKey;

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct ReadCursor {
    pub schedule: ResourceKey,
}

/// How far a schedule has come. It is stored in the schedule's partition.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Cursor {
    /// The schedule's `since` at the time when the cursor was written.
    pub since: Time,
    /// The last few ticks, newest first.
    pub recent: Vec<Tick>,
    /// The last run that the schedule started.
    pub run: Option<RunId>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Tick {
    pub time: Time,
    pub outcome: TickOutcome,
    /// The run that the tick started. For a skipped tick, the earlier run that was still open.
    pub run: Option<RunId>,
    /// Why the tick's run was refused.
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TickOutcome {
    /// The tick will start a run, which may not exist yet.
    Starting,
    Started,
    Skipped,
    Refused,
}
