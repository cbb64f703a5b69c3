//! Removes what is older than its namespace's retention. It deletes closed runs, and trims the
//! histories of open runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::{StreamExt, stream};
use reprise_core::command::Command;
use reprise_core::event::{Event, Recorded};
use reprise_core::{Duration, Namespace, Result, Run, RunKey, Seq, Status, Time};
use reprise_store::LoadedRun;
use reprise_store::Partition;
use reprise_store::index::{Index, IndexItem, position_before};
use tokio::time::Instant;

use super::needed_children::NeededChildren;
use crate::client::Client;
use crate::protocol::Envelope;
use crate::runs::RunTable;

const RUNS_PER_SCAN: usize = 1024;
const EVENTS_PER_READ: usize = 1000;
/// Each deletion waits for a commit. So on a bucket, this bounds how many runs one PUT deletes.
const MAX_CONCURRENT_DELETES: usize = 512;
const MAX_CONCURRENT_TRIMS: usize = 64;
const MIN_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pass {
    DeleteClosed,
    TrimOpen,
}

impl Pass {
    /// Trimming reads every old open run and rewrites its snapshot, so it is done less often.
    fn interval(self, retention: Duration) -> Duration {
        match self {
            Self::DeleteClosed => retention
                .times(0.1)
                .clamp(MIN_INTERVAL, Duration::from_secs(600)),
            Self::TrimOpen => retention
                .times(0.25)
                .clamp(MIN_INTERVAL, Duration::from_secs(86_400)),
        }
    }

    /// A pass leaves most of the room for loaded runs to those that are at work.
    fn concurrency(self, loaded_runs: usize) -> usize {
        let max = match self {
            Self::DeleteClosed => {
                (loaded_runs / 4).clamp(MAX_CONCURRENT_TRIMS, MAX_CONCURRENT_DELETES)
            }
            Self::TrimOpen => MAX_CONCURRENT_TRIMS,
        };
        max.min(loaded_runs)
    }

    fn covers(self, status: Status) -> bool {
        match self {
            Self::DeleteClosed => status.is_closed(),
            Self::TrimOpen => !status.is_closed(),
        }
    }
}

pub(crate) struct Retention {
    number: u32,
    client: Client,
    partition: Arc<Partition>,
    runs: RunTable,
    last_passes: BTreeMap<(Namespace, Pass), Instant>,
}

impl Retention {
    pub fn new(number: u32, client: Client, partition: Arc<Partition>, runs: RunTable) -> Self {
        Self {
            number,
            client,
            partition,
            runs,
            last_passes: BTreeMap::new(),
        }
    }

    /// This never returns.
    pub async fn run(mut self) {
        loop {
            tokio::time::sleep(MIN_INTERVAL.into()).await;
            for (namespace, catalog) in &self.client.catalog().namespaces {
                if let Some(retention) = catalog.settings.retention {
                    self.run_if_due(namespace, Pass::DeleteClosed, retention)
                        .await;
                    self.run_if_due(namespace, Pass::TrimOpen, retention).await;
                }
            }
        }
    }

    async fn run_if_due(&mut self, namespace: &Namespace, pass: Pass, retention: Duration) {
        let key = (namespace.clone(), pass);
        if let Some(last) = self.last_passes.get(&key)
            && last.elapsed() < std::time::Duration::from(pass.interval(retention))
        {
            return;
        }
        if let Err(error) = self.run_pass(namespace, pass, retention).await {
            tracing::warn!(partition = self.number, %namespace, %error, "retention is delayed");
        }
        self.last_passes.insert(key, Instant::now());
    }

