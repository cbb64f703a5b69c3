//! `reprise test-server`, which the SDKs' test helpers start.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context as _, Result};
use reprise_api::{Daemon, DaemonConfig};
use reprise_core::Time;

use crate::build::Project;
use crate::config::{Flags, Settings};
use crate::rehearsal::{FunctionMocks, Session, Skipper, Stage, TestSteps};
use crate::telemetry;

#[derive(clap::Args)]
pub struct TestServer {
    /// A project to build, or a component [default: the project around this folder]
    #[arg(value_name = "FOLDER|FILE")]
    source: Option<PathBuf>,
    /// Let native steps that are not mocked really run, with no sandbox
    #[arg(long)]
    native: bool,
    /// What the clock shows at first [default: now]
    #[arg(long, value_name = "TIME")]
    start_at: Option<Time>,
    /// Another component, whose workflows or steps the runs use
    #[arg(long, value_name = "FILE")]
    with: Vec<PathBuf>,
    /// Rebuild each instance by replay at every turn
    #[arg(long)]
    replay_every_turn: bool,
}

impl TestServer {
    pub async fn run(self, flags: Flags) -> Result<()> {
        let mut settings = Settings::load(flags)?;
        settings.replay_every_turn |= self.replay_every_turn;
        telemetry::log_warnings(settings.log_format)?;
        let file = self.component().await?;

        let mocks = Arc::new(FunctionMocks::default());
        let steps = TestSteps::new(mocks.clone());
        let Stage {
            store,
            loader,
            clock,
            config,
        } = Stage::new(&settings, self.start_at, &steps).await?;
        let daemon = Daemon::start(DaemonConfig {
            store,
            listen: SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
            advertise: None,
            tokens: Vec::new(),
            tls: None,
            loader,
            clock: clock.clone(),
            engine: config,
        });
        let daemon = daemon.await?;
        daemon.ready().await;

        let skipper = Skipper {
            engine: daemon.engine().clone(),
            clock,
            steps,
        };
        for file in self.with.iter().chain([&file]) {
            let deployed = skipper.deploy(file).await?;
            if self.native {
                skipper
                    .steps
                    .allow_native(&deployed, file, None, &settings)
                    .await?;
            }
        }
        Session {
            skipper,
            mocks: &mocks,
            limits: settings.limits,
        }
        .serve(daemon.address())
        .await
    }

    async fn component(&self) -> Result<PathBuf> {
        let project = match &self.source {
            Some(file) if !file.is_dir() => return Ok(file.clone()),
            Some(folder) => Project::open(folder)?,
            None => Project::enclosing(Path::new("."))
                .context("this folder is in no project; name the project's folder")?,
        };
        // Not in `dist`, so that running the tests never changes what is deployed from there.
        let file = project.scratch().join("test.wasm");
        project.build(&file).await?;
        Ok(file)
    }
}
