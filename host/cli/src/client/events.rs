//! Reads the server-sent events of a run's stream, and connects again wherever the reply breaks off.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Context as _, Result};
use reprise_core::{Json, Name, RunId};
use tokio::time::{sleep, timeout};

use super::Client;
use super::reply::Reply;
use super::request::Request;

/// The daemon sends a comment every 10 seconds, so after this long it must be frozen or gone.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
const RECONNECT_DELAY: Duration = Duration::from_millis(100);

#[derive(Debug, PartialEq)]
pub struct Event {
    pub id: Option<u64>,
    /// This is `message` for a value.
    pub kind: String,
    pub data: Json,
}

pub struct Events<'a> {
    client: &'a Client,
    run: &'a RunId,
    stream: &'a Name,
    follows: bool,
    last_id: Option<u64>,
    reply: Option<Reply>,
    /// The start of an event whose end has not arrived yet.
    unparsed: Vec<u8>,
    parsed: VecDeque<Event>,
}

impl<'a> Events<'a> {
    pub fn new(
        client: &'a Client,
        run: &'a RunId,
        stream: &'a Name,
        after: Option<u64>,
        follows: bool,
    ) -> Self {
        Self {
            client,
            run,
            stream,
            follows,
            last_id: after,
            reply: None,
            unparsed: Vec::new(),
            parsed: VecDeque::new(),
        }
    }

    /// Do not call this again after the event `end` or `problem`.
    pub async fn next(&mut self) -> Result<Event> {
        loop {
            if let Some(event) = self.parsed.pop_front() {
                self.last_id = event.id.or(self.last_id);
                return Ok(event);
            }
            let mut reply = match self.reply.take() {
                Some(reply) => reply,
                None => self.connect().await?,
            };
            if let Ok(Ok(Some(bytes))) = timeout(SILENCE_TIMEOUT, reply.next_chunk()).await {
                self.unparsed.extend_from_slice(&bytes);
                self.parsed = take_events(&mut self.unparsed)?;
                self.reply = Some(reply);
            } else {
                self.unparsed.clear();
                sleep(RECONNECT_DELAY).await;
            }
        }
    }

    async fn connect(&self) -> Result<Reply> {
        let request = Request::get(&["runs", self.run, "streams", self.stream])
            .query_if("after", self.last_id)
            .query("follow", self.follows)
            .header_timeout(SILENCE_TIMEOUT)
            .download();
        self.client.send(&request).await
    }
}

/// Removes the whole events from the front of `bytes`, and parses them.
fn take_events(bytes: &mut Vec<u8>) -> Result<VecDeque<Event>> {
    let end = bytes.windows(2).rposition(|pair| pair == b"\n\n");
    let whole: Vec<u8> = bytes.drain(..end.map_or(0, |end| end + 2)).collect();
    let mut events = VecDeque::new();
    for block in String::from_utf8_lossy(&whole).split("\n\n") {
        let field = |prefix| block.lines().find_map(|line| line.strip_prefix(prefix));
        let Some(data) = field("data: ") else {
            continue;
        };
        events.push_back(Event {
            id: field("id: ").and_then(|id| id.parse().ok()),
            kind: field("event: ").unwrap_or("message").into(),
            data: Json::parse(data).context("cannot read an event; is the server Reprise?")?,
        });
    }
    Ok(events)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_however_the_bytes_are_split() {
        let text = "retry: 1\n\nid: 1\ndata: \"é\"\n\n: waiting\n\nevent: end\ndata: {}\n\n";
        for size in 1..=text.len() {
            let mut unparsed = Vec::new();
            let mut events = Vec::new();
            for chunk in text.as_bytes().chunks(size) {
                unparsed.extend_from_slice(chunk);
                for event in take_events(&mut unparsed).unwrap() {
                    events.push(format!("{:?} {} {}", event.id, event.kind, event.data));
                }
            }
            assert_eq!(events, ["Some(1) message \"é\"", "None end {}"]);
        }
    }
}
