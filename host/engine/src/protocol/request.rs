//! The list of all requests, each with its name between daemons and the type of its response.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::callback::CallbackView;
use reprise_core::event::Recorded;
use reprise_core::view::RunView;
use reprise_core::{Error, Json, Name, Result, Run, RunKey};
use reprise_store::index::IndexItem;
use reprise_store::lines::LineId;
use reprise_store::{Prints, Row};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::admin::{ExportRequest, ProfileStep, Verification, Verify};
use super::board::{
    Finished, ListWorkers, PollBoard, PostTask, ReportTask, TakeProgress, TaskProgress,
    WithdrawTask,
};
use super::callbacks::{FindCallback, FoundCallback, ListCallbacks};
use super::envelope::{Ack, EnterGate, Envelope, JoinBurst};
use super::indexes::{Count, Scan, Search, SearchPage};
use super::lines::{CountRunning, ListLines, ReadLines};
use super::queues::{ListQueues, PollQueue, Task};
use super::reads::{
    Extent, FindSpan, FoundSpan, ListSlots, ListSpans, LoadRun, QueryResult, ReadAttribute,
    ReadAttributes, ReadExtent, ReadHistory, ReadMessages, ReadPrints, ReadVersions, RunQuery,
    RunVersions, ShowRun, SpanPage, UnreadMessages,
};
use super::schedules::{Cursor, ReadCursor};
use super::streams::{ListStreams, ReadStream, StreamPage, StreamView};
use super::workers::{Assignments, Roster};

/// A partition that this daemon serves, as the router sees it.
///
/// A run sends requests to other runs through the router, and the router passes requests to runs.
/// This trait lets both happen without the two modules importing each other.
#[async_trait]
pub(crate) trait PartitionHandler: Send + Sync {
    async fn handle(&self, request: Request) -> Result<Response>;

    /// How many of the partition's runs are in memory.
    fn loaded_runs(&self) -> usize;
}

/// Connects the body of a [`Request`] with the type of its response.
pub(crate) trait TypedRequest: Into<Request> + Send {
    type Response: DeserializeOwned + Send;

    /// Returns `None` if the response belongs to another kind of request.
    fn take_response(response: Response) -> Option<Self::Response>;
}

/// Defines [`Request`] and [`Response`], each with one variant for each line of the table below.
macro_rules! requests {
    ($($name:literal: $variant:ident($body:ty) -> $response:ty,)*) => {
        /// Something that only a partition's owner can handle.
        #[derive(Serialize)]
        #[serde(untagged)]
        pub(crate) enum Request {
            $($variant($body),)*
        }

        #[derive(Serialize)]
        #[serde(untagged)]
        pub(crate) enum Response {
            $($variant($response),)*
        }

        impl Request {
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $name,)*
                }
            }

            pub fn decode(name: &str, body: &[u8]) -> Result<Self> {
                match name {
                    $($name => Ok(Self::$variant(decode(body)?)),)*
                    _ => Err(Error::unavailable(format!(
                        "this daemon is too old to handle the request `{name}`"
                    ))),
                }
            }
        }

        $(
            impl From<$body> for Request {
                fn from(body: $body) -> Self {
                    Self::$variant(body)
                }
            }

            impl TypedRequest for $body {
                type Response = $response;

                fn take_response(response: Response) -> Option<$response> {
                    match response {
                        Response::$variant(response) => Some(response),
                        _ => None,
                    }
                }
            }
        )*
    };
}