    async fn run_pass(&self, namespace: &Namespace, pass: Pass, retention: Duration) -> Result<()> {
        let cutoff = self.client.services().now() - retention;
        let loaded_runs = self.client.services().limits().loaded_runs.get();
        let concurrency = pass.concurrency(loaded_runs);
        for status in Status::ALL
            .into_iter()
            .filter(|&status| pass.covers(status))
        {
            let index = Index::Status(namespace.clone(), status);
            let mut after = position_before(cutoff);
            // If an operator corrects a mistaken retention, a long pass must stop at once.
            while self.retention(namespace) == Some(retention) {
                let old = self
                    .partition
                    .reader()
                    .scan(&index, Some(&after), RUNS_PER_SCAN)
                    .await?;
                let Some(last) = old.last() else { break };
                after = last.position.clone();
                let needed = NeededChildren::new(&self.client, cutoff);
                let apply = |item| self.try_apply(item, cutoff, &needed);
                stream::iter(old)
                    .for_each_concurrent(concurrency, apply)
                    .await;
            }
        }
        Ok(())
    }

    fn retention(&self, namespace: &Namespace) -> Option<Duration> {
        self.client
            .catalog()
            .namespaces
            .get(namespace)?
            .settings
            .retention
    }

    /// A run refuses if it has changed since the scan, or still has outbox entries to deliver. The
    /// next pass tries it again.
    async fn try_apply(&self, item: IndexItem, cutoff: Time, needed: &NeededChildren<'_>) {
        let close_time = item.summary.and_then(|summary| summary.close_time);
        let result = match close_time {
            Some(close_time) if close_time <= cutoff => {
                self.delete(&item.run, cutoff, needed).await
            }
            Some(_) => Ok(()),
            None => self.trim(&item.run, cutoff).await,
        };
        if let Err(error) = result {
            tracing::debug!(run = %item.run, %error, "retention has left a run as it is");
        }
    }

    async fn delete(&self, key: &RunKey, cutoff: Time, needed: &NeededChildren<'_>) -> Result<()> {
        if let Some(LoadedRun { run, .. }) = self.partition.reader().load(key).await?
            && needed.is_needed(run).await?
        {
            return Ok(());
        }
        self.runs
            .deliver(Envelope::new(key.clone(), Command::Expire(cutoff)))
            .await?;
        metrics::counter!("reprise_runs_expired_total").increment(1);
        Ok(())
    }

    async fn trim(&self, key: &RunKey, cutoff: Time) -> Result<()> {
        let Some(command) = self.plan_trim(key, cutoff).await? else {
            return Ok(());
        };
        self.runs
            .deliver(Envelope::new(key.clone(), command))
            .await?;
        metrics::counter!("reprise_histories_trimmed_total").increment(1);
        Ok(())
    }

    /// Returns `None` if there is nothing to trim.
    async fn plan_trim(&self, key: &RunKey, cutoff: Time) -> Result<Option<Command>> {
        let reader = self.partition.reader();
        let Some(oldest) = reader
            .history(key, Seq::FIRST, 1)
            .await?
            .unwrap_or_default()
            .pop()
        else {
            return Ok(None);
        };
        if oldest.time > cutoff {
            return Ok(None);
        }
        let Some(LoadedRun { run, .. }) = reader.load(key).await? else {
            return Ok(None);
        };
        let mut search = TrimSearch::new(&run, cutoff);
        let mut next = oldest.seq;
        loop {
            let events = reader
                .history(key, next, EVENTS_PER_READ)
                .await?
                .unwrap_or_default();
            let Some(last) = events.last() else {
                return Ok(None);
            };
            next = last.seq.next();
            match search.first_to_keep(&events) {
                Some(before) if before > oldest.seq => {
                    return Ok(Some(Command::Trim {
                        lineage: run.lineage(),
                        before,
                    }));
                }
                Some(_) => return Ok(None),
                None => {}
            }
        }
    }
}

/// Finds the first event of an open run that must be kept.
///
/// A run keeps the events after the cutoff, the events since its oldest live thread began, and
/// always its last event.
struct TrimSearch<'a> {
    run: &'a Run,
    cutoff: Time,
    /// The `Started` event of an incarnation that has not begun yet. The start state's span needs
    /// that event, however long the run was pending.
    pending_start: Option<Seq>,
}

impl<'a> TrimSearch<'a> {
    fn new(run: &'a Run, cutoff: Time) -> Self {
        Self {
            run,
            cutoff,
            pending_start: None,
        }
    }

