//! Reads one run: its state, a part of that, or its history.

use std::collections::BTreeMap;

use reprise_core::command::Command;
use reprise_core::event::Recorded;
use reprise_core::view::RunView;
use reprise_core::{Duration, Json, Name, Result, Run, RunKey, Seq};
use reprise_store::Prints;

use super::base::Client;
use crate::protocol::{
    Envelope, Extent, LoadRun, ReadAttribute, ReadAttributes, ReadExtent, ReadHistory,
    ReadMessages, ReadPrints, ShowRun, UnreadMessages, Until,
};
use crate::services::PartOfRun;

const MAX_EVENTS_PER_READ: usize = 10_000;

impl Client {
    /// Returns a copy of the whole run as it is committed. The other reads cost much less.
    pub async fn load(&self, key: &RunKey) -> Result<Box<Run>> {
        self.router()
            .send_to_run(key, LoadRun { key: key.clone() })
            .await
    }

    pub(crate) async fn read_part<R: PartOfRun>(&self, request: R) -> Result<R::Response> {
        let key = request.key().clone();
        if self.services().peers.are_upgraded() {
            return self.router().send_to_run(&key, request).await;
        }
        let run = self.load(&key).await?;
        request.read(&run, self.services())
    }

    /// Returns the run when `until` holds, or when the wait is over.
    pub async fn show(&self, key: &RunKey, until: Until, wait: Duration) -> Result<RunView> {
        if wait == Duration::ZERO {
            return Ok(*self.read_part(ShowRun { key: key.clone() }).await?);
        }
        self.submit_and_show(Envelope::new(key.clone(), Command::Touch).waiting(until, wait))
            .await
    }

    pub async fn extent(&self, key: &RunKey) -> Result<Extent> {
        self.read_part(ReadExtent { key: key.clone() }).await
    }

    pub async fn attributes(&self, key: RunKey) -> Result<BTreeMap<Name, Json>> {
        self.read_part(ReadAttributes { key }).await
    }

    pub async fn attribute(&self, key: RunKey, name: Name) -> Result<Json> {
        self.read_part(ReadAttribute { key, name }).await
    }

    /// Returns at most `limit` of a channel's unread messages.
    pub async fn messages(
        &self,
        key: RunKey,
        channel: Name,
        limit: usize,
    ) -> Result<UnreadMessages> {
        let request = ReadMessages {
            key,
            channel,
            limit,
        };
        self.read_part(request).await
    }

    /// Returns the prints among at most `limit` events.
    pub async fn prints(&self, key: &RunKey, from: Seq, limit: usize) -> Result<Prints> {
        if !self.services().peers.are_upgraded() {
            return Ok(Prints::among(self.history(key, from, limit).await?));
        }
        let request = ReadPrints(ReadHistory {
            key: key.clone(),
            from,
            limit: limit.min(MAX_EVENTS_PER_READ),
        });
        self.router().send_to_run(key, request).await
    }

    /// Returns at most `limit` events. The list is empty only at the end of the history.
    pub async fn history(&self, key: &RunKey, from: Seq, limit: usize) -> Result<Vec<Recorded>> {
        let request = ReadHistory {
            key: key.clone(),
            from,
            limit: limit.min(MAX_EVENTS_PER_READ),
        };
        self.router().send_to_run(key, request).await
    }

    /// Passes each event to `read`, beginning at `from`. Returns the number of the next event.
    pub async fn read_history(
        &self,
        key: &RunKey,
        mut from: Seq,
        mut read: impl FnMut(Recorded),
    ) -> Result<Seq> {
        loop {
            let events = self.history(key, from, MAX_EVENTS_PER_READ).await?;
            let Some(last) = events.last() else {
                return Ok(from);
            };
            from = last.seq.next();
            for event in events {
                read(event);
            }
        }
    }
}
