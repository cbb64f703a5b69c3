//! Hands a queue's tasks to the workers that poll it, oldest first and within its limits.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::catalog::{Edit, QueueSettings};
use reprise_core::event::Site;
use reprise_core::{Duration, Error, ErrorKind, Name, Namespace, Result, RunKey, Time};
use reprise_store::index::Index;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout, timeout_at};
use utoipa::ToSchema;

use super::rate::TokenBucket;
use super::{POLL, Subject, Task};
use crate::Engine;
use crate::listing::Scan;
use crate::routing::Question;
use crate::shard::Shard;

/// How many tasks one scan fetches.
const CANDIDATES: usize = 64;
/// Beyond this many, a partition forgets the queues that nobody polls.
const MOST_REMEMBERED: usize = 1024;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Queue)]
pub struct QueueView {
    pub name: Name,
    pub settings: QueueSettings,
    /// The tasks that wait for a worker.
    pub waiting: u64,
    /// The tasks that workers have.
    pub running: u64,
    /// Since when the first task has waited.
    pub waiting_since: Option<Time>,
}

/// A task that was waiting when its queue was last scanned. Its run has the last word.
type Candidate = (RunKey, Site);

#[derive(Default)]
pub(super) struct Queue {
    desk: Mutex<Desk>,
    /// Polls that found nothing line up here, so that only the first keeps looking.
    line: Mutex<()>,
    /// Claims that the indexes may not show yet.
    claiming: parking_lot::Mutex<BTreeSet<Candidate>>,
}

#[derive(Default)]
struct Desk {
    candidates: VecDeque<Candidate>,
    bucket: TokenBucket,
}

/// Keeps a candidate from other polls while it is being claimed.
struct Reservation {
    engine: Engine,
    queue: Arc<Queue>,
    candidate: Candidate,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.queue.claiming.lock().remove(&self.candidate);
        self.engine.lines_moved.notify_waiters();
    }
}

enum Pick {
    Reserved(Reservation),
    /// Nothing for now. Look again when a line moves, or after this long.
    Later(std::time::Duration),
}

impl Queue {
    async fn pick(self: &Arc<Self>, engine: &Engine, subject: &Subject) -> Result<Pick> {
        let mut desk = self.desk.lock().await;
        let settings = engine.queue_settings(subject)?;
        // Before the indexes, so that a claim which lands in between is counted twice and not never.
        let claiming = self.claiming.lock().clone();
        if let Some(most) = settings.concurrency
            && engine
                .count_entries(vec![subject.queue_index(true)])
                .await?[0]
                + claiming.len() as u64
                >= most
        {
            return Ok(Pick::Later(POLL));
        }
        if desk.candidates.is_empty() {
            let found = engine
                .scan(subject.first_waiting(CANDIDATES + claiming.len()))
                .await?;
            let found = found
                .into_iter()
                .filter_map(|found| Some((found.run, found.site?)));
            desk.candidates = found
                .filter(|candidate| !claiming.contains(candidate))
                .collect();
        }
        let Some(candidate) = desk.candidates.front().cloned() else {
            return Ok(Pick::Later(POLL));
        };
        if let Some(Err(wait)) = settings.rate.map(|rate| desk.bucket.take(rate)) {
            return Ok(Pick::Later(wait.min(POLL)));
        }
        desk.candidates.pop_front();
        self.claiming.lock().insert(candidate.clone());
        Ok(Pick::Reserved(Reservation {
            engine: engine.clone(),
            queue: self.clone(),
            candidate,
        }))
    }