    /// Reads the next part of the history. Returns `None` if all of that part can be trimmed.
    fn first_to_keep(&mut self, events: &[Recorded]) -> Option<Seq> {
        for recorded in events {
            let is_last = recorded.seq.next() == self.run.next_seq();
            if recorded.time > self.cutoff || is_last || self.begins_live_thread(&recorded.event) {
                return Some(self.pending_start.unwrap_or(recorded.seq));
            }
            if let Event::Started(_) = recorded.event {
                self.pending_start = Some(recorded.seq);
            } else if let Event::Began { .. } = recorded.event {
                self.pending_start = None;
            }
        }
        None
    }

    fn begins_live_thread(&self, event: &Event) -> bool {
        let (Event::Began { thread }
        | Event::Entered { thread, .. }
        | Event::Called { thread, .. }) = event
        else {
            return false;
        };
        self.run.threads().contains_key(thread)
    }
}

#[cfg(test)]
mod tests {
    use reprise_core::catalog::Edit;
    use reprise_core::{ErrorKind, Json, json};

    use super::*;
    use crate::testing::{run_key, serve_partition, start};

    async fn sleep(seconds: u64) {
        tokio::time::sleep(std::time::Duration::from_secs(seconds)).await;
    }

    #[test]
    fn passes_follow_the_retention_within_bounds() {
        let seconds = Duration::from_secs;
        assert_eq!(Pass::DeleteClosed.interval(seconds(2)), seconds(1));
        assert_eq!(Pass::DeleteClosed.interval(seconds(100)), seconds(10));
        assert_eq!(Pass::TrimOpen.interval(seconds(100)), seconds(25));
        assert_eq!(
            Pass::DeleteClosed.interval(seconds(30 * 86_400)),
            seconds(600)
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_closed_run_is_deleted_after_the_retention_and_an_open_run_is_kept() {
        let client = serve_partition().await;
        let edit = Edit::SetNamespace(json::decode(r#"{"retention": "10s"}"#).unwrap());
        client
            .edit_catalog(&Namespace::default(), edit, None)
            .await
            .unwrap();
        client
            .submit(start("closed", r#"{"workflow": "done"}"#))
            .await
            .unwrap();
        client
            .submit(start("open", r#"{"workflow": "waits"}"#))
            .await
            .unwrap();
        sleep(9).await;
        assert!(client.load(&run_key("closed")).await.unwrap().is_closed());
        sleep(4).await;
        assert_eq!(
            client.load(&run_key("closed")).await.unwrap_err().kind,
            ErrorKind::NotFound
        );
        assert_eq!(
            client.load(&run_key("open")).await.unwrap().status(),
            Status::Running
        );
    }

    /// Returns the kind of the first event to keep, in a history whose events are all too old.
    async fn first_kept_kind(client: &Client, id: &str) -> &'static str {
        sleep(1).await;
        let run = client.load(&run_key(id)).await.unwrap();
        let history = client
            .history(run.key(), run.first_seq(), 100)
            .await
            .unwrap();
        let first = TrimSearch::new(&run, Time::MAX)
            .first_to_keep(&history)
            .unwrap();
        history
            .iter()
            .find(|recorded| recorded.seq == first)
            .unwrap()
            .event
            .kind()
    }

    #[tokio::test(start_paused = true)]
    async fn a_trim_keeps_the_start_of_a_live_state_and_always_the_last_event() {
        let client = serve_partition().await;
        client
            .submit(start("live", r#"{"workflow": "waits"}"#))
            .await
            .unwrap();
        let message = Command::Send {
            channel: "other".parse().unwrap(),
            message: Json::null(),
            options: Default::default(),
        };
        client
            .submit(Envelope::new(run_key("live"), message))
            .await
            .unwrap();
        assert_eq!(first_kept_kind(&client, "live").await, "started");

        client
            .submit(start("ended", r#"{"workflow": "done"}"#))
            .await
            .unwrap();
        assert_eq!(first_kept_kind(&client, "ended").await, "closed");
    }
}
