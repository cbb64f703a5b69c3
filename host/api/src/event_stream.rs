//! Follows a run's stream for one client, and writes it as server-sent events.
//!
//! The next page is read only when the connection has taken the last one. So a slow client costs
//! one page of memory, and nothing else.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::http::HeaderMap;
use reprise_core::{Duration, ErrorKind, Json, Name, Status};
use reprise_engine::store::StreamEntry;
use reprise_engine::{ReadStream, StreamPage};
use serde::Serialize;
use tokio::sync::OwnedSemaphorePermit;

use crate::access::Role;
use crate::app::App;
use crate::problem::Problem;

/// Proxies close a connection that is silent for long, so a comment is sent after this time.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
const KEEP_ALIVE: &str = ": waiting\n\n";
/// Tells a browser to connect again after a second. Sending it also sends the response's headers.
const PREAMBLE: &str = "retry: 1000\n\n";
const RETRY_DELAY: std::time::Duration = std::time::Duration::from_millis(250);

pub(crate) struct EventStream {
    pub app: Arc<App>,
    /// The request's headers, to check that its token is still valid.
    pub headers: HeaderMap,
    /// What to read next.
    pub position: ReadStream,
    /// The last id to send. Without it, the reply goes on until the run closes.
    pub last_id: Option<u64>,
    pub _permit: OwnedSemaphorePermit,
}

/// What to write to the connection.
struct Part {
    text: String,
    is_last: bool,
}

#[derive(Serialize)]
struct DiscardData<'a> {
    ids: &'a [[u64; 2]],
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<&'a Name>,
}

#[derive(Serialize)]
struct EndData {
    status: Status,
}

impl EventStream {
    /// The route reads the first page itself, so that it can refuse the request with a status.
    pub fn into_body(mut self, first: StreamPage) -> Body {
        let mut first = self.format(first);
        first.text.insert_str(0, PREAMBLE);
        let parts = futures::stream::unfold(Some((self, Some(first))), |state| async {
            let (mut events, ready) = state?;
            let part = match ready {
                Some(part) => part,
                None => events.next_part().await,
            };
            let rest = if part.is_last {
                None
            } else {
                Some((events, None))
            };
            Some((Ok::<_, Infallible>(part.text), rest))
        });
        Body::from_stream(parts)
    }

    async fn next_part(&mut self) -> Part {
        if let Err(problem) = self.check_access().await {
            return problem_event(&problem);
        }
        let mut request = self.position.clone();
        if self.last_id.is_none() {
            request.wait = KEEP_ALIVE_INTERVAL;
        }
        match self.app.engine.client().read_stream(request).await {
            Ok(page) => self.format(page),
            // The run's partition is changing its owner. If this daemon is leaving, the client
            // connects again and gets another.
            Err(error) if error.kind == ErrorKind::Unavailable => {
                tokio::time::sleep(RETRY_DELAY).await;
                Part {
                    text: KEEP_ALIVE.into(),
                    is_last: self.app.stopping.is_cancelled(),
                }
            }
            Err(error) => problem_event(&error.into()),
        }
    }

    /// A stream may last for days, so a token that has expired or was removed must end it.
    async fn check_access(&self) -> Result<(), Problem> {
        let token = self.app.authenticate(&self.headers).await?;
        token.check(Role::Read, Some(&self.position.key.namespace))?;
        Ok(())
    }

    fn format(&mut self, mut page: StreamPage) -> Part {
        if let Some(last_id) = self.last_id {
            page.entries.retain(|entry| entry.id() <= last_id);
        }
        self.position.lineage = Some(page.lineage);
        let Some(last) = page.entries.last() else {
            let is_last = page.status.is_closed() || self.last_id.is_some();
            let text = if is_last {
                let status = page.status;
                format!("event: end\ndata: {}\n\n", Json::of(&EndData { status }))
            } else {
                KEEP_ALIVE.into()
            };
            return Part { text, is_last };
        };
        self.position.after = Some(last.id());
        Part {
            text: page.entries.iter().map(entry_event).collect(),
            is_last: false,
        }
    }
}

fn entry_event(entry: &StreamEntry) -> String {
    match entry {
        StreamEntry::Value { id, value } => {
            // JSON has line breaks only between its tokens, so spaces leave the value as it is.
            let one_line = value.as_str().replace(['\r', '\n'], " ");
            format!("id: {id}\ndata: {one_line}\n\n")
        }
        StreamEntry::Discard { id, step, ids } => {
            let step = step.as_ref();
            let data = Json::of(&DiscardData { ids, step });
            format!("id: {id}\nevent: discard\ndata: {data}\n\n")
        }
    }
}

fn problem_event(problem: &Problem) -> Part {
    Part {
        text: format!("event: problem\ndata: {}\n\n", Json::of(problem)),
        is_last: true,
    }
}
