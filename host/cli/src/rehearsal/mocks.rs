//! Steps whose outcomes the test gives.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::guest::{Invocation, StepInfo};
use reprise_core::manifest::Manifest;
use reprise_core::{Digest, Failure, Json, Name, Outcome, Result};
use reprise_engine::sandbox::{Attempt, Guest, Loader, Profile, Program};

#[derive(Clone)]
pub struct Mocks(Arc<Mutex<BTreeMap<Name, Mock>>>);

#[derive(Default)]
struct Mock {
    outcomes: VecDeque<Outcome>,
    was_used: bool,
}

impl Mocks {
    /// A step's attempts get its failures, and then its outputs, of which the last repeats.
    pub fn new(failures: Vec<(Name, Failure)>, outputs: Vec<(Name, Json)>) -> Self {
        let failures = failures.into_iter().map(|(step, failure)| (step, Err(failure)));
        let mut mocks = BTreeMap::<Name, Mock>::new();
        for (step, outcome) in failures.chain(outputs.into_iter().map(|(step, output)| (step, Ok(output)))) {
            mocks.entry(step).or_default().outcomes.push_back(outcome);
        }
        Self(Arc::new(Mutex::new(mocks)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    pub fn unused(&self) -> Vec<Name> {
        self.0.lock().iter().filter(|(_, mock)| !mock.was_used).map(|(step, _)| step.clone()).collect()
    }

    /// This attempt's outcome, if it is mocked: by its name in the run, or else by its function.
    pub(super) fn take(&self, attempt: &StepInfo) -> Option<Outcome> {
        let mut mocks = self.0.lock();
        [&attempt.name, &attempt.step].into_iter().find_map(|name| mocks.get_mut(name)?.next())
    }

    /// A loader whose programs run only the steps that are not mocked.
    pub(super) fn over(&self, real: Arc<dyn Loader>) -> Arc<dyn Loader> {
        Arc::new(Mocked { real, mocks: self.clone() })
    }
}

impl Mock {
    fn next(&mut self) -> Option<Outcome> {
        self.was_used = true;
        match self.outcomes.front() {
            Some(Ok(last)) if self.outcomes.len() == 1 => Some(Ok(last.clone())),
            _ => self.outcomes.pop_front(),
        }
    }
}

struct Mocked<T: ?Sized> {
    real: Arc<T>,
    mocks: Mocks,
}

impl Mocked<dyn Loader> {
    fn wrap(&self, real: Arc<dyn Program>) -> Arc<dyn Program> {
        Arc::new(Mocked { real, mocks: self.mocks.clone() })
    }
}

#[async_trait]
impl Loader for Mocked<dyn Loader> {
    async fn cached(&self, digest: &Digest) -> Option<Arc<dyn Program>> {
        Some(self.wrap(self.real.cached(digest).await?))
    }

    async fn load(&self, digest: &Digest, file: Bytes) -> Result<Arc<dyn Program>> {
        Ok(self.wrap(self.real.load(digest, file).await?))
    }
}

#[async_trait]
impl Program for Mocked<dyn Program> {
    async fn describe(&self) -> Result<Manifest> {
        self.real.describe().await
    }

    async fn check_input(&self, workflow: &str, entry: &str, input: &Json) -> Result<(), String> {
        self.real.check_input(workflow, entry, input).await
    }

    fn begin(&self, invocation: Invocation, profile: Option<Profile>) -> Guest {
        self.real.begin(invocation, profile)
    }

    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome {
        match self.mocks.take(&attempt.info) {
            Some(outcome) => outcome,
            None => self.real.run_step(attempt).await,
        }
    }
}
