//! Follows a run's stream, and connects again wherever the reply breaks off.

use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::time::Duration;

use reqwest::header::CONTENT_TYPE;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::connection::{Query, Request};
use super::{Client, Error, Status};
use crate::json::decode;

/// The daemon sends a comment every 10 seconds, so after this long it must be frozen or gone.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
const RECONNECT_DELAY: Duration = Duration::from_millis(100);

/// What a stream tells its reader.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum StreamEvent<T> {
    /// The next value.
    Value {
        /// Its place in the stream, from 1.
        id: u64,
        /// What was emitted.
        value: T,
    },
    /// Earlier values no longer hold, because their step runs again or the run has gone back.
    Discard {
        /// This event's own place in the stream.
        id: u64,
        /// The ids of those values.
        ids: Vec<RangeInclusive<u64>>,
    },
}

/// Reads one stream of one run. [`RunHandle::stream`](super::RunHandle::stream) makes it.
pub struct StreamReader<T> {
    client: Client,
    run: String,
    stream: String,
    last_id: Option<u64>,
    has_ended: bool,
    response: Option<reqwest::Response>,
    unparsed: Vec<u8>,
    next_move: ClockMove,
    value: PhantomData<fn() -> T>,
}

/// What a test's reader does when an open run has nothing more for it. Time passes only as a last
/// resort, so that the test can react to a value before the run's timers fire.
#[derive(Default)]
enum ClockMove {
    #[default]
    Settle,
    Play,
    GiveUp(Error),
}

#[derive(Deserialize)]
struct EndData {
    status: Status,
}

#[derive(Deserialize)]
struct DiscardData {
    ids: Vec<[u64; 2]>,
}

#[derive(Deserialize)]
struct ProblemData {
    status: u16,
    detail: String,
}

impl<T: DeserializeOwned> StreamReader<T> {
    pub(super) fn new(client: Client, run: &str, stream: &str) -> Self {
        Self {
            client,
            run: run.into(),
            stream: stream.into(),
            last_id: None,
            has_ended: false,
            response: None,
            unparsed: Vec::new(),
            next_move: ClockMove::Settle,
            value: PhantomData,
        }
    }

    /// Begins after the event with this id.
    pub fn after(self, id: u64) -> Self {
        Self {
            last_id: Some(id),
            ..self
        }
    }

    /// Waits for the next event. Gives `None` when the run has closed and all has been read.
    pub async fn next(&mut self) -> Result<Option<StreamEvent<T>>, Error> {
        while !self.has_ended {
            let block = self.next_block().await?;
            let field = |prefix| block.lines().find_map(|line| line.strip_prefix(prefix));
            let Some(data) = field("data: ") else {
                continue;
            };
            let id = field("id: ").and_then(|id| id.parse().ok());
            if id.is_some() {
                self.last_id = id;
                self.next_move = ClockMove::Settle;
            }
            let id = id.unwrap_or_default();
            match field("event: ") {
                None => {
                    let value = decode(data, "the stream's value").map_err(Error::invalid)?;
                    return Ok(Some(StreamEvent::Value { id, value }));
                }
                Some("discard") => {
                    let DiscardData { ids } = decode(data, "the event").map_err(Error::invalid)?;
                    let ids = ids.into_iter().map(|[first, last]| first..=last).collect();
                    return Ok(Some(StreamEvent::Discard { id, ids }));
                }
                Some("problem") => {
                    let ProblemData { status, detail } =
                        decode(data, "the event").map_err(Error::invalid)?;
                    return Err(Error::Problem { status, detail });
                }
                Some("end") => {
                    let EndData { status } = decode(data, "the event").map_err(Error::invalid)?;
                    let is_closed = matches!(
                        status,
                        Status::Successful | Status::Failed | Status::Canceled
                    );
                    if is_closed || self.client.skip_time.is_none() {
                        self.has_ended = true;
                    } else {
                        self.response = None;
                        self.move_clock().await?;
                    }
                }
                // A later release may add events.
                Some(_) => {}
            }
        }
        Ok(None)
    }

    /// Waits for the run to close, and gives the values that were not discarded.
    pub async fn collect(mut self) -> Result<Vec<T>, Error> {
        let mut values = Vec::new();
        while let Some(event) = self.next().await? {
            match event {
                StreamEvent::Value { id, value } => values.push((id, value)),
                StreamEvent::Discard { ids, .. } => {
                    values.retain(|(id, _)| !ids.iter().any(|range| range.contains(id)));
                }
            }
        }
        Ok(values.into_iter().map(|(_, value)| value).collect())
    }

    async fn move_clock(&mut self) -> Result<(), Error> {
        match std::mem::take(&mut self.next_move) {
            ClockMove::Settle => {
                self.client.skip(&self.run, "idle").await?;
                self.next_move = ClockMove::Play;
            }
            ClockMove::Play => {
                // The error waits, because the run may have emitted values before it got stuck.
                let stuck = self.client.skip(&self.run, "over").await.err();
                let error = stuck.unwrap_or_else(|| Error::Problem {
                    status: 409,
                    detail: format!("`{}` is RESUMABLE, and will not end by itself", self.run),
                });
                self.next_move = ClockMove::GiveUp(error);
            }
            ClockMove::GiveUp(error) => return Err(error),
        }
        Ok(())
    }

    /// Returns the lines up to the next empty one.
    async fn next_block(&mut self) -> Result<String, Error> {
        loop {
            if let Some(end) = self.unparsed.windows(2).position(|pair| pair == b"\n\n") {
                let block: Vec<u8> = self.unparsed.drain(..end + 2).collect();
                return Ok(String::from_utf8_lossy(&block).into_owned());
            }
            let Some(response) = &mut self.response else {
                self.response = Some(self.connect().await?);
                continue;
            };
            let chunk = tokio::time::timeout(SILENCE_TIMEOUT, response.chunk()).await;
            if let Ok(Ok(Some(bytes))) = chunk {
                self.unparsed.extend_from_slice(&bytes);
            } else {
                self.response = None;
                self.unparsed.clear();
                tokio::time::sleep(RECONNECT_DELAY).await;
            }
        }
    }

    async fn connect(&self) -> Result<reqwest::Response, Error> {
        let mut query = Query::new();
        if let Some(id) = self.last_id {
            query.push(("after", id.to_string()));
        }
        if self.client.skip_time.is_some() {
            query.push(("follow", "false".into()));
        }
        let path = ["runs", &self.run, "streams", &self.stream];
        let request = Request::new(reqwest::Method::GET, path).query(query);
        let response = self.client.connection.open(request).await?;
        // Without this check, a proxy's sign-in page would be read again for ever.
        let content_type = response.headers().get(CONTENT_TYPE);
        if !content_type.is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream")) {
            return Err(Error::Problem {
                status: response.status().as_u16(),
                detail: "the reply is not a stream of events; is the server a Reprise daemon?"
                    .into(),
            });
        }
        Ok(response)
    }
}
