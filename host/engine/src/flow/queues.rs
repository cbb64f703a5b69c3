//! Hands a queue's tasks to the workers that poll it, within the queue's limits.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use reprise_core::{Error, ErrorKind, Result, Time};
use reprise_store::Partition;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout, timeout_at};

use super::candidates::{Candidates, Taken};
use super::key_rates::LastTasks;
use super::rate_limiter::RateLimiter;
use super::rotation::Candidate;
use crate::client::{Client, QueueClient};
use crate::protocol::{PollQueue, ResourceKey, Task};
use crate::services::PartitionScope;

/// When a partition has this many queues in memory, it drops those that nobody is polling.
const MAX_CACHED_QUEUES: usize = 1024;
/// How often a queue looks for changes in the partitions of other daemons.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// The queues that one partition owns.
pub(crate) struct Queues {
    client: Client,
    queue_client: QueueClient,
    partition: Arc<Partition>,
    scope: Arc<PartitionScope>,
    queues: parking_lot::Mutex<BTreeMap<ResourceKey, Arc<Queue>>>,
}

struct Queue {
    state: Mutex<QueueState>,
    /// Polls that have found no task wait for this lock, so that only one of them keeps looking.
    looking: Mutex<()>,
    /// The claims in progress, which the indexes may not show yet.
    claiming: parking_lot::Mutex<BTreeSet<Candidate>>,
}

struct QueueState {
    candidates: Candidates,
    rate_limiter: RateLimiter,
}

/// Hides a candidate from other polls while it is being claimed.
struct Reservation {
    client: Client,
    queue: Arc<Queue>,
    candidate: Candidate,
    last_tasks: Option<LastTasks>,
}

impl Reservation {
    async fn claim(self, worker: String, lease: Option<reprise_core::Duration>) -> Result<Task> {
        let Candidate {
            run,
            operation_key,
            key,
        } = &self.candidate;
        let operation_key = operation_key.ok_or_else(|| Error::conflict("that is no task"))?;
        // The time is stored first, so that a crash cannot give the key an extra task.
        if let Some(last_tasks) = &self.last_tasks {
            last_tasks.set(key, self.client.services().now()).await?;
        }
        let claimed = QueueClient::new(self.client.clone())
            .claim(run.clone(), operation_key, worker, lease)
            .await;
        if let Some(last_tasks) = &self.last_tasks
            && claimed.as_ref().is_err_and(has_ended)
        {
            last_tasks.set(key, Time::default()).await?;
        }
        claimed
    }
}

/// Returns whether a claim has failed because the task has ended or was canceled since the scan.
fn has_ended(error: &Error) -> bool {
    matches!(error.kind, ErrorKind::Conflict | ErrorKind::NotFound)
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
    pub fn new(client: Client, partition: Arc<Partition>, scope: Arc<PartitionScope>) -> Self {
        Self {
            queue_client: QueueClient::new(client.clone()),
            client,
            partition,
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
            let candidate = reservation.candidate.clone();
            let claim = reservation.claim(request.worker.clone(), request.lease);
            match self.scope.run_detached(claim).await {
                Ok(task) => return Ok(Some(task)),
                Err(error) if has_ended(&error) => {
                    queue.state.lock().await.rate_limiter.give_back();
                }
                Err(error) => {
                    if error.kind == ErrorKind::Corrupt {
                        queue.state.lock().await.candidates.skip_damaged(candidate);
                    }
                    return Err(error);
                }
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
        state.candidates.refresh(&settings, &claiming).await?;
        if state.candidates.is_empty() {
            let delay = state.candidates.take_delay();
            return Ok(Pick::Later(delay.min(POLL_INTERVAL)));
        }
        if let Some(rate) = settings.rate
            && let Err(delay) = state.rate_limiter.take(rate)
        {
            return Ok(Pick::Later(delay.min(POLL_INTERVAL)));
        }
        let Some(Taken {
            candidate,
            last_tasks,
        }) = state.candidates.take()
        else {
            return Ok(Pick::Later(POLL_INTERVAL));
        };
        queue.claiming.lock().insert(candidate.clone());
        Ok(Pick::Reserved(Reservation {
            client: self.client.clone(),
            queue: queue.clone(),
            candidate,
            last_tasks,
        }))
    }

    fn queue(&self, key: &ResourceKey) -> Arc<Queue> {
        let mut queues = self.queues.lock();
        if queues.len() >= MAX_CACHED_QUEUES && !queues.contains_key(key) {
            // A queue with a rate stays, because a new rate limiter would allow an extra task.
            queues.retain(|key, queue| Arc::strong_count(queue) > 1 || self.has_rate(key));
        }
        let queue = queues.entry(key.clone());
        queue.or_insert_with(|| self.new_queue(key)).clone()
    }

    fn new_queue(&self, key: &ResourceKey) -> Arc<Queue> {
        let last_tasks = LastTasks {
            partition: self.partition.clone(),
            owner: key.receipt_owner(),
        };
        Arc::new(Queue {
            state: Mutex::new(QueueState {
                candidates: Candidates::new(self.client.clone(), key.clone(), last_tasks),
                rate_limiter: RateLimiter::default(),
            }),
            looking: Mutex::default(),
            claiming: parking_lot::Mutex::default(),
        })
    }

    fn has_rate(&self, key: &ResourceKey) -> bool {
        self.queue_client
            .settings(key)
            .is_ok_and(|settings| settings.rate.is_some() || settings.rate_per_key.is_some())
    }
}
