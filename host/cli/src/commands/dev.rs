//! `reprise dev`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use reprise_core::event::{Event, Recorded};
use reprise_core::{Failure, Json, Name, Namespace, RunId, RunKey, Status};
use reprise_engine::{Committed, DeployMode, Engine};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use url::Url;

use super::deploy::Deployment;
use super::worker::Concurrency;
use crate::build::{self, Project, Watcher};
use crate::config::{Flags, Settings, parse_url};
use crate::output::describe::{self, failure_in_brief};
use crate::output::{self, Line, Spinner};
use crate::serve_marker::ServeMarker;
use crate::signals::Signals;
use crate::steps::{Environment, InProcess, Launcher, Supervisor, WorkerOptions};
use crate::{host, input, telemetry};

#[derive(clap::Args)]
pub struct Dev {
    /// The project's folder
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// Where to listen [default: 127.0.0.1:7420]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// The address that callback URLs and webhooks begin with [default: where it listens, if that
    /// is loopback] [env: REPRISE_PUBLIC_URL]
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    public_url: Option<Url>,
    #[command(flatten)]
    concurrency: Concurrency,
}

impl Dev {
    pub async fn run(self, flags: Flags) -> Result<()> {
        ensure!(
            flags.server.is_none(),
            "`dev` is a daemon, so it takes a --store, not a --server"
        );
        let project = Project::open(&self.folder)?;
        let mut settings = Settings::load_to_create(flags)?;
        let marker = ServeMarker::hold(&settings.store);
        settings.listen = self.listen.unwrap_or(settings.listen);
        settings.public_url = self.public_url.or(settings.public_url.take());
        settings.drain_timeout = settings.drain_timeout.min(host::INTERACTIVE_DRAIN_TIMEOUT);
        telemetry::log_warnings(settings.log_format)?;
        let mut signals = Signals::catch()?;
        let daemon = signals.interrupt(host::start_daemon(&settings)).await??;
        output::progress(format!("listening on {}", daemon.address()).into());

        let engine = daemon.engine();
        let connection = InProcess {
            engine: engine.clone(),
            namespace: settings.namespace.clone(),
        };
        let options = WorkerOptions {
            concurrency: self.concurrency.limit,
            replaces_older: true,
            ..WorkerOptions::new("dev")?
        };
        let steps = Supervisor::new(Arc::new(connection), options);
        let environment = Environment::new(&settings)?;
        let namespace = &settings.namespace;
        let deployer = Deployer {
            project,
            engine,
            namespace,
            steps,
            environment,
            has_native_steps: false,
        };
        let mut commits = engine.subscribe();
        let ended = tokio::select! {
            ended = follow_runs(&mut commits) => ended,
            ended = report_missing_workers(engine, namespace) => ended,
            ended = deployer.keep_deployed() => ended,
            ended = engine.stopped() => ended.map_err(Into::into),
            _ = signals.next() => Ok(()),
        };
        drop(marker);
        signals.interrupt(daemon.shut_down()).await?;
        ended.and_then(|()| print_remaining(&mut commits))
    }
}

struct Deployer<'a> {
    project: Project,
    engine: &'a Engine,
    namespace: &'a Namespace,
    steps: Supervisor,
    environment: Environment,
    /// Whether the last successful build had native steps.
    has_native_steps: bool,
}

impl Deployer<'_> {
    async fn keep_deployed(mut self) -> Result<()> {
        let mut watcher = Watcher::new(&self.project).await?;
        loop {
            output::progress(Line::from("building ").bold(self.project.name()));
            if let Err(error) = self.update().await {
                output::error(format_args!("{error:#}"));
                output::note("nothing was deployed; save a file to try again");
            }
            tokio::select! {
                changed = watcher.changed() => changed?,
                refusal = self.steps.keep_serving() => return Err(refusal),
            }
        }
    }

    async fn update(&mut self) -> Result<()> {
        let Self {
            project,
            engine,
            namespace,
            steps,
            environment,
            ..
        } = self;
        let file = project.folder.join(project.dist());
        let build_and_deploy = async {
            let build = build::component(project, &file).await?;
            deploy(engine, namespace, &file).await?;
            anyhow::Ok(build.is_some())
        };
        if self.has_native_steps {
            // The step process restarts during the build, so an edit to a native step is live
            // before the build ends.
            let launcher = Launcher::prepare(project, environment).await?;
            let (served, deployed) = tokio::join!(steps.serve_prepared(launcher), build_and_deploy);
            if let Ok(has_native_steps) = &deployed {
                self.has_native_steps = *has_native_steps;
            }
            if self.has_native_steps {
                report_serve_error(served);
            }
            deployed?;
        } else if build_and_deploy.await? {
            self.has_native_steps = true;
            report_serve_error(steps.serve(project, environment).await);
        }
        Ok(())
    }
}

