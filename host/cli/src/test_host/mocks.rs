//! Mocked steps, whose outcomes the test provides.

use std::collections::{BTreeMap, VecDeque};

use async_trait::async_trait;
use parking_lot::Mutex;
use reprise_core::{Failure, Json, Name, Outcome};
use reprise_engine::sandbox::Attempt;

#[async_trait]
pub trait Mocks: Send + Sync {
    fn is_empty(&self) -> bool;

    /// Returns the attempt's outcome if the step is mocked. A mock is found by the step's name in
    /// the run, or else by the name of its function.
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
    /// A step's attempts get its failures first, and then its outputs. The last output repeats.
    pub fn new(failures: Vec<(Name, Failure)>, outputs: Vec<(Name, Json)>) -> Self {
        let mut mocks = BTreeMap::<Name, Mock>::new();
        for (step, failure) in failures {
            mocks
                .entry(step)
                .or_default()
                .outcomes
                .push_back(Err(failure));
        }
        for (step, output) in outputs {
            mocks
                .entry(step)
                .or_default()
                .outcomes
                .push_back(Ok(output));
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
        for name in [&attempt.info.name, &attempt.info.step] {
            let Some(mock) = mocks.get_mut(name) else {
                continue;
            };
            let outcome = mock.next();
            if outcome.is_some() {
                return outcome;
            }
        }
        None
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
