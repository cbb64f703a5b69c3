//! Takes native steps from a daemon, runs them in a pool, and delivers their results.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::streams::Batch;
use reprise_core::{Error, ErrorKind, Result};
use reprise_engine::sandbox::Attempt;
use reprise_engine::{Assignments, HeldTask, NativeTask, TaskId, TaskResult};
use reprise_engine::{RelayError, WorkerBatch, WorkerInfo, WorkerPoll, WorkerReport, relay_values};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::connection::Connection;
use super::pool::Pool;

const RETRY_DELAY: Duration = Duration::from_millis(250);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);
/// If the daemon misses the last poll, it notices a little later that the worker has left.
const LAST_POLL_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Worker {
    shared: Arc<Shared>,
    polls: u64,
    held: BTreeMap<TaskId, Held>,
    running: JoinSet<Ended>,
    is_in_outage: bool,
}

/// What the worker's tasks share.
struct Shared {
    connection: Arc<dyn Connection>,
    pool: Arc<Pool>,
    info: WorkerInfo,
}

struct Held {
    attempt: Arc<Attempt>,
    canceled: bool,
}

struct Ended {
    task: TaskId,
    /// If this is false, the daemon learns only from the next poll that the task has ended.
    was_reported: bool,
}

impl Worker {
    pub fn new(connection: Arc<dyn Connection>, pool: Arc<Pool>, info: WorkerInfo) -> Self {
        let shared = Arc::new(Shared {
            connection,
            pool,
            info,
        });
        Self {
            shared,
            polls: 0,
            held: BTreeMap::new(),
            running: JoinSet::new(),
            is_in_outage: false,
        }
    }

    /// Takes tasks until `drain` is canceled, and then finishes those that it has. Dropping the
    /// future cancels them.
    ///
    /// The worker waits through any outage. It fails only if the daemon refuses it while it has no
    /// tasks.
    pub async fn run(mut self, drain: CancellationToken) -> Result<()> {
        let mut has_connected = false;
        while !drain.is_cancelled() || !self.held.is_empty() {
            match self.poll(&drain).await {
                Ok(assignments) => {
                    has_connected = true;
                    self.accept(assignments);
                }
                Err(error) if self.held.is_empty() && is_refusal(&error, has_connected) => {
                    return Err(error);
                }
                Err(error) => {
                    if !self.is_in_outage {
                        self.is_in_outage = true;
                        tracing::warn!(
                            %error,
                            "the worker cannot reach its daemon, and keeps trying"
                        );
                    }
                    sleep(RETRY_DELAY).await;
                }
            }
        }
        let last_poll = WorkerPoll {
            leaving: true,
            ..self.next_poll(true)
        };
        timeout(
            LAST_POLL_TIMEOUT,
            self.shared.connection.poll_native(last_poll),
        )
        .await
        .ok();
        Ok(())
    }

    fn next_poll(&mut self, is_draining: bool) -> WorkerPoll {
        self.polls += 1;
        let mut worker = self.shared.info.clone();
        if is_draining {
            worker.capacity = 0;
        }
        let held = self.held.iter().map(|(id, held)| HeldTask {
            id: id.clone(),
            canceled: held.canceled,
        });
        WorkerPoll {
            worker,
            number: self.polls,
            held: held.collect(),
            leaving: false,
        }
    }

    /// Polls for tasks. The poll is abandoned as soon as the worker has something to tell the
    /// daemon. If the lost reply assigned any tasks, the next poll releases them.
    async fn poll(&mut self, drain: &CancellationToken) -> Result<Assignments> {
        let is_draining = drain.is_cancelled();
        let shared = self.shared.clone();
        let mut reply = shared.connection.poll_native(self.next_poll(is_draining));
        loop {
            tokio::select! {
                biased;
                Some(joined) = self.running.join_next() => {
                    let ended = match joined {
                        Ok(ended) => ended,
                        Err(error) => std::panic::resume_unwind(error.into_panic()),
                    };
                    self.held.remove(&ended.task);
                    if !ended.was_reported || (is_draining && self.held.is_empty()) {
                        return Ok(Assignments::default());
                    }
                }
                () = drain.cancelled(), if !is_draining => return Ok(Assignments::default()),
                reply = &mut reply => {
                    if reply.is_ok() {
                        self.is_in_outage = false;
                    }
                    return reply;
                }
            }
        }
    }

    fn accept(&mut self, assignments: Assignments) {
        for id in &assignments.cancel {
            if let Some(held) = self.held.get_mut(id) {
                held.canceled = true;
                held.attempt.request_stop();
            }
        }
        for NativeTask {
            id,
            input,
            info,
            timeout,
            live_log,
            is_repeat,
        } in assignments.tasks
        {
            if self.held.contains_key(&id) {
                continue;
            }
            let attempt = Attempt::new(info, input, None);
            if is_repeat {
                attempt.emitted.restart();
            }
            self.held.insert(
                id.clone(),
                Held {
                    attempt: attempt.clone(),
                    canceled: false,
                },
            );
            let shared = self.shared.clone();
            self.running.spawn(async move {
                let was_reported = shared.work(&id, &attempt, timeout, live_log).await;
                Ended {
                    task: id,
                    was_reported,
                }
            });
        }
    }
}

