//! Runs a queue's tasks with components' steps: in a daemon for a hosted queue, and in `reprise worker`.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use reprise_core::command::Report;
use reprise_core::{Error, ErrorKind, Json, Outcome, Result};
use reprise_sandbox::Attempt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{Task, TaskToken, until_answered};

const LONGEST_SILENCE: Duration = Duration::from_secs(3);
/// How long a step that was told to stop may go on.
const STOP_GRACE: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(1);

/// A worker's view of its queue, and its way to run a step.
#[async_trait]
pub trait Dispatcher: Send + Sync + 'static {
    /// Waits a while for a task, and takes it with [`Worker::LEASE`].
    async fn poll(&self) -> Result<Option<Task>>;

    /// True if the task was canceled.
    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool>;

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<()>;

    /// Dropping the future interrupts the step. With no outcome, the task goes back to its queue when its lease ends.
    async fn run_step(&self, task: &Task, attempt: Arc<Attempt>) -> Option<Outcome>;
}

pub struct Worker {
    dispatcher: Arc<dyn Dispatcher>,
    room: Arc<Semaphore>,
}

impl Worker {
    /// How soon the tasks of a worker that has died go to another.
    pub const LEASE: reprise_core::Duration = reprise_core::Duration::from_secs(15);
    /// Each poll claims one task and waits for that to be durable, so one alone would be slow on a bucket.
    const MOST_POLLS: usize = 16;

    pub fn new(dispatcher: impl Dispatcher, concurrency: usize) -> Self {
        Self {
            dispatcher: Arc::new(dispatcher),
            room: Arc::new(Semaphore::new(concurrency)),
        }
    }

    /// Takes tasks until told to stop or refused for good, and then finishes those in hand. Dropping the future
    /// interrupts them.
    pub async fn run(self, stop: &CancellationToken) -> Result<()> {
        let (mut polls, mut working) = (JoinSet::new(), JoinSet::new());
        let ended = loop {
            tokio::select! {
                biased;
                Some(_) = working.join_next() => {}
                Some(Ok((polled, place))) = polls.join_next() => match polled {
                    Ok(Some(task)) => drop(working.spawn(work(self.dispatcher.clone(), task, place))),
                    Ok(None) => {}
                    Err(error) => break Err(error),
                },
                () = stop.cancelled() => break Ok(()),
                Ok(place) = self.room.clone().acquire_owned(), if polls.len() < Self::MOST_POLLS => {
                    let dispatcher = self.dispatcher.clone();
                    polls.spawn(async move { (poll(&*dispatcher).await, place) });
                }
            }
        };
        drop(polls);
        while working.join_next().await.is_some() {}
        ended
    }
}

async fn poll(dispatcher: &dyn Dispatcher) -> Result<Option<Task>> {
    match dispatcher.poll().await {
        Err(error) if error.is_transient() => {
            tracing::warn!(%error, "cannot poll the queue");
            sleep(RETRY).await;
            Ok(None)
        }
        polled => polled,
    }
}

async fn work(dispatcher: Arc<dyn Dispatcher>, task: Task, _place: OwnedSemaphorePermit) {
    let attempt = Attempt::new(task.info.clone(), task.input.clone(), None);
    let report = run_attempt(&*dispatcher, &task, &attempt).await;
    if let Err(error) = async { answer(&*dispatcher, &task.token, report?, &attempt).await }.await {
        tracing::warn!(run = %task.info.run, step = %task.info.name, %error, "a task was dropped");
    }
}

/// An error says why the task is no longer this worker's.
async fn run_attempt(
    dispatcher: &dyn Dispatcher,
    task: &Task,
    attempt: &Arc<Attempt>,
) -> Result<Report> {
    let mut step = dispatcher.run_step(task, attempt.clone());
    tokio::select! {
        biased;
        outcome = &mut step => match outcome {
            Some(outcome) => Ok(outcome.map_or_else(Report::Failed, Report::Completed)),
            None => Err(Error::conflict("this worker cannot run it now, so it is left to another")),
        },
        canceled = beat_until_canceled(dispatcher, task, attempt) => {
            canceled?;
            attempt.ask_to_stop();
            timeout(STOP_GRACE, step).await.ok();
            Ok(Report::Canceled)
        }
    }
}

async fn beat_until_canceled(
    dispatcher: &dyn Dispatcher,
    task: &Task,
    attempt: &Attempt,
) -> Result<()> {
    let limits = [
        task.heartbeat_timeout_seconds.map(|limit| limit / 3.0),
        task.timeout_seconds,
    ];
    let limits = limits
        .into_iter()
        .filter_map(|seconds| Duration::try_from_secs_f64(seconds?).ok());
    let period = limits.fold(LONGEST_SILENCE, Duration::min);
    loop {
        sleep(period).await;
        if beat(dispatcher, &task.token, attempt.take_heartbeat()).await? {
            return Ok(());
        }
    }
}

async fn beat(
    dispatcher: &dyn Dispatcher,
    token: &TaskToken,
    details: Option<Json>,
) -> Result<bool> {
    match until_answered(|| dispatcher.heartbeat(token, details.clone())).await {
        Err(error) if error.kind == ErrorKind::Invalid => {
            tracing::warn!(%error, "a heartbeat's details were refused");
            until_answered(|| dispatcher.heartbeat(token, None)).await
        }
        answer => answer,
    }
}

async fn answer(
    dispatcher: &dyn Dispatcher,
    token: &TaskToken,
    report: Report,
    attempt: &Attempt,
) -> Result<()> {
    if let (Report::Failed(_), Some(details)) = (&report, attempt.take_heartbeat()) {
        // The next attempt goes on from here.
        beat(dispatcher, token, Some(details)).await?;
    }
    let log = &attempt.printed.take();
    let send =
        |report: Report| until_answered(move || dispatcher.report(token, report.clone(), log));
    match send(report).await {
        Err(
            error @ Error {
                kind: ErrorKind::Invalid,
                ..
            },
        ) => send(Report::Failed(error.into())).await,
        Err(Error {
            kind: ErrorKind::Conflict,
            ..
        }) => send(Report::Canceled).await,
        sent => sent,
    }
}
