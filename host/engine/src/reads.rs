//! Reads of one run. They go to the store and not to the run's resident, so a busy run answers them at once.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::chronicle::{Chronicle, Span};
use reprise_core::command::Command;
use reprise_core::event::Recorded;
use reprise_core::view::RunView;
use reprise_core::{Duration, Result, Run, RunKey, Seq, Status};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::envelope::no_run;
use crate::routing::Question;
use crate::shard::Shard;
use crate::{Engine, Envelope, Until};

const EVENTS_PER_READ: usize = 10_000;

#[derive(Serialize, Deserialize)]
pub(crate) struct LoadRun(RunKey);

#[async_trait]
impl Question for LoadRun {
    const NAME: &'static str = "load";
    type Answer = Box<Run>;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Box<Run>> {
        let (run, _) = shard
            .partition
            .reader()
            .load(&self.0)
            .await?
            .ok_or_else(|| no_run(&self.0))?;
        Ok(Box::new(run))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadHistory {
    key: RunKey,
    from: Seq,
    limit: usize,
}

#[async_trait]
impl Question for ReadHistory {
    const NAME: &'static str = "history";
    type Answer = Vec<Recorded>;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Vec<Recorded>> {
        shard
            .partition
            .reader()
            .history(&self.key, self.from, self.limit)
            .await?
            .ok_or_else(|| no_run(&self.key))
    }
}

impl Engine {
    /// The run as it is committed.
    pub async fn load(&self, key: &RunKey) -> Result<Box<Run>> {
        self.ask_owner(&key.namespace, &key.id, LoadRun(key.clone()))
            .await
    }

    pub fn view(&self, run: &Run) -> RunView {
        let catalog = self.catalog();
        let space = catalog.namespaces.get(&run.key().namespace);
        run.view(space.and_then(|space| space.version_number(&run.start().workflow, run.version())))
    }

    /// The run, once `until` holds or the wait is over.
    pub async fn show(&self, key: &RunKey, until: Until, wait: Duration) -> Result<RunView> {
        if wait == Duration::ZERO {
            return Ok(self.view(&*self.load(key).await?));
        }
        self.submit_and_show(Envelope::new(key.clone(), Command::Touch).waiting(until, wait))
            .await
    }

    /// At most `limit` events. There are none only at the end.
    pub async fn history(&self, key: &RunKey, from: Seq, limit: usize) -> Result<Vec<Recorded>> {
        let question = ReadHistory {
            key: key.clone(),
            from,
            limit: limit.min(EVENTS_PER_READ),
        };
        self.ask_owner(&key.namespace, &key.id, question).await
    }

    /// Passes each event from `from` on to `read`, and gives the number of the next.
    pub async fn read_history(
        &self,
        key: &RunKey,
        mut from: Seq,
        mut read: impl FnMut(Recorded),
    ) -> Result<Seq> {
        loop {
            let events = self.history(key, from, EVENTS_PER_READ).await?;
            let Some(last) = events.last() else {
                return Ok(from);
            };
            from = last.seq + 1;
            events.into_iter().for_each(&mut read);
        }
    }

    /// The spans of the run's present incarnation that are `wanted`.
    pub async fn spans(
        &self,
        key: &RunKey,
        wanted: impl FnMut(&Span) -> bool,
    ) -> Result<Vec<Span>> {
        let mut chronicle = Chronicle::new(wanted);
        self.read_history(key, self.load(key).await?.first_seq(), |event| {
            chronicle.read(&event)
        })
        .await?;
        Ok(chronicle.into_spans())
    }

    /// The last span of this kind and name, once it has ended, the run cannot go on, or the
    /// wait is over.
    pub async fn span(
        &self,
        key: &RunKey,
        kind: &str,
        name: &str,
        wait: Duration,
    ) -> Result<Option<Span>> {
        let began = Instant::now();
        let mut chronicle = Chronicle::new(|span: &Span| span.kind == kind && span.name == name);
        let mut next = self.load(key).await?.first_seq();
        let mut can_go_on = true;
        loop {
            next = self
                .read_history(key, next, |event| chronicle.read(&event))
                .await?;
            let left = std::time::Duration::from(wait).saturating_sub(began.elapsed());
            let has_ended = chronicle
                .spans()
                .iter()
                .any(|span| span.status != Status::Running);
            if has_ended || left.is_zero() || !can_go_on {
                let mut spans = chronicle.into_spans();
                // A state that loops is always in another visit, so one who waits gets the last that has ended.
                let ended = spans
                    .iter()
                    .rposition(|span| span.status != Status::Running)
                    .filter(|_| wait > Duration::ZERO);
                spans.truncate(ended.map_or(spans.len(), |place| place + 1));
                return Ok(spans.pop());
            }
            let status = self
                .show(key, Until::Changed(next), left.into())
                .await?
                .status;
            can_go_on = !status.is_closed() && status != Status::Resumable;
        }
    }
}
