//! Requests about a run's streams.

use reprise_core::streams::Batch;
use reprise_core::{Duration, Name, RunId, RunKey, Status};
use reprise_store::StreamEntry;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Returns a stream's next entries, and waits for some if the run is open and there are none.
#[derive(Clone, Serialize, Deserialize)]
pub struct ReadStream {
    pub key: RunKey,
    pub stream: Name,
    /// The id of the last entry that the reader has.
    pub after: Option<u64>,
    /// The lineage of the reader's earlier pages. Another run with the same id is not found.
    pub lineage: Option<u64>,
    pub wait: Duration,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct StreamPage {
    pub entries: Vec<StreamEntry>,
    pub lineage: u64,
    /// The run's status just before the entries were read. So if that is closed and there are no
    /// entries, the stream has ended.
    pub status: Status,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ListStreams {
    pub key: RunKey,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Stream)]
pub struct StreamView {
    pub name: Name,
    /// The id of its latest value or discard.
    pub last_id: u64,
    /// The size that counts against the limit `stream_bytes`.
    pub bytes: u64,
}

/// Some values of a native step. They go directly to the step's run, and not to its task board.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WorkerBatch {
    /// These three fields are those of the task's `info`.
    pub run: RunId,
    pub idempotency_key: String,
    pub attempt: u32,
    pub batch: Batch,
}
