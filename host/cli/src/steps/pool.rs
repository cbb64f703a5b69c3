//! The step processes of one build. The pool chooses a process for each attempt. When a process
//! dies, the pool finds out which step caused that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use parking_lot::Mutex;
use reprise_core::{Failure, kind};
use reprise_engine::TaskResult;
use reprise_engine::sandbox::Attempt;
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::launcher::{Contents, Launched, Launcher};
use super::process::{Ending, Process, Running};

const TICK: Duration = Duration::from_millis(100);
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// How long a canceled step may clean up before its process is retired.
const CANCEL_GRACE: Duration = Duration::from_secs(10);
/// How long a step may clean up after a timeout. This is short, because the step's failure is
/// reported only afterwards.
const TIMEOUT_GRACE: Duration = Duration::from_secs(1);
/// Every process but the first is stopped after this long without an attempt.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// How many attempts may have a process of their own at once.
const MAX_ISOLATED: usize = 16;
const MAX_ISOLATED_KEYS: usize = 1000;

/// Dropping the pool kills its processes.
pub struct Pool {
    pub contents: Contents,
    shared: Arc<Shared>,
    isolated: Semaphore,
    /// The idempotency keys of steps that have killed or hung a process. Their later attempts run
    /// alone.
    isolated_keys: Mutex<VecDeque<String>>,
}

struct Shared {
    launcher: Arc<Launcher>,
    processes: Mutex<Vec<Arc<Process>>>,
    changed: Arc<Notify>,
    /// This is notified to request one more process.
    wanted: Notify,
    /// This is canceled when the pool can start no more processes of its build.
    broken: CancellationToken,
    dropped: CancellationToken,
}

impl Pool {
    /// Starts the first process, so that an error in the project's top-level code shows at once.
    pub async fn start(mut launcher: Launcher) -> Result<Self> {
        let launched = launcher.launch_first().await?;
        let contents = launched.contents.clone();
        let shared = Arc::new(Shared {
            launcher: Arc::new(launcher),
            processes: Mutex::default(),
            changed: Arc::default(),
            wanted: Notify::new(),
            broken: CancellationToken::new(),
            dropped: CancellationToken::new(),
        });
        shared.processes.lock().push(shared.watch(launched));
        tokio::spawn(
            shared
                .dropped
                .clone()
                .run_until_cancelled_owned(shared.clone().keep_processes()),
        );
        Ok(Self {
            contents,
            shared,
            isolated: Semaphore::new(MAX_ISOLATED),
            isolated_keys: Mutex::default(),
        })
    }

    pub fn launcher(&self) -> &Launcher {
        &self.shared.launcher
    }

    /// Waits until the pool must be replaced: its sources have changed, or its last process cannot
    /// be restarted.
    pub async fn broken(&self) {
        self.shared.broken.cancelled().await;
    }

    /// Runs an attempt. Returns `None` if the attempt was told to stop, or if no process could be
    /// started for it.
    pub async fn run(
        &self,
        attempt: &Arc<Attempt>,
        limit: Option<reprise_core::Duration>,
    ) -> Option<TaskResult> {
        let must_run_alone = self
            .isolated_keys
            .lock()
            .contains(&attempt.info.idempotency_key);
        if !must_run_alone {
            let running = unless_stopped(attempt, self.begin_shared(attempt)).await??;
            match self.wait_for_end(running, attempt, limit).await {
                RunResult::Done(result) => return result,
                RunResult::RunAlone if attempt.emitted.is_used() => attempt.emitted.restart(),
                RunResult::RunAlone => {}
            }
        }
        let _permit = unless_stopped(attempt, self.isolated.acquire()).await?;
        let process = match unless_stopped(attempt, self.shared.launch()).await? {
            Ok(process) => process,
            Err(_) if self.shared.broken.is_cancelled() => return None,
            // The project may be unable to load twice, for example if it binds a port. Returning
            // the task to the daemon would then repeat this forever.
            Err(error) => {
                let message = format!(
                    "step `{}` must run in a process of its own: {error:#}",
                    attempt.info.name
                );
                self.isolated_keys
                    .lock()
                    .retain(|key| *key != attempt.info.idempotency_key);
                return Some(TaskResult::Failed(
                    Failure::new(kind::PANIC, message).retryable(),
                ));
            }
        };
        let running = process.try_begin(attempt);
        process.retire();
        let running = running?;
        match self.wait_for_end(running, attempt, limit).await {
            RunResult::Done(result) => result,
            RunResult::RunAlone => None,
        }
    }

