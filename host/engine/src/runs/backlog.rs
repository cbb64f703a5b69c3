//! Remembers when to load the runs that have left memory with work to do.
//!
//! Such a run is in the index of busy runs, so nothing here is needed for safety. These lists only
//! spare a scan of that index. They are bounded, and what does not fit is found by a scan.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::RunKey;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::services::Line;

const MIN_RETRY_DELAY: Duration = Duration::from_millis(250);
/// Each run that waits to try again adds this to the delay. So however many runs wait, they are
/// loaded at a bounded rate.
const RETRY_DELAY_PER_RUN: Duration = Duration::from_micros(500);

pub(crate) struct Backlog {
    /// The runs that have a deadline. A busy run is not in the timer index.
    pub deadlines: WakeList,
    /// The runs whose deliveries were refused, and those that gave way in the middle of their turns.
    pub retries: WakeList,
    pub scans: Scans,
}

impl Backlog {
    pub fn new(max_listed: usize) -> Self {
        Self {
            deadlines: WakeList::new(max_listed),
            retries: WakeList::new(max_listed),
            scans: Scans::default(),
        }
    }

    pub fn retry_later(&self, key: &RunKey) {
        self.retry_after(key, MIN_RETRY_DELAY);
    }

    pub fn retry_after(&self, key: &RunKey, min_delay: Duration) {
        let waiting = u32::try_from(self.retries.len()).unwrap_or(u32::MAX);
        let delay = min_delay.max(RETRY_DELAY_PER_RUN * waiting);
        self.retries.insert(key, Instant::now() + delay);
    }

    /// Call this when a run has been loaded.
    pub fn forget(&self, key: &RunKey) {
        self.deadlines.remove(key);
        self.retries.remove(key);
    }
}

/// Runs, each with the time at which to load it.
pub(crate) struct WakeList {
    max_len: usize,
    state: Mutex<WakeState>,
    changed: Notify,
}

#[derive(Default)]
struct WakeState {
    by_time: BTreeSet<(Instant, RunKey)>,
    times: HashMap<RunKey, Instant>,
    /// The earliest time of the runs that did not fit.
    first_dropped: Option<Instant>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Due {
    Run(RunKey),
    /// A run that did not fit in the list.
    Unlisted,
}

impl WakeList {
    fn new(max_len: usize) -> Self {
        Self {
            max_len,
            state: Mutex::default(),
            changed: Notify::new(),
        }
    }

    fn len(&self) -> usize {
        self.state.lock().times.len()
    }

    pub fn insert(&self, key: &RunKey, time: Instant) {
        let mut state = self.state.lock();
        if let Some(old) = state.times.insert(key.clone(), time) {
            state.by_time.remove(&(old, key.clone()));
        }
        state.by_time.insert((time, key.clone()));
        if state.by_time.len() > self.max_len
            && let Some((latest, dropped)) = state.by_time.pop_last()
        {
            state.times.remove(&dropped);
            state.first_dropped = Some(state.first_dropped.unwrap_or(latest).min(latest));
        }
        self.changed.notify_one();
    }

    fn remove(&self, key: &RunKey) {
        let mut state = self.state.lock();
        if let Some(time) = state.times.remove(key) {
            state.by_time.remove(&(time, key.clone()));
        }
    }

    /// Waits until a run is due, and takes it from the list. Only one task may wait at a time.
    pub async fn next_due(&self) -> Due {
        loop {
            match self.take_due(Instant::now()) {
                Ok(due) => return due,
                Err(Some(next)) => {
                    tokio::time::timeout_at(next, self.changed.notified())
                        .await
                        .ok();
                }
                Err(None) => self.changed.notified().await,
            }
        }
    }

    /// The error is the time at which a run will be due, if any will.
    fn take_due(&self, now: Instant) -> Result<Due, Option<Instant>> {
        let mut state = self.state.lock();
        if state.first_dropped.take_if(|time| *time <= now).is_some() {
            return Ok(Due::Unlisted);
        }
        let first = state.by_time.first().map(|(time, _)| *time);
        if first.is_some_and(|time| time <= now)
            && let Some((_, key)) = state.by_time.pop_first()
        {
            state.times.remove(&key);
            return Ok(Due::Run(key));
        }
        Err(first.into_iter().chain(state.first_dropped).min())
    }
}

/// Why the index of busy runs must be scanned.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ScanReason {
    /// The partition has just been opened, or a run that did not fit in a wake list is due.
    Unlisted,
    /// This line for step slots has refused runs, and has room again.
    Line(Line),
}

/// The scan goes round the index, and continues where it stopped. It runs while it has a reason.
#[derive(Default)]
pub(crate) struct Scans {
    state: Mutex<ScanState>,
    changed: Notify,
}

#[derive(Default)]
struct ScanState {
    /// For each reason, how many more times the scan must reach the end of the index.
    laps_left: BTreeMap<ScanReason, u8>,
    has_begun_lap: bool,
}

impl Scans {
    /// Makes the scan visit every busy run once more.
    pub fn request(&self, reason: ScanReason) {
        let mut state = self.state.lock();
        let laps = if state.has_begun_lap { 2 } else { 1 };
        state.laps_left.insert(reason, laps);
        self.changed.notify_one();
    }

    pub fn withdraw(&self, reason: &ScanReason) {
        self.state.lock().laps_left.remove(reason);
    }

    /// Waits until the scan should read the next part of the index.
    pub async fn wait_for_reason(&self) {
        loop {
            {
                let mut state = self.state.lock();
                if !state.laps_left.is_empty() {
                    state.has_begun_lap = true;
                    return;
                }
            }
            self.changed.notified().await;
        }
    }

    pub fn end_lap(&self) {
        let mut state = self.state.lock();
        state.has_begun_lap = false;
        state.laps_left.retain(|_, laps| {
            *laps -= 1;
            *laps > 0
        });
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;
    use crate::testing::run_key;

    #[tokio::test(start_paused = true)]
    async fn a_full_wake_list_keeps_the_earliest_runs_and_says_when_another_is_due() {
        let start = Instant::now();
        let list = WakeList::new(2);
        for (id, seconds) in [("c", 3), ("a", 1), ("d", 4), ("b", 2)] {
            list.insert(&run_key(id), start + Duration::from_secs(seconds));
        }
        assert_eq!(list.next_due().await, Due::Run(run_key("a")));
        list.remove(&run_key("b"));
        assert_eq!(list.next_due().await, Due::Unlisted);
        assert_eq!(start.elapsed(), Duration::from_secs(3));
    }

    #[test]
    fn a_scan_that_is_requested_in_the_middle_of_a_lap_also_makes_the_next_one() {
        let scans = Scans::default();
        let has_reason = || scans.wait_for_reason().now_or_never().is_some();
        scans.request(ScanReason::Unlisted);
        assert!(has_reason());
        scans.request(ScanReason::Unlisted);
        scans.end_lap();
        assert!(has_reason());
        scans.end_lap();
        assert!(!has_reason());
    }
}
