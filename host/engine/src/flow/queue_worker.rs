//! A worker's loop: it polls a queue, runs the tasks, sends heartbeats, and reports the results.
//!
//! A daemon uses it for a hosted queue, and `reprise worker` uses it over HTTP.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use reprise_core::command::Report;
use reprise_core::streams::Batch;
use reprise_core::{Error, ErrorKind, Json, Outcome, Result};
use reprise_sandbox::Attempt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::protocol::{Task, TaskToken};
use crate::services::{RelayError, relay_values, retry_transient};

/// Each poll claims one task and waits until the claim is durable. On a bucket, one poll at a time
/// would be slow.
const MAX_CONCURRENT_POLLS: usize = 16;
const MAX_HEARTBEAT_INTERVAL: Duration = Duration::from_secs(3);
/// How long a step may continue after it was told to stop.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);
const LOG_INTERVAL: Duration = Duration::from_secs(1);
const POLL_RETRY_DELAY: Duration = Duration::from_secs(1);

/// A worker's connection to its queue, and its way to run a step.
#[async_trait]
pub trait Dispatcher: Send + Sync + 'static {
    /// Waits a while for a task, and claims it with [`QueueWorker::LEASE`].
    async fn poll(&self) -> Result<Option<Task>>;

    /// Returns true if the task was canceled.
    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool>;

    /// Adds to the run's log without ending the task.
    async fn print(&self, task: &Task, log: &str) -> Result<()>;

    /// Adds values to the run's streams.
    async fn emit(&self, token: &TaskToken, batch: Batch) -> Result<()>;

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<()>;

    /// Dropping the future interrupts the step. If there is no outcome, the task goes back to its
    /// queue when its lease expires.
    async fn run_step(&self, task: &Task, attempt: Arc<Attempt>) -> Option<Outcome>;
}

pub struct QueueWorker {
    dispatcher: Arc<dyn Dispatcher>,
    /// Each poll and each running task holds one permit.
    capacity: Arc<Semaphore>,
}

impl QueueWorker {
    /// How soon the tasks of a worker that has died go to another worker.
    pub const LEASE: reprise_core::Duration = reprise_core::Duration::from_secs(15);

    pub fn new(dispatcher: impl Dispatcher, concurrency: usize) -> Self {
        Self {
            dispatcher: Arc::new(dispatcher),
            capacity: Arc::new(Semaphore::new(concurrency)),
        }
    }

    /// Takes tasks until `stop` is canceled or a poll fails permanently. Then it finishes the tasks
    /// in progress. Dropping the future interrupts them.
    pub async fn run(self, stop: &CancellationToken) -> Result<()> {
        let mut polls = JoinSet::new();
        let mut tasks = JoinSet::new();
        let result = loop {
            let may_poll = polls.len() < MAX_CONCURRENT_POLLS;
            tokio::select! {
                biased;
                Some(_) = tasks.join_next() => {}
                Some(Ok((polled, permit))) = polls.join_next() => match polled {
                    Ok(Some(task)) => {
                        tasks.spawn(run_task(self.dispatcher.clone(), task, permit));
                    }
                    Ok(None) => {}
                    Err(error) => break Err(error),
                },
                () = stop.cancelled() => break Ok(()),
                Ok(permit) = self.capacity.clone().acquire_owned(), if may_poll => {
                    let dispatcher = self.dispatcher.clone();
                    polls.spawn(async move { (poll(&*dispatcher).await, permit) });
                }
            }
        };
        drop(polls);
        while tasks.join_next().await.is_some() {}
        result
    }
}

async fn poll(dispatcher: &dyn Dispatcher) -> Result<Option<Task>> {
    match dispatcher.poll().await {
        Err(error) if error.is_host_fault() => {
            tracing::warn!(%error, "cannot poll the queue");
            sleep(POLL_RETRY_DELAY).await;
            Ok(None)
        }
        polled => polled,
    }
}

async fn run_task(dispatcher: Arc<dyn Dispatcher>, task: Task, _permit: OwnedSemaphorePermit) {
    if let Err(error) = run_and_report(&*dispatcher, &task).await {
        tracing::warn!(run = %task.info.run, step = %task.info.name, %error, "a task was dropped");
    }
}

/// An error says why the task no longer belongs to this worker.
async fn run_and_report(dispatcher: &dyn Dispatcher, task: &Task) -> Result<()> {
    let attempt = Attempt::new(task.info.clone(), task.input.clone(), None);
    attempt.set_has_timeout(task.timeout_seconds.is_some());
    let ended = CancellationToken::new();
    let run = async {
        let report = run_attempt(dispatcher, task, &attempt).await;
        ended.cancel();
        report
    };
    let (report, mut log) =
        tokio::join!(biased; run, relay_log(dispatcher, task, &attempt, &ended));
    log += &attempt.printed.take();
    // Only the report of a result carries a log.
    let has_result = matches!(report, Ok(Report::Completed(_) | Report::Failed(_)));
    if !has_result && !log.is_empty() {
        dispatcher.print(task, &log).await.ok();
    }
    send_report(dispatcher, &task.token, report?, &attempt, &log).await
}

