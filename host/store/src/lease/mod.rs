//! Who serves each partition, and which daemons are alive.
//!
//! Both are seats that one daemon holds at a time. A lease only chooses who tries to write: SlateDB's fencing is
//! what keeps writes safe.

mod bucket;
mod folder;

use std::time::Duration;

use async_trait::async_trait;
use futures::future::try_join_all;
use reprise_core::Result;
use serde::{Deserialize, Serialize};

use crate::Store;

/// A process that serves a store.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DaemonInfo {
    pub id: String,
    /// The base URL of its API.
    pub address: String,
    /// It is a command that found no daemon, and gives way to one.
    pub temporary: bool,
    /// The features whose records it can read, beyond those of the first release.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub features: Vec<String>,
}

#[async_trait]
trait Seats: Send + Sync {
    /// Who holds the seat, unless they are known to be dead.
    async fn holder(&self, seat: &str) -> Result<Option<DaemonInfo>>;
    /// Takes a free seat, or renews our own. False if it is somebody else's.
    async fn acquire_or_renew(&self, seat: &str) -> Result<bool>;
    async fn release(&self, seat: &str) -> Result<()>;
    /// Drops what is remembered of a seat that is gone.
    fn forget(&self, seat: &str);
}

pub struct Leases {
    store: Store,
    me: DaemonInfo,
    seats: Box<dyn Seats>,
}

fn partition_seat(partition: u32) -> String {
    format!("leases/partitions/{partition}")
}

const DAEMONS: &str = "leases/daemons";

impl Leases {
    /// On a bucket, a seat that has not been renewed for `life` is free.
    pub fn new(store: &Store, me: DaemonInfo, life: Duration) -> Self {
        let seats: Box<dyn Seats> = match &store.folder {
            Some(folder) => Box::new(folder::Locks::new(folder.clone(), me.clone())),
            None => Box::new(bucket::Objects::new(store.clone(), me.clone(), life)),
        };
        Self {
            store: store.clone(),
            me,
            seats,
        }
    }

    /// Whether a lease can run out while its holder lives.
    pub fn can_expire(&self) -> bool {
        self.store.folder.is_none()
    }

    pub async fn holder(&self, partition: u32) -> Result<Option<DaemonInfo>> {
        self.seats.holder(&partition_seat(partition)).await
    }

    pub async fn acquire_or_renew(&self, partition: u32) -> Result<bool> {
        self.seats
            .acquire_or_renew(&partition_seat(partition))
            .await
    }

    pub async fn release(&self, partition: u32) -> Result<()> {
        self.seats.release(&partition_seat(partition)).await
    }

    /// Says that this daemon is alive, and gives all that are, in order of id.
    pub async fn heartbeat(&self) -> Result<Vec<DaemonInfo>> {
        if !self.me.temporary {
            self.seats.acquire_or_renew(&self.own_seat()).await?;
        }
        let seats = self.store.list(DAEMONS).await?;
        let holders = try_join_all(seats.iter().map(|seat| self.seats.holder(seat))).await?;
        for (seat, _) in seats
            .iter()
            .zip(&holders)
            .filter(|(_, holder)| holder.is_none())
        {
            self.store.delete(seat).await?;
            self.seats.forget(seat);
        }
        let mut daemons: Vec<DaemonInfo> = holders.into_iter().flatten().collect();
        daemons.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(daemons)
    }

    pub async fn leave(&self) -> Result<()> {
        if self.me.temporary {
            Ok(())
        } else {
            self.store.delete(&self.own_seat()).await
        }
    }

    fn own_seat(&self) -> String {
        format!("{DAEMONS}/{}", self.me.id)
    }
}

impl Store {
    /// A process that serves this store. On a bucket it may have died a moment ago.
    pub async fn find_daemon(&self) -> Result<Option<DaemonInfo>> {
        let leases = Leases::new(self, DaemonInfo::default(), Duration::MAX);
        for partition in 0..self.partitions() {
            if let Some(holder) = leases
                .holder(partition)
                .await?
                .filter(|holder| !holder.address.is_empty())
            {
                return Ok(Some(holder));
            }
        }
        Ok(None)
    }
}
