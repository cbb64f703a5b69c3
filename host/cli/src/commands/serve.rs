//! `reprise serve`.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use futures::future::{join_all, try_join_all};
use reprise_api::{Daemon, Tls};
use reprise_core::Duration;
use tokio::signal::unix::Signal;
use tokio::time::timeout;
use url::Url;

use super::worker::{Concurrency, DRAINING};
use crate::build::Project;
use crate::config::{Flags, Settings, parse_url};
use crate::serve_marker::ServeMarker;
use crate::signals::{Signals, catch_hangups};
use crate::steps::{Environment, InProcess, Supervisor, WorkerOptions};
use crate::telemetry::{LogFormat, Telemetry};
use crate::{host, output};

#[derive(clap::Args)]
pub struct Serve {
    /// Where to listen. Any address but loopback needs a token [default: 127.0.0.1:7420]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// The URL at which clients and other daemons reach this one [env: REPRISE_ADVERTISE]
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    advertise: Option<Url>,
    /// The address that callback URLs and webhooks begin with [default: where it listens, if that
    /// is loopback] [env: REPRISE_PUBLIC_URL]
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    public_url: Option<Url>,
    /// How many partitions a new store has [default: 1]
    #[arg(long, value_name = "N")]
    partitions: Option<NonZeroU32>,
    /// On a bucket, how long until another daemon takes over a dead daemon's partitions
    #[arg(long, value_name = "DURATION")]
    lease: Option<Duration>,
    /// How long running steps get to finish when the daemon stops, or gives a partition to another
    /// [default: 30s] [env: REPRISE_DRAIN_TIMEOUT]
    #[arg(long, value_name = "DURATION")]
    drain_timeout: Option<Duration>,
    /// The maximum number of WebAssembly instances in memory at once
    #[arg(long, value_name = "N")]
    instances: Option<u32>,
    /// Rebuild workflow code by replay at every turn, to test that it survives a restart at any
    /// point
    #[arg(long)]
    replay_every_turn: bool,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_certificate: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_certificate")]
    tls_key: Option<PathBuf>,
    /// The format of the logs on stderr. RUST_LOG chooses what is logged
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    log_format: Option<LogFormat>,
    /// Send traces to this collector, as OTLP over HTTP
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    otlp_endpoint: Option<Url>,
    /// Also run this project's native steps here, with no sandbox. Repeat it for more projects
    #[arg(long, value_name = "FOLDER")]
    worker: Vec<PathBuf>,
    #[command(flatten)]
    concurrency: Concurrency,
    /// How long a native step waits for a worker of its own build before it moves to the current
    /// build [default: 10s]
    #[arg(long, value_name = "DURATION")]
    worker_grace: Option<Duration>,
}

impl Serve {
    pub async fn run(self, flags: Flags) -> Result<()> {
        ensure!(
            flags.server.is_none(),
            "`serve` takes a --store, not a --server; to choose its address, give --listen"
        );
        let mut settings = Settings::load_to_create(flags)?;
        let marker = ServeMarker::hold(&settings.store);
        let projects = self
            .worker
            .iter()
            .map(|folder| Project::open(folder))
            .collect::<Result<Vec<_>>>()?;
        let concurrency = self.concurrency.limit;
        let tls_flags = self.tls();
        self.apply_to(&mut settings);
        let telemetry =
            Telemetry::for_daemon(settings.log_format, settings.otlp_endpoint.as_ref())?;
        let mut signals = Signals::catch()?;
        let hangups = catch_hangups()?;
        let Ok(started) = signals.interrupt(host::start_daemon(&settings)).await else {
            return Ok(());
        };
        let daemon = started?;
        output::progress(format!("listening on {}", daemon.address()).into());

        let environment = Environment::new(&settings)?;
        let mut supervisors = Vec::new();
        for _ in &projects {
            let connection = InProcess {
                engine: daemon.engine().clone(),
                namespace: settings.namespace.clone(),
            };
            let options = WorkerOptions {
                concurrency,
                ..WorkerOptions::new("serve")?
            };
            supervisors.push(Supervisor::new(Arc::new(connection), options));
        }
        let ended = tokio::select! {
            ended = daemon.engine().stopped() => ended.map_err(Into::into),
            error = serve_steps(&mut supervisors, &projects, &environment) => Err(error),
            never = reload_on_hangup(hangups, &daemon, &mut settings, tls_flags) => never,
            _ = signals.next() => Ok(()),
        };
        drop(marker);
        daemon.become_unready();
        if ended.is_ok() && !supervisors.is_empty() {
            // The daemon keeps running while the workers drain, because it must record their
            // results.
            output::progress(DRAINING.into());
            let drained = join_all(supervisors.iter_mut().map(Supervisor::drain));
            let drained_in_time = timeout(settings.drain_timeout.into(), drained);
            signals.interrupt(drained_in_time).await.ok();
        }
        drop(supervisors);
        tracing::info!("shutting down");
        let shut_down = async {
            daemon.shut_down().await;
            telemetry.flush().await;
        };
        signals.interrupt(shut_down).await?;
        ended
    }

    fn tls(&self) -> Option<Tls> {
        Some(Tls {
            certificate: self.tls_certificate.clone()?,
            key: self.tls_key.clone()?,
        })
    }

    fn apply_to(self, settings: &mut Settings) {
        let tls = self.tls();
        settings.listen = self.listen.unwrap_or(settings.listen);
        settings.advertise = self.advertise.or(settings.advertise.take());
        settings.public_url = self.public_url.or(settings.public_url.take());
        settings.partitions = self.partitions.map(u32::from).or(settings.partitions);
        settings.lease = self.lease.unwrap_or(settings.lease);
        settings.drain_timeout = self.drain_timeout.unwrap_or(settings.drain_timeout);
        settings.worker_grace = self.worker_grace.unwrap_or(settings.worker_grace);
        settings.instances = self.instances.unwrap_or(settings.instances);
        settings.replay_every_turn = self.replay_every_turn;
        settings.tls = tls.or(settings.tls.take());
        settings.log_format = self.log_format.unwrap_or(settings.log_format);
        settings.otlp_endpoint = self.otlp_endpoint.or(settings.otlp_endpoint.take());
    }
}

/// This never returns.
async fn reload_on_hangup(
    mut hangups: Signal,
    daemon: &Daemon,
    settings: &mut Settings,
    tls_flags: Option<Tls>,
) -> Result<()> {
    while hangups.recv().await.is_some() {
        match reload(daemon, settings, tls_flags.as_ref()).await {
            Ok(()) => tracing::info!("reloaded the tokens and certificates"),
            Err(error) => tracing::error!(
                "the reload failed, so the old tokens and certificates stay: {error:#}"
            ),
        }
    }
    std::future::pending().await
}

async fn reload(daemon: &Daemon, settings: &mut Settings, tls_flags: Option<&Tls>) -> Result<()> {
    settings.reload_access()?;
    let tls = tls_flags.or(settings.tls.as_ref());
    Ok(daemon.reload(host::access_config(settings), tls).await?)
}

/// Returns only if a project's steps cannot be served.
async fn serve_steps(
    supervisors: &mut [Supervisor],
    projects: &[Project],
    environment: &Environment,
) -> anyhow::Error {
    let serve = async |(supervisor, project): (&mut Supervisor, &Project)| -> Result<()> {
        supervisor.serve(project, environment).await?;
        Err(supervisor.keep_serving().await)
    };
    match try_join_all(supervisors.iter_mut().zip(projects).map(serve)).await {
        Err(error) => error,
        // There are no projects.
        Ok(_) => std::future::pending().await,
    }
}