/// Sends what the step prints until the step has ended. Returns the text that was not accepted.
async fn relay_log(
    dispatcher: &dyn Dispatcher,
    task: &Task,
    attempt: &Attempt,
    ended: &CancellationToken,
) -> String {
    let mut unsent = String::new();
    while ended
        .run_until_cancelled(sleep(LOG_INTERVAL))
        .await
        .is_some()
    {
        unsent += &attempt.printed.take_so_far();
        if unsent.is_empty() {
            continue;
        }
        match dispatcher.print(task, &unsent).await {
            Ok(()) => unsent.clear(),
            Err(error) if error.is_transient() => {}
            // The daemon may be too old for this.
            Err(_) => break,
        }
    }
    unsent
}

async fn run_attempt(
    dispatcher: &dyn Dispatcher,
    task: &Task,
    attempt: &Arc<Attempt>,
) -> Result<Report> {
    let step = dispatcher.run_step(task, attempt.clone());
    // The claim tells this execution from any other, so it needs no number of its own.
    let send = |batch| dispatcher.emit(&task.token, batch);
    let mut step = pin!(relay_values(attempt, step, || 0, send));
    tokio::select! {
        biased;
        outcome = &mut step => match outcome {
            Ok(Some(Ok(output))) => Ok(Report::Completed(output)),
            Ok(Some(Err(failure))) | Err(RelayError::Failed(failure)) => {
                Ok(Report::Failed(failure))
            }
            Ok(None) | Err(RelayError::Superseded) => {
                Err(Error::conflict("this worker cannot run it now, so it is left to another"))
            }
        },
        canceled = heartbeat_until_canceled(dispatcher, task, attempt) => {
            canceled?;
            attempt.request_stop();
            timeout(STOP_TIMEOUT, step).await.ok();
            Ok(Report::Canceled)
        }
    }
}

async fn heartbeat_until_canceled(
    dispatcher: &dyn Dispatcher,
    task: &Task,
    attempt: &Attempt,
) -> Result<()> {
    let interval = heartbeat_interval(task);
    loop {
        sleep(interval).await;
        let is_canceled = send_heartbeat(dispatcher, &task.token, attempt.take_heartbeat()).await?;
        if is_canceled {
            return Ok(());
        }
    }
}

/// The interval is short enough to meet the step's `heartbeat_timeout`, and to learn soon when the
/// step has gone over its `timeout`.
fn heartbeat_interval(task: &Task) -> Duration {
    let third_of_heartbeat_timeout = task.heartbeat_timeout_seconds.map(|seconds| seconds / 3.0);
    let mut interval = MAX_HEARTBEAT_INTERVAL;
    for seconds in [third_of_heartbeat_timeout, task.timeout_seconds]
        .into_iter()
        .flatten()
    {
        if let Ok(limit) = Duration::try_from_secs_f64(seconds) {
            interval = interval.min(limit);
        }
    }
    interval
}

async fn send_heartbeat(
    dispatcher: &dyn Dispatcher,
    token: &TaskToken,
    details: Option<Json>,
) -> Result<bool> {
    match retry_transient(|| dispatcher.heartbeat(token, details.clone())).await {
        Err(error) if error.kind == ErrorKind::Invalid => {
            tracing::warn!(%error, "a heartbeat's details were refused");
            retry_transient(|| dispatcher.heartbeat(token, None)).await
        }
        result => result,
    }
}

async fn send_report(
    dispatcher: &dyn Dispatcher,
    token: &TaskToken,
    report: Report,
    attempt: &Attempt,
    log: &str,
) -> Result<()> {
    if matches!(report, Report::Failed(_))
        && let Some(details) = attempt.take_heartbeat()
    {
        // The next attempt continues from these details.
        send_heartbeat(dispatcher, token, Some(details)).await?;
    }
    let send =
        |report: Report| retry_transient(move || dispatcher.report(token, report.clone(), log));
    let mut sent = send(report.clone()).await;
    // An old daemon refuses a failure that names a delay.
    if let Err(error) = &sent
        && error.kind == ErrorKind::Invalid
        && let Report::Failed(mut failure) = report
        && failure.retry_after.take().is_some()
    {
        sent = send(Report::Failed(failure)).await;
    }
    match sent {
        // The output is too large, for example.
        Err(error) if error.kind == ErrorKind::Invalid => send(Report::Failed(error.into())).await,
        // The task was canceled after the last heartbeat.
        Err(error) if error.kind == ErrorKind::Conflict => send(Report::Canceled).await,
        result => result,
    }
}
