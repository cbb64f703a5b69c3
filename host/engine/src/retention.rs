//! Forgets what is older than its namespace's retention: closed runs, and the history of open ones.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::{StreamExt, stream};
use reprise_core::command::Command;
use reprise_core::event::{Event, Recorded};
use reprise_core::{Duration, Namespace, Result, RunKey, Status, Time};
use reprise_store::index::{Found, Index, position_before};
use tokio::time::Instant;

use crate::Envelope;
use crate::shard::Shard;

const RUNS_PER_SCAN: usize = 256;
const EVENTS_PER_READ: usize = 1000;
const RUNS_AT_A_TIME: usize = 64;
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Chore {
    Delete,
    Trim,
}

impl Chore {
    /// A trim looks at every old open run and rewrites its snapshot, so it is the rarer.
    fn pause(self, retention: Duration) -> std::time::Duration {
        let (share, longest) = match self {
            Self::Delete => (0.1, 600),
            Self::Trim => (0.25, 86_400),
        };
        retention
            .times(share)
            .clamp(SHORTEST_PAUSE, Duration::from_secs(longest))
            .into()
    }
}

impl Shard {
    pub async fn apply_retention(self: Arc<Self>) {
        let mut last_done = BTreeMap::<(Namespace, Chore), Instant>::new();
        loop {
            tokio::time::sleep(SHORTEST_PAUSE.into()).await;
            for (namespace, space) in &self.engine.catalog().namespaces {
                let Some(retention) = space.settings.retention else {
                    continue;
                };
                for chore in [Chore::Delete, Chore::Trim] {
                    let turn = (namespace.clone(), chore);
                    if last_done
                        .get(&turn)
                        .is_some_and(|done| done.elapsed() < chore.pause(retention))
                    {
                        continue;
                    }
                    if let Err(error) = self.do_chore(namespace, chore, retention).await {
                        tracing::warn!(partition = self.number, %namespace, %error, "retention is held up");
                    }
                    last_done.insert(turn, Instant::now());
                }
            }
        }
    }

    async fn do_chore(
        self: &Arc<Self>,
        namespace: &Namespace,
        chore: Chore,
        retention: Duration,
    ) -> Result<()> {
        let cutoff = self.engine.now() - retention;
        // An operator who mends a mistaken retention must not have to watch a long pass go on.
        let is_in_force = || {
            self.engine
                .catalog()
                .space(namespace)
                .is_ok_and(|space| space.settings.retention == Some(retention))
        };
        for status in Status::ALL
            .into_iter()
            .filter(|status| status.is_closed() == (chore == Chore::Delete))
        {
            let (index, mut after) = (
                Index::Status(namespace.clone(), status),
                position_before(cutoff),
            );
            while is_in_force() {
                let old = self
                    .partition
                    .reader()
                    .scan(&index, Some(&after), RUNS_PER_SCAN)
                    .await?;
                let Some(last) = old.last() else { break };
                after = last.position.clone();
                stream::iter(old)
                    .for_each_concurrent(RUNS_AT_A_TIME, |found| self.forget(found, cutoff))
                    .await;
            }
        }
        Ok(())
    }

    /// A run that refuses has changed since the scan, or has letters to deliver. The next pass meets it again.
    async fn forget(
        self: &Arc<Self>,
        Found {
            run: key, summary, ..
        }: Found,
        cutoff: Time,
    ) {
        let forgotten = async {
            let command = match summary.and_then(|summary| summary.close_time) {
                Some(closed) => (closed <= cutoff).then_some(Command::Expire(cutoff)),
                None => self.plan_trim(&key, cutoff).await?,
            };
            let Some(command) = command else {
                return Ok(());
            };
            let counter = if command.deletes() {
                "reprise_runs_expired_total"
            } else {
                "reprise_histories_trimmed_total"
            };
            self.deliver(Envelope::new(key.clone(), command))
                .await
                .map(|_| metrics::counter!(counter).increment(1))
        };
        if let Err(error) = forgotten.await {
            tracing::debug!(run = %key, %error, "retention has left a run as it is");
        }
    }

    /// Keeps the events after `cutoff`, those since the oldest live thread began, and always the last.
    async fn plan_trim(&self, key: &RunKey, cutoff: Time) -> Result<Option<Command>> {
        let reader = self.partition.reader();
        let oldest = reader.history(key, 0, 1).await?.unwrap_or_default().pop();
        let Some(oldest) = oldest.filter(|oldest| oldest.time <= cutoff) else {
            return Ok(None);
        };
        let Some((run, _)) = reader.load(key).await? else {
            return Ok(None);
        };
        // The start state's span needs the event that started the run, however long it was pending.
        let (mut started, mut next) = (None, oldest.seq);
        loop {
            let events = reader
                .history(key, next, EVENTS_PER_READ)
                .await?
                .unwrap_or_default();
            let Some(last) = events.last() else {
                return Ok(None);
            };
            next = last.seq + 1;
            for Recorded {
                seq, time, event, ..
            } in events
            {
                let begins_live_thread = matches!(&event,
                    Event::Began { thread } | Event::Entered { thread, .. } | Event::Called { thread, .. }
                        if run.threads().contains_key(thread));
                if begins_live_thread || time > cutoff || seq + 1 == run.next_seq() {
                    let before = started.unwrap_or(seq);
                    return Ok((before > oldest.seq).then_some(Command::Trim {
                        lineage: run.lineage(),
                        before,
                    }));
                }
                match event {
                    Event::Started(_) => started = Some(seq),
                    Event::Began { .. } => started = None,
                    _ => {}
                }
            }
        }
    }
}
