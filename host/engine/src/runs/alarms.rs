//! Lets a run that leaves memory say when it must be loaded again.
//!
//! The timer index has that time too. But the task that reads the index may be asleep until a
//! later time, and must be woken.

use parking_lot::Mutex;
use reprise_core::Time;
use tokio::sync::Notify;

use crate::services::Clock;

#[derive(Default)]
pub(crate) struct Alarms {
    /// The earliest alarm that was set since the timer index was last read.
    earliest: Mutex<Option<Time>>,
    changed: Notify,
}

impl Alarms {
    pub fn set(&self, time: Time) {
        let mut earliest = self.earliest.lock();
        if earliest.is_none_or(|earliest| time < earliest) {
            *earliest = Some(time);
            self.changed.notify_one();
        }
    }

    /// Returns the earliest alarm, and clears it. Call this before reading the timer index.
    pub fn take_earliest(&self) -> Option<Time> {
        self.earliest.lock().take()
    }

    /// Sleeps until `time`, or until an earlier alarm is due.
    pub async fn sleep_until(&self, clock: &dyn Clock, time: Time) {
        loop {
            let until = self
                .earliest
                .lock()
                .map_or(time, |earliest| earliest.min(time));
            if until <= clock.now() {
                return;
            }
            tokio::select! {
                biased;
                () = self.changed.notified() => {}
                () = clock.sleep_until(until) => {}
            }
        }
    }
}