/// Once the worker has connected, a 404 can only come from a proxy that has no daemon behind it at
/// the moment.
fn is_refusal(error: &Error, has_connected: bool) -> bool {
    match error.kind {
        ErrorKind::Invalid | ErrorKind::Forbidden => true,
        ErrorKind::NotFound => !has_connected,
        ErrorKind::Conflict
        | ErrorKind::Overloaded
        | ErrorKind::Unavailable
        | ErrorKind::Corrupt => false,
    }
}

impl Shared {
    /// Returns whether the daemon got a result.
    async fn work(
        &self,
        task: &TaskId,
        attempt: &Arc<Attempt>,
        limit: Option<reprise_core::Duration>,
        live_log: bool,
    ) -> bool {
        let mut progress = self.empty_report(task);
        let execution = rand::random();
        let step = self.pool.run(attempt, limit);
        let send = |batch| self.emit(attempt, batch);
        let relayed = tokio::select! {
            biased;
            relayed = relay_values(attempt, step, || execution, send) => relayed,
            never = self.relay_progress(attempt, live_log, &mut progress) => never,
        };
        let mut confirmation = None;
        let result = match relayed {
            Ok(Some(result)) => {
                confirmation = attempt.emitted.confirmation(execution);
                result
            }
            Err(RelayError::Failed(failure)) => TaskResult::Failed(failure),
            Ok(None) | Err(RelayError::Superseded) => return false,
        };
        let confirmation = confirmation.map(|batch| WorkerBatch::new(&attempt.info, batch));

        // Only a retry needs the heartbeat. A success is sent without it, so that a refused
        // heartbeat cannot fail the step.
        let has_failed = matches!(result, TaskResult::Failed(_));
        let report = WorkerReport {
            heartbeat: if has_failed {
                attempt.take_heartbeat().or(progress.heartbeat)
            } else {
                None
            },
            result: Some(result),
            log: progress.log + &attempt.printed.take(),
            ..progress
        };
        let delivered = match self.deliver(&report, confirmation).await {
            // The daemon cannot store the result, and running the step again would not help.
            Err(error) if error.kind == ErrorKind::Invalid => {
                let result = Some(TaskResult::Failed(error.into()));
                let report = WorkerReport {
                    heartbeat: None,
                    result,
                    ..report
                };
                self.deliver(&report, None).await
            }
            delivered => delivered,
        };
        if let Err(error) = &delivered {
            tracing::warn!(
                run = %attempt.info.run,
                step = %attempt.info.name,
                %error,
                "a step's result was refused"
            );
        }
        delivered.is_ok()
    }

    /// Never returns. It keeps the last heartbeat in `report`, because the daemon may forget that in
    /// a failover. It also keeps there the log that the daemon has not confirmed.
    async fn relay_progress<T>(
        &self,
        attempt: &Attempt,
        live_log: bool,
        report: &mut WorkerReport,
    ) -> T {
        let mut has_new_heartbeat = false;
        loop {
            sleep(PROGRESS_INTERVAL).await;
            if let Some(details) = attempt.take_heartbeat() {
                report.heartbeat = Some(details);
                has_new_heartbeat = true;
            }
            if live_log {
                report.log += &attempt.printed.take_so_far();
            }
            if !has_new_heartbeat && report.log.is_empty() {
                continue;
            }
            let mut news = report.clone();
            if !has_new_heartbeat {
                news.heartbeat = None;
            }
            match self.connection.report_native(news).await {
                Ok(()) => {
                    has_new_heartbeat = false;
                    report.log_offset += std::mem::take(&mut report.log).len();
                }
                // A heartbeat that is too large must not hold up the log.
                Err(error) if error.kind == ErrorKind::Invalid => has_new_heartbeat = false,
                Err(_) => {}
            }
        }
    }

    fn empty_report(&self, task: &TaskId) -> WorkerReport {
        WorkerReport {
            component: self.info.component.clone(),
            worker: self.info.id.clone(),
            task: task.clone(),
            heartbeat: None,
            result: None,
            log: String::new(),
            log_offset: 0,
        }
    }

    async fn emit(&self, attempt: &Attempt, batch: Batch) -> Result<()> {
        let values = WorkerBatch::new(&attempt.info, batch);
        self.connection.emit_native(values).await
    }

    /// While this worker was cut off, another may have run the step and replaced its values. So
    /// each try first confirms that the run still has those that belong to this result.
    async fn deliver(
        &self,
        report: &WorkerReport,
        confirmation: Option<WorkerBatch>,
    ) -> Result<()> {
        loop {
            let mut result = Ok(());
            if let Some(confirmation) = &confirmation {
                result = self.connection.emit_native(confirmation.clone()).await;
            }
            if result.is_ok() {
                result = self.connection.report_native(report.clone()).await;
            } else if result
                .as_ref()
                .is_err_and(|error| error.kind == ErrorKind::Conflict)
            {
                return result;
            }
            match result {
                Err(error) if !is_refusal(&error, true) => sleep(RETRY_DELAY).await,
                delivered => return delivered,
            }
        }
    }
}
