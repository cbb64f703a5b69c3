//! The requests that a partition's owner handles, and its responses. This module has only data.
//!
//! Daemons of different releases share a cluster, so the serialized names and shapes in here must
//! not change.

mod admin;
mod board;
mod callbacks;
mod envelope;
mod idempotency;
mod indexes;
mod lines;
mod queues;
mod reads;
mod request;
mod resource;
mod schedules;
mod streams;
#[cfg(test)]
mod tests;
mod workers;

pub(crate) use self::admin::{ExportRequest, ExportStage, ProfileStep, Verify};
pub use self::admin::{Fault, Verification};
pub(crate) use self::board::{
    Finished, ListWorkers, PollBoard, PostTask, ReportTask, Route, TakeProgress, TaskProgress,
    WithdrawTask,
};
pub use self::callbacks::FoundCallback;
pub(crate) use self::callbacks::{FindCallback, ListCallbacks};
pub use self::envelope::{Ack, AckBody, ClaimedStep, ClientInfo, Envelope, Receipt, Until};
pub(crate) use self::envelope::{EnterGate, JoinBurst, Origin, Starter, no_such_run};
pub(crate) use self::idempotency::other_spelling;
pub use self::idempotency::unquote_key;
pub(crate) use self::indexes::{Count, Matches, Scan, Search, SearchPage, merge_scans};
pub(crate) use self::lines::{CountRunning, LineRead, ListLines, ReadLines};
pub(crate) use self::queues::{ListQueues, PollQueue};
pub use self::queues::{Task, TaskToken};
pub use self::reads::{Extent, SpanPage, UnreadMessages};
pub(crate) use self::reads::{
    FindSpan, FoundSpan, ListSlots, ListSpans, LoadRun, QueryResult, ReadAttribute, ReadAttributes,
    ReadExtent, ReadHistory, ReadMessages, ReadPrints, ReadVersions, RunQuery, RunVersions,
    ShowRun,
};
pub(crate) use self::request::{PartitionHandler, Request, Response, TypedRequest, decode, encode};
pub use self::resource::ResourceKey;
pub(crate) use self::schedules::{Cursor, ReadCursor};
pub use self::schedules::{Tick, TickOutcome};
pub(crate) use self::streams::ListStreams;
pub use self::streams::{ReadStream, StreamPage, StreamView, WorkerBatch};
pub use self::workers::{
    Assignments, HeldTask, NativeTask, Roster, TaskId, TaskResult, TaskStatus,
};
pub use self::workers::{WorkerInfo, WorkerPoll, WorkerReport};
