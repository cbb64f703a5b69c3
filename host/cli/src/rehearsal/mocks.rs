//! Steps whose outcomes the test gives.

use std::collections::{BTreeMap, VecDeque};

use async_trait::async_trait;
use parking_lot::Mutex;
use reprise_core::{Failure, Json, Name, Outcome};
use reprise_engine::sandbox::Attempt;

#[async_trait]
pub trait Mocks: Send + Sync {
    fn is_empty(&self) -> bool;

    /// This attempt's outcome, if it is mocked: by its name in the run, or else by its function.
    async fn run(&self, attempt: &Attempt) -> Option<Outcome>;
}

/// The outcomes of `--mock` and `--fail`.
pub struct ScriptedMocks(Mutex<BTreeMap<Name, Mock>>);

#[derive(Default)]
struct Mock {
    outcomes: VecDeque<Outcome>,
    was_used: bool,
}

impl ScriptedMocks {
    /// A step's attempts get its failures, and then its outputs, of which the last repeats.
    pub fn new(failures: Vec<(Name, Failure)>, outputs: Vec<(Name, Json)>) -> Self {
        let failures = failures
            .into_iter()
            .map(|(step, failure)| (step, Err(failure)));
        let mut mocks = BTreeMap::<Name, Mock>::new();
        for (step, outcome) in
            failures.chain(outputs.into_iter().map(|(step, output)| (step, Ok(output))))
        {
            mocks.entry(step).or_default().outcomes.push_back(outcome);
        }
        Self(Mutex::new(mocks))
    }

    pub fn unused(&self) -> Vec<Name> {
        self.0
            .lock()
            .iter()
            .filter(|(_, mock)| !mock.was_used)
            .map(|(step, _)| step.clone())
            .collect()
    }
}

#[async_trait]
impl Mocks for ScriptedMocks {
    fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    async fn run(&self, attempt: &Attempt) -> Option<Outcome> {
        let mut mocks = self.0.lock();
        [&attempt.info.name, &attempt.info.step]
            .into_iter()
            .find_map(|name| mocks.get_mut(name)?.next())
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
