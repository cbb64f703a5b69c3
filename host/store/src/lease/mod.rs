//! Records which daemon serves each partition, and which daemons are alive.
//!
//! Both are leases, which one daemon holds at a time. A lease only chooses who tries to write. It
//! is SlateDB's fencing that keeps writes safe.

mod backend;
mod bucket;
mod folder;

use std::time::Duration;

use futures::future::try_join_all;
use reprise_core::Result;

pub use self::backend::DaemonInfo;
use self::backend::LeaseBackend;
use crate::store::Store;

pub struct Leases {
    store: Store,
    me: DaemonInfo,
    backend: Box<dyn LeaseBackend>,
}

fn partition_path(partition: u32) -> String {
    format!("leases/partitions/{partition}")
}

const DAEMONS_FOLDER: &str = "leases/daemons";

/// A foreign file must not be taken for the lease of a dead daemon, and deleted.
fn is_daemon_lease(path: &str) -> bool {
    let id = path.strip_prefix("leases/daemons/");
    id.is_some_and(|id| id.chars().all(|c| c.is_ascii_alphanumeric() || c == '-'))
}

impl Leases {
    /// On a bucket, a lease that has not been renewed for `duration` is free.
    pub fn new(store: &Store, me: DaemonInfo, duration: Duration) -> Self {
        let backend: Box<dyn LeaseBackend> = match &store.objects().folder {
            Some(folder) => Box::new(folder::FolderLeases::new(folder.clone(), me.clone())),
            None => Box::new(bucket::BucketLeases::new(
                store.clone(),
                me.clone(),
                duration,
            )),
        };
        Self {
            store: store.clone(),
            me,
            backend,
        }
    }

    /// Returns whether a lease can expire while its holder is alive.
    pub fn can_expire(&self) -> bool {
        !self.store.is_folder()
    }

    pub async fn holder(&self, partition: u32) -> Result<Option<DaemonInfo>> {
        self.backend.holder(&partition_path(partition)).await
    }

    /// Returns false if another daemon holds the lease.
    pub async fn acquire_or_renew(&self, partition: u32) -> Result<bool> {
        self.backend
            .acquire_or_renew(&partition_path(partition))
            .await
    }

    pub async fn release(&self, partition: u32) -> Result<()> {
        self.backend.release(&partition_path(partition)).await
    }

    /// Records that this daemon is alive, and returns all live daemons, ordered by id. This also
    /// deletes the leases of dead daemons.
    pub async fn heartbeat(&self) -> Result<Vec<DaemonInfo>> {
        if !self.me.temporary {
            self.backend.acquire_or_renew(&self.own_path()).await?;
        }
        self.live_daemons().await
    }

    /// Like [`Self::heartbeat`], but does not record that this daemon is alive.
    pub async fn live_daemons(&self) -> Result<Vec<DaemonInfo>> {
        let mut paths = self.store.objects().list(DAEMONS_FOLDER).await?;
        paths.retain(|path| is_daemon_lease(path));
        let holders = try_join_all(paths.iter().map(|path| self.backend.holder(path))).await?;
        let mut daemons = Vec::new();
        for (path, holder) in paths.iter().zip(holders) {
            match holder {
                Some(daemon) => daemons.push(daemon),
                None => {
                    self.store.objects().delete(path).await?;
                    self.backend.forget(path);
                }
            }
        }
        daemons.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(daemons)
    }

    pub async fn leave(&self) -> Result<()> {
        if self.me.temporary {
            Ok(())
        } else {
            self.store.objects().delete(&self.own_path()).await
        }
    }

    fn own_path(&self) -> String {
        format!("{DAEMONS_FOLDER}/{}", self.me.id)
    }
}

impl Store {
    /// Returns a process that serves this store. On a bucket, that process may have died a moment
    /// ago.
    pub async fn find_daemon(&self) -> Result<Option<DaemonInfo>> {
        let leases = Leases::new(self, DaemonInfo::default(), Duration::MAX);
        for partition in 0..self.partitions() {
            if let Some(holder) = leases.holder(partition).await?
                && !holder.address.is_empty()
            {
                return Ok(Some(holder));
            }
        }
        Ok(None)
    }
}
