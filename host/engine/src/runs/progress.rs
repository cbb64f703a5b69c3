//! Stores the prints and heartbeats of a run's attempts while they are running.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::event::OperationKey;
use reprise_core::run::StepAction;
use reprise_core::{Run, Time};
use reprise_sandbox::Attempt;
use tokio::time::Instant;

/// Progress costs a run at most one commit in this time, and a shorter attempt costs none.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
/// A larger heartbeat is stored only if its attempt fails.
const MAX_HEARTBEAT_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct Progress {
    attempts: BTreeMap<OperationKey, Watched>,
    /// This is `None` while there are no attempts.
    next_save: Option<Instant>,
}

struct Watched {
    attempt: Arc<Attempt>,
    incarnation: u64,
    began: Instant,
}

impl Progress {
    pub fn watch(&mut self, run: &Run, operation_key: OperationKey, attempt: Arc<Attempt>) {
        let began = Instant::now();
        self.next_save.get_or_insert(began + SAVE_INTERVAL);
        let watched = Watched {
            attempt,
            incarnation: run.incarnation(),
            began,
        };
        self.attempts.insert(operation_key, watched);
    }

    /// Stops watching an attempt, and returns it.
    pub fn remove(&mut self, operation_key: OperationKey) -> Option<Arc<Attempt>> {
        let watched = self.attempts.remove(&operation_key)?;
        if self.attempts.is_empty() {
            self.next_save = None;
        }
        Some(watched.attempt)
    }

    /// Returns when [`Self::save`] must be called, even if nothing else happens.
    pub fn next_save(&self) -> Option<Instant> {
        self.next_save
    }

    /// Call this before each commit.
    pub fn save(&mut self, run: &mut Run, now: Time) {
        let Some(next_save) = self.next_save else {
            return;
        };
        self.save_stopped(run, now);
        if Instant::now() < next_save {
            return;
        }
        self.next_save = Some(Instant::now() + SAVE_INTERVAL);
        for (&operation_key, watched) in &self.attempts {
            if watched.began.elapsed() >= SAVE_INTERVAL {
                let text = watched.attempt.printed.take_so_far();
                watched.save(run, now, operation_key, text);
            }
        }
    }

    /// The commit that stops an attempt also has the end of that attempt's log.
    fn save_stopped(&self, run: &mut Run, now: Time) {
        let mut stopped = Vec::new();
        for operation_key in run.changed_operations() {
            if let Some(watched) = self.attempts.get(&operation_key)
                && (!watched.is_current(run, operation_key)
                    || run.step_action(operation_key) == StepAction::Stop)
            {
                stopped.push((operation_key, watched));
            }
        }
        for (operation_key, watched) in stopped {
            watched.save(run, now, operation_key, watched.attempt.printed.take());
        }
    }
}

impl Watched {
    fn is_current(&self, run: &Run, operation_key: OperationKey) -> bool {
        self.incarnation == run.incarnation()
            && run.attempt_number(operation_key) == Some(self.attempt.info.attempt)
    }

    fn save(&self, run: &mut Run, now: Time, operation_key: OperationKey, text: String) {
        run.at(now).print(&self.attempt.info.name, text);
        if self.is_current(run, operation_key)
            && !run.has_old_readers()
            && let Some(details) = self.attempt.take_heartbeat_up_to(MAX_HEARTBEAT_BYTES)
        {
            run.set_live_heartbeat(operation_key, details);
        }
    }
}