requests! {
    "deliver": Deliver(Envelope) -> Ack,
    "load": LoadRun(LoadRun) -> Box<Run>,
    "history": ReadHistory(ReadHistory) -> Vec<Recorded>,
    "slots": ListSlots(ListSlots) -> Option<Vec<Name>>,
    "prints": ReadPrints(ReadPrints) -> Prints,
    "show": ShowRun(ShowRun) -> Box<RunView>,
    "extent": ReadExtent(ReadExtent) -> Extent,
    "versions": ReadVersions(ReadVersions) -> RunVersions,
    "attributes": ReadAttributes(ReadAttributes) -> BTreeMap<Name, Json>,
    "attribute": ReadAttribute(ReadAttribute) -> Json,
    "messages": ReadMessages(ReadMessages) -> UnreadMessages,
    "callback": FindCallback(FindCallback) -> Box<FoundCallback>,
    "callbacks": ListCallbacks(ListCallbacks) -> Vec<CallbackView>,
    "query": RunQuery(RunQuery) -> QueryResult,
    "spans": ListSpans(ListSpans) -> Option<SpanPage>,
    "span": FindSpan(FindSpan) -> Option<Box<FoundSpan>>,
    "stream": ReadStream(ReadStream) -> StreamPage,
    "streams": ListStreams(ListStreams) -> Vec<StreamView>,

    "scan": Scan(Scan) -> Vec<IndexItem>,
    "count": Count(Count) -> Vec<u64>,
    "search": Search(Search) -> SearchPage,
    "list_lines": ListLines(ListLines) -> Vec<LineId>,
    "read_lines": ReadLines(ReadLines) -> Vec<Vec<IndexItem>>,
    "count_running": CountRunning(CountRunning) -> Vec<u64>,

    "enter": EnterGate(EnterGate) -> Ack,
    "join_burst": JoinBurst(JoinBurst) -> RunKey,
    "poll": PollQueue(PollQueue) -> Option<Task>,
    "queues": ListQueues(ListQueues) -> BTreeSet<Name>,
    "cursor": ReadCursor(ReadCursor) -> Cursor,

    "post_task": PostTask(PostTask) -> Option<Box<Finished>>,
    "take_progress": TakeProgress(TakeProgress) -> TaskProgress,
    "withdraw_task": WithdrawTask(WithdrawTask) -> bool,
    "poll_board": PollBoard(PollBoard) -> Assignments,
    "report_task": ReportTask(ReportTask) -> (),
    "list_workers": ListWorkers(ListWorkers) -> Roster,

    "export": Export(ExportRequest) -> Vec<Row>,
    "profile": ProfileStep(ProfileStep) -> Option<Bytes>,
    "verify": Verify(Verify) -> Verification,
}

impl Request {
    /// How long the handler may delay its response on purpose, as a long poll does.
    pub fn wait(&self) -> Duration {
        match self {
            Self::Deliver(envelope) => envelope.wait.into(),
            Self::ReadStream(read) => read.wait.into(),
            Self::PollQueue(poll) => poll.wait.into(),
            Self::PollBoard(poll) => poll.wait.into(),
            Self::ProfileStep(profile) => profile.wait.into(),
            Self::PostTask(_) => PostTask::WAIT,
            Self::RunQuery(_) => RunQuery::TIMEOUT,
            Self::Verify(_) => Verify::TIMEOUT,
            Self::LoadRun(_)
            | Self::ReadHistory(_)
            | Self::ListSlots(_)
            | Self::ReadPrints(_)
            | Self::ShowRun(_)
            | Self::ReadExtent(_)
            | Self::ReadVersions(_)
            | Self::ReadAttributes(_)
            | Self::ReadAttribute(_)
            | Self::ReadMessages(_)
            | Self::FindCallback(_)
            | Self::ListCallbacks(_)
            | Self::ListSpans(_)
            | Self::FindSpan(_)
            | Self::ListStreams(_)
            | Self::Scan(_)
            | Self::Count(_)
            | Self::Search(_)
            | Self::EnterGate(_)
            | Self::JoinBurst(_)
            | Self::ListLines(_)
            | Self::ReadLines(_)
            | Self::CountRunning(_)
            | Self::ListQueues(_)
            | Self::ReadCursor(_)
            | Self::TakeProgress(_)
            | Self::WithdrawTask(_)
            | Self::ReportTask(_)
            | Self::ListWorkers(_)
            | Self::Export(_) => Duration::ZERO,
        }
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Bytes {
    rmp_serde::to_vec_named(value)
        .expect("every request and response has a MessagePack form")
        .into()
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| {
        Error::unavailable(format!(
            "what another daemon sent cannot be read; is it another version? {error}"
        ))
    })
}
