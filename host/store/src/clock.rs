//! The clock that SlateDB sees.
//!
//! SlateDB refuses to write while its clock is behind its last write. A daemon must still be able
//! to serve a partition whose previous owner's clock was ahead. So this clock starts no earlier
//! than the last write.

use std::pin::Pin;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use reprise_core::{Result, Time};
use slatedb::{Db, VersionedManifest};
use slatedb_common::clock::{SystemClock, SystemClockTicker};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use crate::errors::from_slatedb;
use crate::keys::Key;

/// SlateDB polls for compactions at least this often. Its timeouts are longer.
pub(crate) const MAX_POLL_INTERVAL: Duration = Duration::from_secs(5);
const HURRIED_POLL_INTERVAL: Duration = Duration::from_millis(25);

#[derive(Debug)]
pub(crate) struct ForwardClock {
    created: Instant,
    /// The machine's time at `opened`.
    base: DateTime<Utc>,
    /// How many milliseconds this clock is ahead of the machine's.
    offset: AtomicI64,
    is_hurried: watch::Sender<bool>,
}

impl ForwardClock {
    pub fn new(now: Time) -> Self {
        let base = DateTime::from_timestamp_micros(now.micros() as i64).unwrap_or_default();
        Self {
            created: Instant::now(),
            base,
            offset: AtomicI64::new(0),
            is_hurried: watch::Sender::new(false),
        }
    }

    pub fn age(&self) -> Duration {
        self.created.elapsed()
    }

    /// Makes SlateDB poll often from now on, so that a compaction starts and ends without delay.
    pub fn hurry(&self) {
        self.is_hurried.send_replace(true);
    }

    pub fn offset(&self) -> TimeDelta {
        TimeDelta::milliseconds(self.offset.load(Ordering::Relaxed))
    }

    /// Advances the clock past the time of the newest table.
    pub fn catch_up_with_tables(&self, manifest: &VersionedManifest) {
        let times = manifest.all_sst_views().map(|view| view.id.timestamp_ms());
        if let Some(newest) = times.max() {
            self.advance_past(newest as i64);
        }
    }

    /// Advances the clock past the database's last write.
    pub async fn catch_up_with(&self, db: &Db) -> Result<()> {
        self.catch_up_with_tables(&db.manifest());
        let last_write = db
            .get_key_value(Key::last_write().0)
            .await
            .map_err(from_slatedb)?;
        if let Some(row) = last_write {
            self.advance_past(row.create_ts);
        }
        Ok(())
    }

    fn advance_past(&self, millis: i64) {
        let behind = millis + 1 - self.now().timestamp_millis();
        if behind > 60_000 {
            tracing::warn!(
                "this machine's clock is {} s behind the store's last write; check both",
                behind / 1000
            );
        }
        self.offset.fetch_add(behind.max(0), Ordering::Relaxed);
    }
}

impl SystemClock for ForwardClock {
    fn now(&self) -> DateTime<Utc> {
        self.base + self.offset() + self.created.elapsed()
    }

    fn sleep<'a>(&'a self, duration: Duration) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        if duration > MAX_POLL_INTERVAL {
            return Box::pin(sleep(duration));
        }
        let mut is_hurried = self.is_hurried.subscribe();
        let hurried_sleep = async move {
            is_hurried.wait_for(|&is_hurried| is_hurried).await.ok();
            sleep(HURRIED_POLL_INTERVAL).await;
        };
        let full_sleep = sleep(duration);
        Box::pin(async move {
            tokio::select! {
                biased;
                () = full_sleep => {}
                () = hurried_sleep => {}
            }
        })
    }

    fn ticker<'a>(&'a self, duration: Duration) -> SystemClockTicker<'a> {
        SystemClockTicker::new(self, duration)
    }
}
