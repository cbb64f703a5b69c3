//! On a bucket, a lease is an object that its holder keeps rewriting. Each write is conditional,
//! and fails if somebody else has written the object in the meantime.
//!
//! The clocks of two machines are never compared. A daemon treats a lease as free when that daemon
//! itself has seen the lease unchanged for the lease's whole duration.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use object_store::{ObjectStoreExt, PutMode, UpdateVersion};
use parking_lot::Mutex;
use reprise_core::{Json, Result};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::backend::{DaemonInfo, LeaseBackend};
use crate::store::Store;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Lease {
    holder: Option<DaemonInfo>,
    #[serde(rename = "life_ms")]
    duration_ms: u64,
    /// This makes each write different, so that a writer can recognise its own write.
    renewal: u64,
}

#[derive(Clone)]
struct ObservedLease {
    lease: Lease,
    version: UpdateVersion,
    /// When this daemon first saw this version.
    first_seen: Instant,
}

impl ObservedLease {
    fn live_holder(&self) -> Option<&DaemonInfo> {
        if self.first_seen.elapsed() >= Duration::from_millis(self.lease.duration_ms) {
            return None;
        }
        self.lease.holder.as_ref()
    }
}

pub(super) struct BucketLeases {
    store: Store,
    me: DaemonInfo,
    duration: Duration,
    renewals: AtomicU64,
    observed_leases: Mutex<HashMap<String, ObservedLease>>,
}

impl BucketLeases {
    pub fn new(store: Store, me: DaemonInfo, duration: Duration) -> Self {
        Self {
            store,
            me,
            duration,
            renewals: AtomicU64::new(0),
            observed_leases: Mutex::default(),
        }
    }

    async fn read(&self, path: &str) -> Result<Option<ObservedLease>> {
        let object = match self.store.objects().client.get(&path.into()).await {
            Err(object_store::Error::NotFound { .. }) => {
                self.forget(path);
                return Ok(None);
            }
            other => other.map_err(|error| self.store.objects().explain(&error))?,
        };
        let version = UpdateVersion {
            e_tag: object.meta.e_tag.clone(),
            version: object.meta.version.clone(),
        };
        let bytes = object
            .bytes()
            .await
            .map_err(|error| self.store.objects().explain(&error))?;
        // A lease that cannot be parsed counts as free. Fencing makes that safe.
        let lease = serde_json::from_slice(&bytes).unwrap_or_default();
        Ok(Some(self.remember(path, lease, version)))
    }

    fn remember(&self, path: &str, lease: Lease, version: UpdateVersion) -> ObservedLease {
        let mut observed_leases = self.observed_leases.lock();
        let first_seen = match observed_leases.get(path) {
            Some(previous) if previous.version == version => previous.first_seen,
            _ => Instant::now(),
        };
        let observed = ObservedLease {
            lease,
            version,
            first_seen,
        };
        observed_leases.insert(path.into(), observed.clone());
        observed
    }

    fn is_held_by_another(&self, observed: &ObservedLease) -> bool {
        !self.is_ours(observed) && observed.live_holder().is_some()
    }

    fn is_ours(&self, observed: &ObservedLease) -> bool {
        observed.lease.holder.as_ref() == Some(&self.me)
    }

    /// Writes the lease if it is still as `expected`. Returns false if another daemon has taken it.
    async fn compare_and_swap(
        &self,
        path: &str,
        expected: Option<ObservedLease>,
        holder: Option<DaemonInfo>,
    ) -> Result<bool> {
        let renewal = self.renewals.fetch_add(1, Ordering::Relaxed);
        let lease = Lease {
            holder,
            duration_ms: self.duration.as_millis() as u64,
            renewal,
        };
        let mode = match expected {
            Some(expected) => PutMode::Update(expected.version),
            None => PutMode::Create,
        };
        let payload = Json::of(&lease).to_string().into();
        let client = &self.store.objects().client;
        match client.put_opts(&path.into(), payload, mode.into()).await {
            Ok(written) => {
                self.remember(path, lease, written.into());
                Ok(true)
            }
            // A write can be stored and still report an error. A retry can also fail because its
            // own first attempt was stored.
            Err(error) => match self.read(path).await? {
                Some(current) if current.lease == lease => Ok(true),
                Some(current) if self.is_held_by_another(&current) => Ok(false),
                _ => Err(self.store.objects().explain(&error)),
            },
        }
    }
}

#[async_trait]
impl LeaseBackend for BucketLeases {
    async fn holder(&self, path: &str) -> Result<Option<DaemonInfo>> {
        Ok(self
            .read(path)
            .await?
            .and_then(|observed| observed.live_holder().cloned()))
    }

    async fn acquire_or_renew(&self, path: &str) -> Result<bool> {
        let cached = self.observed_leases.lock().get(path).cloned();
        // Renewing our own lease needs no read, because the write is conditional.
        let observed = match cached {
            Some(cached) if self.is_ours(&cached) => Some(cached),
            _ => self.read(path).await?,
        };
        if let Some(observed) = &observed
            && self.is_held_by_another(observed)
        {
            return Ok(false);
        }
        self.compare_and_swap(path, observed, Some(self.me.clone()))
            .await
    }

    async fn release(&self, path: &str) -> Result<()> {
        if let Some(observed) = self.read(path).await?
            && self.is_ours(&observed)
        {
            self.compare_and_swap(path, Some(observed), None).await?;
        }
        Ok(())
    }

    fn forget(&self, path: &str) {
        self.observed_leases.lock().remove(path);
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::testing::memory_store;

    #[tokio::test]
    async fn a_renewal_that_loses_to_an_earlier_one_does_not_give_up_the_lease() {
        let store = memory_store().await;
        let leases_of = |id: &str| {
            BucketLeases::new(
                store.clone(),
                DaemonInfo {
                    id: id.into(),
                    ..DaemonInfo::default()
                },
                Duration::from_secs(3600),
            )
        };
        let mine = leases_of("me");
        assert!(mine.acquire_or_renew("lease").await.unwrap());
        // One of our writes is stored late, with a version that we never saw.
        assert!(leases_of("me").acquire_or_renew("lease").await.unwrap());

        assert!(
            mine.acquire_or_renew("lease").await.is_err(),
            "false would mean that another daemon holds the lease"
        );
        assert!(mine.acquire_or_renew("lease").await.unwrap());
        assert!(!leases_of("other").acquire_or_renew("lease").await.unwrap());
    }
}
