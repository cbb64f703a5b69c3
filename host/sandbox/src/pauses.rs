//! Measures how long the host has made an attempt wait, so that its timeout does not count that.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

/// During a pause, the time that remains is checked no more often than this.
const CHECK_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Default)]
pub(crate) struct Pauses(Arc<Mutex<State>>);

#[derive(Clone, Copy, Default)]
struct State {
    /// The total length of the pauses that have ended.
    ended: Duration,
    paused_since: Option<Instant>,
}

/// The pause ends when this is dropped.
pub(crate) struct Pause<'a>(&'a Pauses);

impl Pauses {
    pub fn begin(&self) -> Pause<'_> {
        self.0.lock().paused_since = Some(Instant::now());
        Pause(self)
    }

    /// Sleeps until this much time has passed since `began`, outside pauses.
    pub async fn sleep_unpaused(&self, began: Instant, duration: Duration) {
        loop {
            let state = *self.0.lock();
            let until = state.paused_since.unwrap_or_else(Instant::now);
            let unpaused = (until - began).saturating_sub(state.ended);
            let mut remaining = duration.saturating_sub(unpaused);
            if remaining.is_zero() {
                return;
            }
            if state.paused_since.is_some() {
                remaining = remaining.max(CHECK_INTERVAL);
            }
            sleep(remaining).await;
        }
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        if let Some(since) = state.paused_since.take() {
            state.ended += since.elapsed();
        }
    }
}
