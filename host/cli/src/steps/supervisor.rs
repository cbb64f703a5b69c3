//! Keeps a project's native steps available. It replaces a broken pool, and drains the workers at
//! shutdown.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use reprise_core::{Name, RunId};
use reprise_engine::{QueueWorker, WorkerInfo};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::connection::Connection;
use super::environment::Environment;
use super::launcher::Launcher;
use super::pool::Pool;
use super::queue::{QueueDispatcher, Runner};
use super::worker::Worker;
use crate::build::Project;
use crate::output;
use crate::output::describe::count;

const FIRST_RESTART_DELAY: Duration = Duration::from_secs(1);
const MAX_RESTART_DELAY: Duration = Duration::from_secs(30);

pub struct WorkerOptions {
    pub name: Name,
    /// The limit applies separately to each queue, and to the steps that have no queue.
    pub concurrency: u32,
    pub queues: Queues,
    pub replaces_older: bool,
    pub only_run: Option<RunId>,
}

impl WorkerOptions {
    pub const DEFAULT_CONCURRENCY: u32 = 16;

    /// The worker's name is `role` and the process id.
    pub fn new(role: &str) -> Result<Self> {
        Ok(Self {
            name: format!("{role}-{}", std::process::id()).parse()?,
            concurrency: Self::DEFAULT_CONCURRENCY,
            queues: Queues::Declared,
            replaces_older: false,
            only_run: None,
        })
    }
}

pub enum Queues {
    /// Serves the steps that have no queue, and each queue that a native step declares.
    Declared,
    /// Serves only the steps that have no queue.
    None,
    /// Serves these queues and nothing else.
    Only(Vec<Name>),
}

/// Dropping the supervisor kills the step processes.
pub struct Supervisor {
    connection: Arc<dyn Connection>,
    options: WorkerOptions,
    current: Option<Current>,
    /// The workers of the current pool, and those of earlier pools that are still draining.
    workers: JoinSet<reprise_core::Result<()>>,
}

struct Current {
    pool: Arc<Pool>,
    drain: CancellationToken,
}

impl Supervisor {
    pub fn new(connection: Arc<dyn Connection>, options: WorkerOptions) -> Self {
        Self {
            connection,
            options,
            current: None,
            workers: JoinSet::new(),
        }
    }

    /// Serves the project's current sources. Any earlier build finishes its tasks and takes no
    /// more.
    pub async fn serve(&mut self, project: &Project, environment: &Environment) -> Result<()> {
        self.serve_prepared(Launcher::prepare(project, environment).await?)
            .await
    }

    pub async fn serve_prepared(&mut self, launcher: Launcher) -> Result<()> {
        // This comes first, so that the old code takes no task of the new build while that build
        // loads, or if it fails to load.
        self.stop_taking_tasks();
        self.serve_pool(Pool::start(launcher).await?)
    }

    pub fn serve_pool(&mut self, pool: Pool) -> Result<()> {
        let pool = Arc::new(pool);
        let project = &pool.launcher().project;
        let native_steps = pool
            .contents
            .steps
            .iter()
            .filter(|step| step.options.native)
            .count();
        ensure!(
            native_steps > 0,
            "{} has no native steps; {}",
            project.name(),
            project.language.native_steps_hint()
        );

        let drain = CancellationToken::new();
        let queues = self.queues(&pool);
        for queue in &queues {
            self.serve_queue(queue, &pool, &drain);
        }
        self.workers.spawn(
            Worker::new(self.connection.clone(), pool.clone(), self.info(&pool)?)
                .run(drain.clone()),
        );

        let steps = count(native_steps, "native step");
        let name = &self.options.name;
        let mut summary = format!(
            "{name} is serving {steps} of {}, build {}",
            pool.contents.name,
            pool.launcher().build
        );
        for queue in &queues {
            summary += &format!(", and queue {queue}");
        }
        output::progress(summary.into());
        self.current = Some(Current { pool, drain });
        Ok(())
    }

    fn info(&self, pool: &Pool) -> Result<WorkerInfo> {
        Ok(WorkerInfo {
            id: format!("{:016x}", rand::random::<u64>()).parse()?,
            name: self.options.name.clone(),
            component: pool.contents.name.clone(),
            build: pool.launcher().build.clone(),
            // A worker that serves only queues still polls, so that `workflow show` lists it.
            capacity: if matches!(self.options.queues, Queues::Only(_)) {
                0
            } else {
                self.options.concurrency
            },
            replaces_older: self.options.replaces_older,
            only_run: self.options.only_run.clone(),
        })
    }

    fn queues(&self, pool: &Pool) -> BTreeSet<Name> {
        match &self.options.queues {
            Queues::Declared => {
                let native = pool
                    .contents
                    .steps
                    .iter()
                    .filter(|step| step.options.native);
                native
                    .filter_map(|step| step.options.queue.clone())
                    .collect()
            }
            Queues::None => BTreeSet::new(),
            Queues::Only(queues) => queues.iter().cloned().collect(),
        }
    }

    fn serve_queue(&mut self, queue: &Name, pool: &Arc<Pool>, drain: &CancellationToken) {
        let dispatcher = QueueDispatcher {
            connection: self.connection.clone(),
            queue: queue.clone(),
            worker: format!("{} (build {})", self.options.name, pool.launcher().build),
            runner: Runner::Native(pool.clone()),
        };
        let worker = QueueWorker::new(dispatcher, self.options.concurrency as usize);
        let drain = drain.clone();
        self.workers.spawn(async move { worker.run(&drain).await });
    }

    fn stop_taking_tasks(&mut self) {
        if let Some(current) = self.current.take() {
            current.drain.cancel();
        }
    }

    /// Replaces the pool whenever it breaks. Returns only if the daemon refuses a worker.
    pub async fn keep_serving(&mut self) -> anyhow::Error {
        loop {
            let broken = async {
                let Some(current) = &self.current else {
                    return std::future::pending().await;
                };
                current.pool.broken().await;
                current.pool.clone()
            };
            tokio::select! {
                pool = broken => self.restart(pool).await,
                Some(joined) = self.workers.join_next() => match joined {
                    Ok(Ok(())) => {}
                    Ok(Err(refusal)) => return refusal.into(),
                    Err(panic) => return panic.into(),
                },
            }
        }
    }

    async fn restart(&mut self, broken: Arc<Pool>) {
        let project = broken.launcher().project.clone();
        let environment = broken.launcher().environment.clone();
        drop(broken);
        self.stop_taking_tasks();
        let mut delay = FIRST_RESTART_DELAY;
        while let Err(error) = self.serve(&project, &environment).await {
            output::warning(format_args!("{error:#}; trying again in {delay:?}"));
            tokio::time::sleep(delay).await;
            delay = (delay * 2).min(MAX_RESTART_DELAY);
        }
    }

    /// Takes no more tasks, and waits for those that are running.
    pub async fn drain(&mut self) -> Result<()> {
        self.stop_taking_tasks();
        let mut result = Ok(());
        while let Some(joined) = self.workers.join_next().await {
            let worker_result = joined?;
            if result.is_ok() {
                result = worker_result;
            }
        }
        Ok(result?)
    }
}
