//! The step processes of one build. It chooses a process for each attempt, and finds the culprit when one dies.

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
/// The same after a timeout. It is short, because the step's failure is reported only then.
const TIMEOUT_GRACE: Duration = Duration::from_secs(1);
/// A process beyond the first ends after this long without an attempt.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// How many attempts may have a process of their own at once.
const MAX_ISOLATED: usize = 16;
const MAX_CULPRITS: usize = 1000;

/// Dropping the pool kills its processes.
pub struct Pool {
    pub contents: Contents,
    shared: Arc<Shared>,
    isolated: Semaphore,
    /// The idempotency keys of steps that have killed or hung a process. Their later attempts run alone.
    culprits: Mutex<VecDeque<String>>,
}

struct Shared {
    launcher: Arc<Launcher>,
    processes: Mutex<Vec<Arc<Process>>>,
    changed: Arc<Notify>,
    /// Asks for one more process.
    wanted: Notify,
    /// The pool can start no more processes of its build.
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
            culprits: Mutex::default(),
        })
    }

    pub fn launcher(&self) -> &Launcher {
        &self.shared.launcher
    }

    /// Resolves when the pool must be replaced: its sources have changed, or its last process cannot be restarted.
    pub async fn broken(&self) {
        self.shared.broken.cancelled().await;
    }

    /// Runs an attempt. Returns nothing if the attempt was asked to stop, or if no process could be started for it.
    pub async fn run(
        &self,
        attempt: &Arc<Attempt>,
        limit: Option<reprise_core::Duration>,
    ) -> Option<TaskResult> {
        let is_culprit = self.culprits.lock().contains(&attempt.info.idempotency_key);
        if !is_culprit {
            let running = unless_stopped(attempt, self.begin_shared(attempt)).await??;
            match self.wait_for_end(running, attempt, limit).await {
                Verdict::Over(result) => return result,
                Verdict::RunAlone => {}
            }
        }
        let _permit = unless_stopped(attempt, self.isolated.acquire()).await?;
        let process = match unless_stopped(attempt, self.shared.launch()).await? {
            Ok(process) => process,
            Err(_) if self.shared.broken.is_cancelled() => return None,
            // The project may be unable to load twice, as when it binds a port. Handing the task back would loop.
            Err(error) => {
                let message = format!(
                    "step `{}` must run in a process of its own: {error:#}",
                    attempt.info.name
                );
                self.culprits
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
            Verdict::Over(result) => result,
            Verdict::RunAlone => None,
        }
    }

    async fn begin_shared(&self, attempt: &Arc<Attempt>) -> Option<Running> {
        let shared = &self.shared;
        loop {
            let changed = shared.changed.notified();
            if let Some(running) = shared
                .processes
                .lock()
                .iter()
                .find_map(|process| process.try_begin(attempt))
            {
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
    ) -> Verdict {
        let timer = sleep(limit.map_or(Duration::MAX, Into::into));
        let ending = tokio::select! {
            biased;
            ending = running.ending() => ending,
            () = attempt.stop_requested() => {
                running.cancel(CANCEL_GRACE);
                running.ending().await;
                return Verdict::Over(None);
            }
            () = timer => {
                running.cancel(TIMEOUT_GRACE);
                match running.ending().await {
                    // Another step may have blocked the process.
                    Ending::Suspected => return Verdict::RunAlone,
                    Ending::GivenUp => self.remember_culprit(attempt),
                    // A step that was told to stop may return half of its result.
                    Ending::Returned(_) | Ending::Crashed(_) => {}
                }
                let limit = limit.unwrap_or_default();
                let message = format!("step `{}` went over its `timeout` of {limit}", attempt.info.name);
                return Verdict::failed(kind::TIMEOUT, message);
            }
        };
        match ending {
            Ending::Returned(result) => Verdict::Over(Some(result)),
            Ending::Crashed(how) => {
                self.remember_culprit(attempt);
                Verdict::failed(
                    kind::PANIC,
                    format!("{how} while it ran step `{}`", attempt.info.name),
                )
            }
            Ending::Suspected | Ending::GivenUp => Verdict::RunAlone,
        }
    }

    fn remember_culprit(&self, attempt: &Attempt) {
        let mut culprits = self.culprits.lock();
        culprits.truncate(MAX_CULPRITS - 1);
        culprits.push_front(attempt.info.idempotency_key.clone());
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shared.dropped.cancel();
    }
}

enum Verdict {
    Over(Option<TaskResult>),
    /// Its process was lost with other attempts in it. It runs again, and no attempt is spent.
    RunAlone,
}

impl Verdict {
    fn failed(kind: &str, message: String) -> Self {
        Self::Over(Some(TaskResult::Failed(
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

    /// Keeps one process running, starts more while all are busy, and ends those that are no longer used.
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
