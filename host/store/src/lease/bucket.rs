//! On a bucket a seat is an object that its holder keeps rewriting, each time on condition that nobody else has.
//!
//! No two clocks are compared. A seat is free once an observer has itself seen it unchanged for its whole life.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use object_store::{ObjectStoreExt, PutMode, UpdateVersion};
use parking_lot::Mutex;
use reprise_core::{Json, Result};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{DaemonInfo, Seats};
use crate::Store;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Lease {
    holder: Option<DaemonInfo>,
    life_ms: u64,
    /// Makes each write differ, and lets a writer recognise its own.
    renewal: u64,
}

#[derive(Clone)]
struct ObservedLease {
    lease: Lease,
    version: UpdateVersion,
    since: Instant,
}

impl ObservedLease {
    fn live_holder(&self) -> Option<&DaemonInfo> {
        self.lease
            .holder
            .as_ref()
            .filter(|_| self.since.elapsed() < Duration::from_millis(self.lease.life_ms))
    }
}

pub(super) struct Objects {
    store: Store,
    me: DaemonInfo,
    life: Duration,
    renewals: AtomicU64,
    seen: Mutex<HashMap<String, ObservedLease>>,
}

impl Objects {
    pub fn new(store: Store, me: DaemonInfo, life: Duration) -> Self {
        Self {
            store,
            me,
            life,
            renewals: AtomicU64::new(0),
            seen: Mutex::default(),
        }
    }

    async fn look(&self, seat: &str) -> Result<Option<ObservedLease>> {
        let object = match self.store.objects.get(&seat.into()).await {
            Err(object_store::Error::NotFound { .. }) => {
                self.forget(seat);
                return Ok(None);
            }
            other => other.map_err(|error| self.store.explain(&error))?,
        };
        let version = UpdateVersion {
            e_tag: object.meta.e_tag.clone(),
            version: object.meta.version.clone(),
        };
        let bytes = object
            .bytes()
            .await
            .map_err(|error| self.store.explain(&error))?;
        // A lease that cannot be read is a free one. Fencing makes that safe.
        Ok(Some(self.remember(
            seat,
            serde_json::from_slice(&bytes).unwrap_or_default(),
            version,
        )))
    }

    fn remember(&self, seat: &str, lease: Lease, version: UpdateVersion) -> ObservedLease {
        let mut seen = self.seen.lock();
        let since = seen
            .get(seat)
            .filter(|before| before.version == version)
            .map_or_else(Instant::now, |before| before.since);
        let sighting = ObservedLease {
            lease,
            version,
            since,
        };
        seen.insert(seat.into(), sighting.clone());
        sighting
    }

    fn is_mine(&self, sighting: &ObservedLease) -> bool {
        sighting.lease.holder.as_ref() == Some(&self.me)
    }

    /// Writes the seat if it is still as sighted, and says whether that happened.
    async fn swap(
        &self,
        seat: &str,
        over: Option<ObservedLease>,
        holder: Option<DaemonInfo>,
    ) -> Result<bool> {
        let renewal = self.renewals.fetch_add(1, Ordering::Relaxed);
        let lease = Lease {
            holder,
            life_ms: self.life.as_millis() as u64,
            renewal,
        };
        let mode = over.map_or(PutMode::Create, |over| PutMode::Update(over.version));
        match self
            .store
            .objects
            .put_opts(
                &seat.into(),
                Json::of(&lease).to_string().into(),
                mode.into(),
            )
            .await
        {
            Ok(written) => {
                self.remember(seat, lease, written.into());
                Ok(true)
            }
            // A write can land and still report an error, and a retried one can lose to itself.
            Err(error) => match self.look(seat).await? {
                Some(now) if now.lease == lease => Ok(true),
                Some(now) if !self.is_mine(&now) && now.live_holder().is_some() => Ok(false),
                _ => Err(self.store.explain(&error)),
            },
        }
    }
}

#[async_trait]
impl Seats for Objects {
    async fn holder(&self, seat: &str) -> Result<Option<DaemonInfo>> {
        Ok(self
            .look(seat)
            .await?
            .and_then(|sighting| sighting.live_holder().cloned()))
    }

    async fn acquire_or_renew(&self, seat: &str) -> Result<bool> {
        let known = self
            .seen
            .lock()
            .get(seat)
            .filter(|known| self.is_mine(known))
            .cloned();
        let sighting = match known {
            Some(mine) => Some(mine),
            None => self.look(seat).await?,
        };
        if sighting
            .as_ref()
            .is_some_and(|other| !self.is_mine(other) && other.live_holder().is_some())
        {
            return Ok(false);
        }
        self.swap(seat, sighting, Some(self.me.clone())).await
    }

    async fn release(&self, seat: &str) -> Result<()> {
        match self
            .look(seat)
            .await?
            .filter(|sighting| self.is_mine(sighting))
        {
            Some(mine) => self.swap(seat, Some(mine), None).await.map(drop),
            None => Ok(()),
        }
    }

    fn forget(&self, seat: &str) {
        self.seen.lock().remove(seat);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use object_store::memory::InMemory;

    use super::*;
    use crate::OpenOptions;

    #[tokio::test]
    async fn a_renewal_that_loses_to_an_earlier_one_does_not_give_up_the_seat() {
        let store = Store::open_on(
            Arc::new(InMemory::new()),
            OpenOptions {
                create: true,
                partitions: None,
            },
        )
        .await
        .unwrap();
        let seats_of = |id: &str| {
            Objects::new(
                store.clone(),
                DaemonInfo {
                    id: id.into(),
                    ..DaemonInfo::default()
                },
                Duration::from_secs(3600),
            )
        };
        let mine = seats_of("me");
        assert!(mine.acquire_or_renew("seat").await.unwrap());
        // A write of ours lands late, with a version that we never saw.
        assert!(seats_of("me").acquire_or_renew("seat").await.unwrap());

        assert!(
            mine.acquire_or_renew("seat").await.is_err(),
            "false would say that the seat is somebody else's"
        );
        assert!(mine.acquire_or_renew("seat").await.unwrap());
        assert!(!seats_of("other").acquire_or_renew("seat").await.unwrap());
    }
}
