//! Reads of one run. The store serves them, not the run's actor, so a busy run does not delay them.
//!
//! The first release knows only [`LoadRun`] and [`ReadHistory`]. The other requests return just the
//! part that the reader wants.

use std::collections::BTreeSet;
use std::time::Duration;

use reprise_core::spans::Span;
use reprise_core::{Digest, Json, Name, Outcome, RunKey, Seq};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct LoadRun {
    pub key: RunKey,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadHistory {
    pub key: RunKey,
    pub from: Seq,
    pub limit: usize,
}

/// Asks which of a run's steps have a slot. The response is `None` if none waits for one.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct ListSlots {
    pub key: RunKey,
}

/// Returns only the prints among these events.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct ReadPrints(pub ReadHistory);

#[derive(Serialize, Deserialize)]
pub(crate) struct ShowRun {
    pub key: RunKey,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadExtent {
    pub key: RunKey,
}

/// How far a run's history reaches.
#[derive(Serialize, Deserialize)]
pub struct Extent {
    /// The event with which the run's incarnation begins.
    pub first_seq: Seq,
    pub next_seq: Seq,
    pub is_closed: bool,
}

/// Returns the versions that the run still needs.
#[derive(Serialize, Deserialize)]
pub(crate) struct ReadVersions {
    pub key: RunKey,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RunVersions {
    pub pinned: bool,
    pub versions: BTreeSet<Digest>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadAttributes {
    pub key: RunKey,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadAttribute {
    pub key: RunKey,
    pub name: Name,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadMessages {
    pub key: RunKey,
    pub channel: Name,
    pub limit: usize,
}

/// The first of a channel's unread messages.
#[derive(Serialize, Deserialize)]
pub struct UnreadMessages {
    pub messages: Vec<Json>,
    pub total: usize,
}

/// Calls a handler if it is a query.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct RunQuery {
    pub key: RunKey,
    pub handler: Name,
    pub input: Json,
    /// The query runs even if the run's constructor has not ended.
    pub has_waited: bool,
}

impl RunQuery {
    /// The owner may first have to compile the component.
    pub const TIMEOUT: Duration = Duration::from_secs(30 * 60);
}

#[derive(Serialize, Deserialize)]
pub(crate) enum QueryResult {
    Replied(Outcome),
    NoRun,
    /// In this run, the handler is an update.
    NotAQuery,
    /// The run's constructor has not ended, so the query has not run.
    Starting,
}

/// Returns some of the spans of these kinds. There is no response if the run's spans are too large
/// for the owner's cache.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ListSpans {
    pub key: RunKey,
    pub kinds: Vec<String>,
    pub offset: usize,
    pub limit: usize,
}

#[derive(Serialize, Deserialize)]
pub struct SpanPage {
    pub spans: Vec<Span>,
    pub has_more: bool,
}

/// Returns the last span of this kind and name. There is no response if the run's spans are too
/// large for the owner's cache.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct FindSpan {
    pub key: RunKey,
    pub kind: String,
    pub name: String,
    /// A span that has ended comes before a later one that is running.
    pub prefers_ended: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FoundSpan {
    pub span: Option<Span>,
    /// The first event that was not considered.
    pub next: Seq,
}
