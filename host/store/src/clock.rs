//! The clock that SlateDB sees.
//!
//! SlateDB refuses to write while its clock is behind its last write. That must not keep a daemon from serving a
//! partition whose last owner's clock was ahead, so this clock starts no earlier than that write.

use std::pin::Pin;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use chrono::{DateTime, Utc};
use reprise_core::{Result, Time};
use slatedb::Db;
use slatedb_common::clock::{SystemClock, SystemClockTicker};
use tokio::time::Instant;

use crate::keys::{Family, Key};
use crate::partition::from_slate;

#[derive(Debug)]
pub(crate) struct ForwardClock {
    opened: Instant,
    /// Its time at `opened`, in milliseconds since 1970.
    base: AtomicI64,
}

/// Every batch writes this key, so its row has the time of the last.
pub(crate) fn last_write_key() -> Key {
    Key::new(Family::LastWrite)
}

impl ForwardClock {
    pub fn new(now: Time) -> Self {
        Self { opened: Instant::now(), base: AtomicI64::new((now.micros() / 1000) as i64) }
    }

    pub async fn catch_up_with(&self, db: &Db) -> Result<()> {
        let last_write = db.get_key_value(last_write_key().0).await.map_err(from_slate)?.map(|row| row.create_ts);
        let last_table = db.manifest().all_sst_views().map(|view| view.id.timestamp_ms() as i64).max();
        let behind = last_write.max(last_table).map_or(0, |last| last + 1 - self.now().timestamp_millis());
        if behind > 60_000 {
            tracing::warn!("this machine's clock is {} s behind the store's last write; check both", behind / 1000);
        }
        self.base.fetch_add(behind.max(0), Ordering::Relaxed);
        Ok(())
    }
}

impl SystemClock for ForwardClock {
    fn now(&self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.base.load(Ordering::Relaxed)).unwrap_or_default() + self.opened.elapsed()
    }

    fn sleep<'a>(&'a self, duration: Duration) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        Box::pin(tokio::time::sleep(duration))
    }

    fn ticker<'a>(&'a self, duration: Duration) -> SystemClockTicker<'a> {
        SystemClockTicker::new(self, duration)
    }
}
