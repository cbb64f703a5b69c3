//! The clock that SlateDB sees.
//!
//! SlateDB refuses to write while its clock is behind its last write. That must not keep a daemon from serving a
//! partition whose last owner's clock was ahead, so this clock starts no earlier than that write.

use std::pin::Pin;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use reprise_core::{Result, Time};
use slatedb::{Db, VersionedManifest};
use slatedb_common::clock::{SystemClock, SystemClockTicker};
use tokio::time::Instant;

use crate::keys::{Family, Key};
use crate::partition::from_slate;

#[derive(Debug)]
pub(crate) struct ForwardClock {
    opened: Instant,
    /// The machine's time at `opened`.
    base: DateTime<Utc>,
    /// How far it has been put ahead, in milliseconds.
    lead: AtomicI64,
}

/// Every batch writes this key, so its row has the time of the last.
pub(crate) fn last_write_key() -> Key {
    Key::new(Family::LastWrite)
}

impl ForwardClock {
    pub fn new(now: Time) -> Self {
        let base = DateTime::from_timestamp_micros(now.micros() as i64).unwrap_or_default();
        Self {
            opened: Instant::now(),
            base,
            lead: AtomicI64::new(0),
        }
    }

    pub fn lead(&self) -> TimeDelta {
        TimeDelta::milliseconds(self.lead.load(Ordering::Relaxed))
    }

    /// Call this before the opening too, whose replay may already write a table.
    pub fn catch_up_with_tables(&self, manifest: &VersionedManifest) {
        self.pass(
            manifest
                .all_sst_views()
                .map(|view| view.id.timestamp_ms() as i64)
                .max(),
        );
    }

    pub async fn catch_up_with(&self, db: &Db) -> Result<()> {
        self.catch_up_with_tables(&db.manifest());
        self.pass(
            db.get_key_value(last_write_key().0)
                .await
                .map_err(from_slate)?
                .map(|row| row.create_ts),
        );
        Ok(())
    }

    fn pass(&self, millis: Option<i64>) {
        let behind = millis.map_or(0, |last| last + 1 - self.now().timestamp_millis());
        if behind > 60_000 {
            tracing::warn!(
                "this machine's clock is {} s behind the store's last write; check both",
                behind / 1000
            );
        }
        self.lead.fetch_add(behind.max(0), Ordering::Relaxed);
    }
}

impl SystemClock for ForwardClock {
    fn now(&self) -> DateTime<Utc> {
        self.base + self.lead() + self.opened.elapsed()
    }

    fn sleep<'a>(&'a self, duration: Duration) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        Box::pin(tokio::time::sleep(duration))
    }

    fn ticker<'a>(&'a self, duration: Duration) -> SystemClockTicker<'a> {
        SystemClockTicker::new(self, duration)
    }
}