    async fn begin_shared(&self, attempt: &Arc<Attempt>) -> Option<Running> {
        let shared = &self.shared;
        loop {
            let changed = shared.changed.notified();
            let running = shared
                .processes
                .lock()
                .iter()
                .find_map(|process| process.try_begin(attempt));
            if let Some(running) = running {
                return Some(running);
            }
            if shared.are_all_busy() {
                if shared.broken.is_cancelled() {
                    return None;
                }
                shared.wanted.notify_waiters();
            }
            timeout(TICK, changed).await.ok();
        }
    }

    async fn wait_for_end(
        &self,
        mut running: Running,
        attempt: &Attempt,
        limit: Option<reprise_core::Duration>,
    ) -> RunResult {
        let timer = sleep(limit.map_or(Duration::MAX, Into::into));
        let ending = tokio::select! {
            biased;
            ending = running.ending() => ending,
            () = attempt.stop_requested() => {
                running.cancel(CANCEL_GRACE);
                running.ending().await;
                return RunResult::Done(None);
            }
            () = timer => {
                running.cancel(TIMEOUT_GRACE);
                match running.ending().await {
                    // Another step may have blocked the process.
                    Ending::Suspected => return RunResult::RunAlone,
                    Ending::Abandoned => self.isolate_from_now_on(attempt),
                    // A step that was told to stop may return an incomplete result, so ignore it.
                    Ending::Returned(_) | Ending::Crashed(_) => {}
                }
                let limit = limit.unwrap_or_default();
                let name = &attempt.info.name;
                let message = format!("step `{name}` went over its `timeout` of {limit}");
                return RunResult::failed(kind::TIMEOUT, message);
            }
        };
        match ending {
            Ending::Returned(result) => RunResult::Done(Some(result)),
            Ending::Crashed(how) => {
                self.isolate_from_now_on(attempt);
                RunResult::failed(
                    kind::PANIC,
                    format!("{how} while it ran step `{}`", attempt.info.name),
                )
            }
            Ending::Suspected | Ending::Abandoned => RunResult::RunAlone,
        }
    }

    fn isolate_from_now_on(&self, attempt: &Attempt) {
        let mut isolated_keys = self.isolated_keys.lock();
        isolated_keys.truncate(MAX_ISOLATED_KEYS - 1);
        isolated_keys.push_front(attempt.info.idempotency_key.clone());
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shared.dropped.cancel();
    }
}

enum RunResult {
    Done(Option<TaskResult>),
    /// The process was lost while it had other attempts too. The step runs again in a process of
    /// its own, and this does not count as an attempt.
    RunAlone,
}

impl RunResult {
    fn failed(kind: &str, message: String) -> Self {
        Self::Done(Some(TaskResult::Failed(
            Failure::new(kind, message).retryable(),
        )))
    }
}

async fn unless_stopped<T>(attempt: &Attempt, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        () = attempt.stop_requested() => None,
        done = work => Some(done),
    }
}

impl Shared {
    fn watch(&self, launched: Launched) -> Arc<Process> {
        Process::watch(
            launched,
            self.launcher.clone(),
            self.changed.clone(),
            self.dropped.clone(),
        )
    }

    async fn launch(&self) -> Result<Arc<Process>> {
        if self.launcher.is_outdated().await {
            self.broken.cancel();
            bail!(
                "the sources of {} have changed since its worker started",
                self.launcher.project.name()
            );
        }
        Ok(self.watch(self.launcher.launch().await?))
    }

    fn are_all_busy(&self) -> bool {
        self.processes
            .lock()
            .iter()
            .all(|process| process.is_busy())
    }

    /// Keeps one process running, starts more while all are busy, and ends those that are no longer
    /// used.
    async fn keep_processes(self: Arc<Self>) {
        while !self.broken.is_cancelled() {
            let is_wanted = timeout(RETRY_DELAY, self.wanted.notified()).await.is_ok();
            let has_none = self.drop_unused() == 0;
            if !has_none && !is_wanted {
                continue;
            }
            match self.launch().await {
                Ok(process) => self.processes.lock().push(process),
                Err(error) => {
                    tracing::warn!("{error:#}");
                    if has_none {
                        self.broken.cancel();
                    }
                    sleep(RETRY_DELAY).await;
                }
            }
            self.changed.notify_waiters();
        }
    }

    /// Returns how many processes are left.
    fn drop_unused(&self) -> usize {
        let mut processes = self.processes.lock();
        for process in processes.iter().skip(1) {
            if process.is_idle_for(IDLE_TIMEOUT) {
                process.retire();
            }
        }
        processes.retain(|process| !process.is_retired());
        processes.len()
    }
}