    async fn wait_for_pick(
        self: &Arc<Self>,
        engine: &Engine,
        subject: &Subject,
    ) -> Result<Reservation> {
        let _first = self.line.lock().await;
        loop {
            let moved = engine.lines_moved.notified();
            match self.pick(engine, subject).await? {
                Pick::Reserved(reservation) => return Ok(reservation),
                Pick::Later(wait) => timeout(wait, moved).await.ok(),
            };
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Poll {
    queue: Subject,
    worker: String,
    lease: Option<Duration>,
    wait: Duration,
}

#[async_trait]
impl Question for Poll {
    const NAME: &'static str = "poll";
    type Answer = Option<Task>;

    fn wait(&self) -> std::time::Duration {
        self.wait.into()
    }

    async fn answer(self, shard: &Arc<Shard>) -> Result<Option<Task>> {
        let (queue, deadline) = (shard.queue(&self.queue), Instant::now() + self.wait.into());
        loop {
            let reservation = match queue.pick(&shard.engine, &self.queue).await? {
                Pick::Reserved(reservation) => reservation,
                Pick::Later(_) => {
                    let picked =
                        timeout_at(deadline, queue.wait_for_pick(&shard.engine, &self.queue));
                    let Some(Ok(picked)) = shard.draining.run_until_cancelled(picked).await else {
                        return Ok(None);
                    };
                    picked?
                }
            };
            if shard.term.is_over() {
                return Err(shard.changing_hands());
            }
            let worker = self.worker.clone();
            let claim = async move {
                let (run, site) = reservation.candidate.clone();
                reservation
                    .engine
                    .claim_task(run, site, worker, self.lease)
                    .await
            };
            match shard.see_through(claim).await {
                Err(Error {
                    kind: ErrorKind::Conflict | ErrorKind::NotFound,
                    ..
                }) => {
                    queue.desk.lock().await.bucket.give_back();
                }
                claimed => return claimed.map(Some),
            }
        }
    }
}

/// The queues that have tasks.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ListQueues(Namespace);

#[async_trait]
impl Question for ListQueues {
    const NAME: &'static str = "queues";
    type Answer = BTreeSet<Name>;

    async fn answer(self, shard: &Arc<Shard>) -> Result<BTreeSet<Name>> {
        Ok(shard.partition.reader().queues(&self.0))
    }
}

impl Shard {
    fn queue(&self, subject: &Subject) -> Arc<Queue> {
        let mut queues = self.flow.queues.lock();
        if queues.len() >= MOST_REMEMBERED && !queues.contains_key(subject) {
            let has_rate = |subject| {
                self.engine
                    .queue_settings(subject)
                    .is_ok_and(|settings| settings.rate.is_some())
            };
            let idle = queues
                .iter()
                .filter(|(subject, queue)| Arc::strong_count(queue) == 1 && !has_rate(subject));
            let idle: BTreeSet<Subject> = idle.map(|(subject, _)| subject.clone()).collect();
            queues.retain(|subject, _| !idle.contains(subject));
        }
        queues.entry(subject.clone()).or_default().clone()
    }
}

impl Subject {
    fn queue_index(&self, claimed: bool) -> Index {
        Index::Queue {
            namespace: self.namespace.clone(),
            queue: self.name.clone(),
            claimed,
        }
    }

    fn first_waiting(&self, limit: usize) -> Scan {
        Scan {
            indexes: vec![self.queue_index(false)],
            after: None,
            limit,
        }
    }
}

impl Engine {
    /// Claims the queue's next task, waiting at most `wait` for one. If the worker is then silent for `lease`, the
    /// task goes back to the queue, and no attempt is spent.
    pub async fn poll(
        &self,
        queue: &Subject,
        worker: String,
        lease: Option<Duration>,
        wait: Duration,
    ) -> Result<Option<Task>> {
        self.ask_owner(
            &queue.namespace,
            &queue.name,
            Poll {
                queue: queue.clone(),
                worker,
                lease,
                wait,
            },
        )
        .await
    }

    pub async fn queue(&self, subject: &Subject) -> Result<QueueView> {
        let settings = self.queue_settings(subject)?;
        let counts = self
            .count_entries(vec![subject.queue_index(false), subject.queue_index(true)])
            .await?;
        let waiting_since = self
            .scan(subject.first_waiting(1))
            .await?
            .first()
            .map(|task| task.time);
        Ok(QueueView {
            name: subject.name.clone(),
            settings,
            waiting: counts[0],
            running: counts[1],
            waiting_since,
        })
    }

    /// The names of the queues that have tasks or settings.
    pub async fn queue_names(&self, namespace: &Namespace) -> Result<BTreeSet<Name>> {
        let catalog = self.catalog();
        let set = catalog
            .space(namespace)?
            .queues
            .iter()
            .filter(|(_, settings)| **settings != Default::default());
        let in_use = self.ask_all(ListQueues(namespace.clone())).await?;
        Ok(in_use
            .into_iter()
            .flatten()
            .chain(set.map(|(name, _)| name.clone()))
            .collect())
    }

    pub async fn set_queue(
        &self,
        subject: &Subject,
        settings: QueueSettings,
        by: Option<String>,
    ) -> Result<()> {
        settings.check()?;
        self.edit(
            &subject.namespace,
            Edit::SetQueue {
                queue: subject.name.clone(),
                settings,
            },
            by,
        )
        .await
        .map(drop)
    }

    fn queue_settings(&self, subject: &Subject) -> Result<QueueSettings> {
        Ok(self
            .catalog()
            .space(&subject.namespace)?
            .queues
            .get(&subject.name)
            .cloned()
            .unwrap_or_default())
    }
}
