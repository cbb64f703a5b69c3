//! `reprise worker`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context as _, Result, bail, ensure};
use reprise_core::{Digest, Name};
use reprise_engine::QueueWorker;
use tokio_util::sync::CancellationToken;

use crate::build::Project;
use crate::client::{Client, Request};
use crate::config::{Flags, Settings};
use crate::signals::Signals;
use crate::steps::{Environment, QueueDispatcher, Queues, Runner, Supervisor, WorkerOptions};
use crate::{host, input, output, telemetry};

pub const DRAINING: &str = "finishing the tasks in progress; signal again to drop them";

#[derive(clap::Args)]
pub struct Worker {
    /// A project's folder, to run its native steps; or a component, to run its steps for a queue
    #[arg(value_name = "FOLDER|FILE")]
    source: PathBuf,
    /// Take tasks only from this queue. A component needs exactly one
    #[arg(long, value_name = "NAME")]
    queue: Vec<Name>,
    /// Do not serve the queues that the project's native steps declare
    #[arg(long, conflicts_with = "queue")]
    no_queues: bool,
    #[command(flatten)]
    concurrency: Concurrency,
    /// The worker's name in run histories [default: worker-PID]
    #[arg(long)]
    name: Option<Name>,
    /// The arguments that `reprise build` was given for the project
    #[arg(last = true)]
    arguments: Vec<String>,
}

#[derive(clap::Args)]
pub struct Concurrency {
    /// The maximum number of steps that the worker runs at once
    #[arg(long = "concurrency", value_name = "N")]
    #[arg(default_value_t = WorkerOptions::DEFAULT_CONCURRENCY)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub limit: u32,
}

impl Worker {
    pub async fn run(self, flags: Flags) -> Result<()> {
        let settings = Settings::load(flags)?;
        telemetry::log_warnings(settings.log_format)?;
        let mut signals = Signals::catch()?;
        let mut options = WorkerOptions {
            concurrency: self.concurrency.limit,
            ..WorkerOptions::new("worker")?
        };
        if let Some(name) = &self.name {
            options.name = name.clone();
        }
        if self.source.is_dir() {
            return self
                .serve_project(Client::of_running_daemon(settings), options, &mut signals)
                .await;
        }
        let client = Client::new(settings);
        let result = self.serve_component(&client, options, &mut signals).await;
        client.close().await;
        result
    }

    async fn serve_project(
        self,
        client: Client,
        mut options: WorkerOptions,
        signals: &mut Signals,
    ) -> Result<()> {
        let project = Project {
            arguments: self.arguments,
            ..Project::open(&self.source)?
        };
        if self.no_queues {
            options.queues = Queues::None;
        } else if !self.queue.is_empty() {
            options.queues = Queues::Only(self.queue);
        }
        // A wrong address should fail now. Once the daemon has replied, the worker waits through
        // any outage.
        signals
            .interrupt(client.send(&Request::get(&["whoami"])))
            .await??;
        let environment = Environment::new(&client.settings)?;
        let mut supervisor = Supervisor::new(Arc::new(client), options);
        signals
            .interrupt(supervisor.serve(&project, &environment))
            .await??;
        if let Ok(refusal) = signals.interrupt(supervisor.keep_serving()).await {
            signals.interrupt(supervisor.drain()).await?.ok();
            return Err(refusal);
        }
        output::progress(DRAINING.into());
        signals.interrupt(supervisor.drain()).await?
    }

    async fn serve_component(
        self,
        client: &Client,
        options: WorkerOptions,
        signals: &mut Signals,
    ) -> Result<()> {
        let worker = signals
            .interrupt(self.prepare_component(client, options))
            .await??;
        let stop = CancellationToken::new();
        let mut working = std::pin::pin!(worker.run(&stop));
        if let Ok(ended) = signals.interrupt(&mut working).await {
            return Ok(ended?);
        }
        output::progress(DRAINING.into());
        stop.cancel();
        Ok(signals.interrupt(working).await??)
    }

    async fn prepare_component(
        self,
        client: &Client,
        options: WorkerOptions,
    ) -> Result<QueueWorker> {
        let max = client.settings.instances / 4;
        ensure!(
            options.concurrency <= max,
            "--concurrency is at most {max}, a quarter of the setting `instances`"
        );
        let file = input::unblocked(&self.source, input::read).await?;
        let Ok([queue]) = <[Name; 1]>::try_from(self.queue) else {
            bail!(
                "a component serves one queue, so give --queue NAME once; \
                 for native steps, give the project's folder"
            );
        };
        let loaded = host::loader(&client.settings)?
            .load(&Digest::of(&file), file.into())
            .await;
        let program = loaded.with_context(|| input::source(&self.source))?;
        program
            .describe()
            .await
            .with_context(|| input::source(&self.source))?;
        // A wrong address should fail now. Once the daemon has replied, the worker waits through
        // any outage.
        client.send(&Request::get(&["whoami"])).await?;
        ensure!(
            !client.is_temporary().await,
            "no daemon serves the store; start `reprise serve`, or give --server"
        );

        output::progress(format!("{} is serving queue {queue}", options.name).into());
        let connection = Arc::new(client.clone());
        let worker = options.name.to_string();
        let dispatcher = QueueDispatcher {
            connection,
            queue,
            worker,
            runner: Runner::Component(program),
        };
        Ok(QueueWorker::new(dispatcher, options.concurrency as usize))
    }
}