fn report_serve_error(served: Result<()>) {
    if let Err(error) = served {
        output::error(format_args!("{error:#}"));
        output::note(
            "no worker is connected, so native steps wait; \
             save a file to try again, or run `reprise worker .`",
        );
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct StepOfRun {
    run: RunId,
    step: Name,
}

/// Reports once for each native step that no worker can take it, for example because its run is
/// pinned to an earlier build.
async fn report_missing_workers(engine: &Engine, namespace: &Namespace) -> Result<()> {
    // A restart of the step process takes a moment, so one check is not enough.
    const CHECKS_BEFORE_REPORT: u32 = 3;
    // For each step, how many checks in a row have found it without a worker.
    let mut misses = BTreeMap::new();
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let earlier = std::mem::take(&mut misses);
        let catalog = engine.catalog();
        let files = catalog
            .namespaces
            .get(namespace)
            .into_iter()
            .flat_map(|namespace_catalog| namespace_catalog.files.values());
        let native = files.filter(|file| file.manifest.build.is_some());
        for component in native
            .map(|file| &file.manifest.name)
            .collect::<BTreeSet<_>>()
        {
            let roster = engine
                .workers()
                .roster(namespace, component, None)
                .await
                .unwrap_or_default();
            for task in roster.tasks.into_iter().filter(|task| task.needs_worker) {
                let key = StepOfRun {
                    run: task.run.clone(),
                    step: task.name.clone(),
                };
                let count = earlier
                    .get(&key)
                    .map_or(1, |count: &u32| count.saturating_add(1));
                if count == CHECKS_BEFORE_REPORT {
                    let missing = describe::missing_worker(&task.name, &task.build);
                    output::lines([Line::new().dim(&task.run).plain("  ").plain(missing)])?;
                }
                misses.insert(key, count);
            }
        }
    }
}

async fn deploy(engine: &Engine, namespace: &Namespace, file: &Path) -> Result<()> {
    let bytes = input::unblocked(file, input::read).await?;
    let _spinner = Spinner::compiling(file);
    engine.ready().await;
    let deployed = engine
        .deploy(
            namespace,
            bytes.into(),
            DeployMode::Deploy { replace: false },
            None,
        )
        .await?;
    let deployment: Deployment = Json::of(&deployed).decode()?;
    for line in deployment.summary() {
        output::progress(line);
    }
    Ok(())
}

/// Prints how runs start and end, and what they print.
async fn follow_runs(commits: &mut Receiver<Arc<Committed>>) -> Result<()> {
    loop {
        match commits.recv().await {
            Ok(commit) => print_commit(&commit)?,
            Err(RecvError::Lagged(_)) => warn_of_skipped_output(),
            Err(RecvError::Closed) => return Ok(()),
        }
    }
}

/// Prints what was committed just before the daemon was told to stop, and while it stopped.
fn print_remaining(commits: &mut Receiver<Arc<Committed>>) -> Result<()> {
    loop {
        match commits.try_recv() {
            Ok(commit) => print_commit(&commit)?,
            Err(TryRecvError::Lagged(_)) => warn_of_skipped_output(),
            Err(TryRecvError::Empty | TryRecvError::Closed) => return Ok(()),
        }
    }
}

fn print_commit(commit: &Committed) -> Result<()> {
    let events = commit.events.iter();
    output::lines(events.flat_map(|event| lines(&commit.run, event)))
}

fn warn_of_skipped_output() {
    output::warning("this log has skipped some output; `reprise logs ID` has all of it");
}

fn lines(run: &RunKey, Recorded { event, .. }: &Recorded) -> Vec<Line> {
    let lines = match event {
        Event::Started(start) => vec![Line::from("started ").bold(&start.workflow)],
        Event::Printed { source, text } => describe::printed(source, text).collect(),
        Event::AttemptFailed { failure, .. } => {
            vec![Line::from("a step will retry  ").append(failure_in_brief(failure))]
        }
        Event::Suspended(failure) => ending(Status::Resumable, Some(failure)),
        Event::Closed { status, failure } => ending(*status, failure.as_ref()),
        // This log is only an overview. `reprise history` shows the other events.
        _ => Vec::new(),
    };
    lines
        .into_iter()
        .map(|line| Line::new().dim(&run.id).plain("  ").append(line))
        .collect()
}

fn ending(status: Status, failure: Option<&Failure>) -> Vec<Line> {
    let mut lines = vec![Line::new().status(status)];
    if let Some(failure) = failure {
        lines.extend(describe::failure(failure));
    }
    lines
}
