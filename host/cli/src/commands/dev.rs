//! `reprise dev`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use reprise_core::event::{Event, Recorded};
use reprise_core::{Failure, Json, Namespace, RunKey, Status};
use reprise_engine::{DeployMode, Engine};
use tokio::sync::broadcast::error::RecvError;

use super::deploy::Deployment;
use crate::build::{Project, Watcher};
use crate::config::{Flags, Settings};
use crate::output::describe::{self, failure_in_brief};
use crate::output::{self, Line, Spinner};
use crate::signals::Signals;
use crate::{host, input, telemetry};

#[derive(clap::Args)]
pub struct Dev {
    /// The project's folder
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// Where to listen [default: 127.0.0.1:7420]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
}

impl Dev {
    pub async fn run(self, flags: Flags) -> Result<()> {
        ensure!(flags.server.is_none(), "`dev` is a daemon, so it takes a --store, not a --server");
        let project = Project::open(&self.folder)?;
        let mut settings = Settings::load(flags)?;
        settings.listen = self.listen.unwrap_or(settings.listen);
        telemetry::log_warnings(settings.log_format)?;
        let mut signals = Signals::catch()?;
        let daemon = signals.interrupt(host::start_daemon(&settings)).await??;
        output::progress(format!("listening on {}", daemon.address()).into());

        let engine = daemon.engine();
        let ended = tokio::select! {
            ended = follow_runs(engine) => ended,
            ended = keep_deployed(&project, engine, &settings.namespace) => ended,
            ended = engine.stopped() => ended.map_err(Into::into),
            _ = signals.next() => Ok(()),
        };
        signals.interrupt(daemon.shut_down()).await?;
        ended
    }
}

async fn keep_deployed(project: &Project, engine: &Engine, namespace: &Namespace) -> Result<()> {
    let file = project.folder.join(project.dist());
    let mut watcher = Watcher::new(project).await?;
    loop {
        output::progress(Line::from("building ").bold(project.name()));
        let deployed = async {
            project.build(&file).await?;
            deploy(engine, namespace, &file).await
        };
        if let Err(error) = deployed.await {
            output::error(format_args!("{error:#}"));
            output::note("nothing was deployed; save a file to try again");
        }
        watcher.changed().await?;
    }
}

async fn deploy(engine: &Engine, namespace: &Namespace, file: &Path) -> Result<()> {
    let (bytes, _spinner) = (input::unblocked(file, input::read).await?, Spinner::compiling(file));
    engine.ready().await;
    let deployed = engine.deploy(namespace, bytes.into(), DeployMode::Deploy { replace: false }, None).await?;
    let deployment: Deployment = Json::of(&deployed).decode()?;
    deployment.summary().into_iter().for_each(output::progress);
    Ok(())
}

/// Prints how runs start and end, and what they print.
async fn follow_runs(engine: &Engine) -> Result<()> {
    let mut commits = engine.subscribe();
    loop {
        match commits.recv().await {
            Ok(commit) => output::lines(commit.events.iter().flat_map(|event| lines(&commit.run, event)))?,
            Err(RecvError::Lagged(_)) => output::warning("runs outpace this log; `reprise logs ID` has all of it"),
            Err(RecvError::Closed) => return Ok(()),
        }
    }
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
        _ => Vec::new(),
    };
    lines.into_iter().map(|line| Line::new().dim(&run.id).plain("  ").append(line)).collect()
}

fn ending(status: Status, failure: Option<&Failure>) -> Vec<Line> {
    [Line::new().status(status)].into_iter().chain(failure.into_iter().flat_map(describe::failure)).collect()
}
