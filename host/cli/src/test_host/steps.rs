//! Decides what runs a step in a test: a mock, a step process, or the component itself.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::guest::Invocation;
use reprise_core::manifest::Manifest;
use reprise_core::schemas::ComponentSchemas;
use reprise_core::{BuildId, Digest, Failure, Json, Outcome, Result, kind};
use reprise_engine::Deployed;
use reprise_engine::sandbox::{Attempt, Guest, Loader, Profile, Program, build_section};

use super::mocks::Mocks;
use crate::config::Settings;
use crate::steps::{Environment, Launcher, Pool, project_of_build};

pub struct TestSteps {
    mocks: Arc<dyn Mocks>,
    /// Each build that has native steps. A build has a pool only if the test allows those steps to
    /// run.
    builds: Mutex<BTreeMap<BuildId, Option<Arc<Pool>>>>,
}

impl TestSteps {
    pub fn new(mocks: Arc<dyn Mocks>) -> Arc<Self> {
        Arc::new(Self {
            mocks,
            builds: Mutex::default(),
        })
    }

    /// Returns whether no step is mocked or native.
    pub fn is_empty(&self) -> bool {
        self.mocks.is_empty() && self.builds.lock().is_empty()
    }

    /// Allows the native steps of a deployed file to run. Their sources are in `folder`, or else in
    /// the project that contains the file or the current folder.
    pub async fn allow_native(
        &self,
        deployed: &Deployed,
        file: &Path,
        folder: Option<&Path>,
        settings: &Settings,
    ) -> anyhow::Result<()> {
        let Some(build) = &deployed.build else {
            return Ok(());
        };
        let environment = &Environment::with_grants(settings, settings.flag_grants.clone());
        let project = project_of_build(build, folder, &[file, Path::new(".")]).await?;
        let pool = Pool::start(Launcher::prepare(&project, environment).await?).await?;
        self.builds
            .lock()
            .insert(build.clone(), Some(Arc::new(pool)));
        Ok(())
    }

    /// `build` is given if the step is native. Returns `None` if the step is neither mocked nor
    /// native.
    pub async fn run(&self, attempt: &Arc<Attempt>, build: Option<&BuildId>) -> Option<Outcome> {
        if let Some(outcome) = self.mocks.run(attempt).await {
            return Some(outcome);
        }
        let pool = self.builds.lock().get(build?).cloned().flatten();
        let Some(pool) = pool else {
            let message = format!(
                "step `{}` is native, so it has no sandbox and does not run in a test; mock it, or \
                 let native steps run with --native, or with the test helper's option `native`",
                attempt.info.step
            );
            return Some(Err(Failure::new(kind::DENIED, message)));
        };
        match pool.run(attempt, None).await {
            Some(result) => Some(result.into_outcome()),
            None => Some(Err(Failure::new(
                kind::PANIC,
                "no step process could be started; the log says why",
            ))),
        }
    }

    /// Wraps a loader, so that its programs run only the steps that are neither mocked nor native.
    pub fn wrap(self: &Arc<Self>, real: Arc<dyn Loader>) -> Arc<dyn Loader> {
        Arc::new(TestLoader {
            real,
            steps: self.clone(),
        })
    }
}

struct TestLoader {
    real: Arc<dyn Loader>,
    steps: Arc<TestSteps>,
}

#[async_trait]
impl Loader for TestLoader {
    /// Never uses the cache, because `load` needs the file to learn its build.
    async fn cached(&self, _: &Digest) -> Option<Arc<dyn Program>> {
        None
    }

    async fn load(&self, digest: &Digest, file: Bytes) -> Result<Arc<dyn Program>> {
        let build = build_section::split(&file).map(|(_, build)| build);
        let real = self.real.load(digest, file).await?;
        if let Some(build) = &build {
            self.steps.builds.lock().entry(build.clone()).or_default();
        }
        let manifest = Manifest {
            build,
            ..real.describe().await?
        };
        Ok(Arc::new(TestProgram {
            real,
            manifest,
            steps: self.steps.clone(),
        }))
    }
}

struct TestProgram {
    real: Arc<dyn Program>,
    manifest: Manifest,
    steps: Arc<TestSteps>,
}

#[async_trait]
impl Program for TestProgram {
    async fn describe(&self) -> Result<Manifest> {
        self.real.describe().await
    }

    async fn schemas(&self) -> Result<Arc<ComponentSchemas>> {
        self.real.schemas().await
    }

    async fn check_input(&self, workflow: &str, entry: &str, input: &Json) -> Result<(), String> {
        self.real.check_input(workflow, entry, input).await
    }

    fn begin(&self, invocation: Invocation, profile: Option<Profile>) -> Guest {
        self.real.begin(invocation, profile)
    }

    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome {
        match self
            .steps
            .run(&attempt, self.manifest.build_for(&attempt.info.step))
            .await
        {
            Some(outcome) => outcome,
            None => self.real.run_step(attempt).await,
        }
    }
}
