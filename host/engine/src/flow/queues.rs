//! Hands a queue's tasks to the workers that poll it, oldest first and within the queue's limits.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use reprise_core::event::OperationKey;
use reprise_core::{ErrorKind, Result, RunKey};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout, timeout_at};

use super::rate_limiter::RateLimiter;
use crate::client::{Client, QueueClient};
use crate::protocol::{PollQueue, ResourceKey, Scan, Task};
use crate::services::PartitionScope;

const CANDIDATES_PER_SCAN: usize = 64;
/// When a partition has this many queues in memory, it drops those that nobody is polling.
const MAX_CACHED_QUEUES: usize = 1024;
/// How often a queue looks for changes in the partitions of other daemons.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// The queues that one partition owns.
pub(crate) struct Queues {
    client: Client,
    queue_client: QueueClient,
    scope: Arc<PartitionScope>,
    queues: parking_lot::Mutex<BTreeMap<ResourceKey, Arc<Queue>>>,
}

#[derive(Default)]
struct Queue {
    state: Mutex<QueueState>,
    /// Polls that have found no task wait for this lock, so that only one of them keeps looking.
    looking: Mutex<()>,
    /// The claims in progress, which the indexes may not show yet.
    claiming: parking_lot::Mutex<BTreeSet<Candidate>>,
}

#[derive(Default)]
struct QueueState {
    candidates: VecDeque<Candidate>,
    rate_limiter: RateLimiter,
}

/// A task that was waiting when its queue was last scanned. Its run decides whether it still waits.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    run: RunKey,
    operation_key: OperationKey,
}

/// Hides a candidate from other polls while it is being claimed.
struct Reservation {
    client: Client,
    queue: Arc<Queue>,
    candidate: Candidate,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.queue.claiming.lock().remove(&self.candidate);
        self.client.services().flow_changed.notify_waiters();
    }
}

enum Pick {
    Reserved(Reservation),
    /// There is no task for now. Look again when a queue changes, or after this delay.
    Later(Duration),
}

impl Queues {
    pub fn new(client: Client, scope: Arc<PartitionScope>) -> Self {
        Self {
            queue_client: QueueClient::new(client.clone()),
            client,
            scope,
            queues: parking_lot::Mutex::default(),
        }
    }

    /// Claims the next task for a worker. Returns `None` if there is none during the poll's wait.
    pub async fn poll(&self, request: PollQueue) -> Result<Option<Task>> {
        let queue = self.queue(&request.queue);
        let deadline = Instant::now() + request.wait.into();
        loop {
            let Some(reservation) = self.reserve(&request.queue, &queue, deadline).await? else {
                return Ok(None);
            };
            self.scope.check_lease()?;
            let queue_client = self.queue_client.clone();
            let worker = request.worker.clone();
            let claim = async move {
                let Candidate { run, operation_key } = reservation.candidate.clone();
                let claimed = queue_client
                    .claim(run, operation_key, worker, request.lease)
                    .await;
                drop(reservation);
                claimed
            };
            match self.scope.run_detached(claim).await {
                Ok(task) => return Ok(Some(task)),
                // The task has ended or was canceled since the scan.
                Err(error) if matches!(error.kind, ErrorKind::Conflict | ErrorKind::NotFound) => {
                    queue.state.lock().await.rate_limiter.give_back();
                }
                Err(error) => return Err(error),
            }
        }
    }

    async fn reserve(
        &self,
        key: &ResourceKey,
        queue: &Arc<Queue>,
        deadline: Instant,
    ) -> Result<Option<Reservation>> {
        if let Pick::Reserved(reservation) = self.pick(key, queue).await? {
            return Ok(Some(reservation));
        }
        let wait = timeout_at(deadline, self.wait_for_pick(key, queue));
        match self.scope.unless_draining(wait).await {
            Ok(Ok(picked)) => picked.map(Some),
            Ok(Err(_)) | Err(_) => Ok(None),
        }
    }

    async fn wait_for_pick(&self, key: &ResourceKey, queue: &Arc<Queue>) -> Result<Reservation> {
        let _looking = queue.looking.lock().await;
        loop {
            let changed = self.client.services().flow_changed.notified();
            match self.pick(key, queue).await? {
                Pick::Reserved(reservation) => return Ok(reservation),
                Pick::Later(delay) => {
                    timeout(delay, changed).await.ok();
                }
            }
        }
    }

    async fn pick(&self, key: &ResourceKey, queue: &Arc<Queue>) -> Result<Pick> {
        let mut state = queue.state.lock().await;
        let settings = self.queue_client.settings(key)?;
        // This is read before the indexes. A claim that commits between the two reads is then
        // counted twice, which is safe. In the other order it would not be counted at all.
        let claiming = queue.claiming.lock().clone();
        if let Some(max_running) = settings.concurrency {
            let claimed = self.client.count_entries(vec![key.claimed_tasks()]).await?[0];
            if claimed + claiming.len() as u64 >= max_running {
                return Ok(Pick::Later(POLL_INTERVAL));
            }
        }
        if state.candidates.is_empty() {
            state.candidates = self.scan_candidates(key, &claiming).await?;
        }
        let Some(candidate) = state.candidates.front().cloned() else {
            return Ok(Pick::Later(POLL_INTERVAL));
        };
        if let Some(rate) = settings.rate
            && let Err(delay) = state.rate_limiter.take(rate)
        {
            return Ok(Pick::Later(delay.min(POLL_INTERVAL)));
        }
        state.candidates.pop_front();
        queue.claiming.lock().insert(candidate.clone());
        Ok(Pick::Reserved(Reservation {
            client: self.client.clone(),
            queue: queue.clone(),
            candidate,
        }))
    }

    async fn scan_candidates(
        &self,
        key: &ResourceKey,
        claiming: &BTreeSet<Candidate>,
    ) -> Result<VecDeque<Candidate>> {
        let scan = Scan {
            indexes: vec![key.waiting_tasks()],
            after: None,
            limit: CANDIDATES_PER_SCAN + claiming.len(),
        };
        let mut candidates = VecDeque::new();
        for item in self.client.scan(scan).await? {
            let Some(operation_key) = item.operation_key else {
                continue;
            };
            let candidate = Candidate {
                run: item.run,
                operation_key,
            };
            if !claiming.contains(&candidate) {
                candidates.push_back(candidate);
            }
        }
        Ok(candidates)
    }

    fn queue(&self, key: &ResourceKey) -> Arc<Queue> {
        let mut queues = self.queues.lock();
        if queues.len() >= MAX_CACHED_QUEUES && !queues.contains_key(key) {
            // A queue with a rate stays, because a new rate limiter would allow an extra task.
            queues.retain(|key, queue| Arc::strong_count(queue) > 1 || self.has_rate(key));
        }
        queues.entry(key.clone()).or_default().clone()
    }

    fn has_rate(&self, key: &ResourceKey) -> bool {
        self.queue_client
            .settings(key)
            .is_ok_and(|settings| settings.rate.is_some())
    }
}
