//! `reprise test-server`, which the SDKs' test helpers start.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context as _, Result};
use reprise_api::{AccessConfig, Daemon, DaemonConfig};
use reprise_core::Time;

use crate::build::{self, Project};
use crate::config::{Flags, Settings};
use crate::telemetry;
use crate::test_host::{FunctionMocks, Session, TestDriver, TestSetup, TestSteps};

#[derive(clap::Args)]
pub struct TestServer {
    /// A project to build, or a component [default: the project that contains the current folder]
    #[arg(value_name = "FOLDER|FILE")]
    source: Option<PathBuf>,
    /// Run the native steps that are not mocked, with no sandbox
    #[arg(long)]
    native: bool,
    /// The time at which the test's clock starts [default: now]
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
        let mut settings = Settings::load_to_test(flags)?;
        settings.replay_every_turn |= self.replay_every_turn;
        telemetry::log_warnings(settings.log_format)?;
        let file = self.component().await?;

        let mocks = Arc::new(FunctionMocks::default());
        let steps = TestSteps::new(mocks.clone());
        let TestSetup {
            store,
            loader,
            clock,
            config,
        } = TestSetup::new(&settings, self.start_at, &steps).await?;
        let daemon = Daemon::start(DaemonConfig {
            store,
            listen: SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
            advertise: None,
            access: AccessConfig::default(),
            tls: None,
            loader,
            clock: clock.clone(),
            engine: config,
        });
        let daemon = daemon.await?;
        daemon.ready().await;

        let driver = TestDriver {
            engine: daemon.engine().clone(),
            clock,
            steps,
        };
        for file in self.with.iter().chain([&file]) {
            let deployed = driver.deploy(file).await?;
            if self.native {
                driver
                    .steps
                    .allow_native(&deployed, file, None, &settings)
                    .await?;
            }
        }
        Session {
            driver,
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
        // The file is not in `dist`, so that running the tests never changes what is deployed from
        // there.
        let file = project.scratch().join("test.wasm");
        build::component(&project, &file).await?;
        Ok(file)
    }
}
