//! Records how far each log has reached.
//!
//! A log that has lost its newest objects looks like a log that never had them. A mark is kept
//! apart from its log, and written after the objects that it names. So it may be behind, but it is
//! ahead only if objects have been lost.

use std::time::Duration;

use reprise_core::Result;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::codec;
use crate::layout::DatabaseObject;
use crate::objects::Objects;
use crate::store::Store;

pub(crate) const FOLDER: &str = "marks";
pub(crate) const CATALOG_PATH: &str = "marks/catalog";

/// The numbers of a partition's newest manifest, and of its newest log object with a commit. Both
/// are counted from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PartitionMark {
    pub log: u64,
    pub manifest: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CatalogMark {
    pub revisions: u64,
}

pub(crate) trait Mark: Copy + Default + PartialEq + Serialize + DeserializeOwned {
    /// Returns the lowest mark that is behind neither of the two.
    fn at_least(self, other: Self) -> Self;
}

impl Mark for PartitionMark {
    fn at_least(self, other: Self) -> Self {
        Self {
            log: self.log.max(other.log),
            manifest: self.manifest.max(other.manifest),
        }
    }
}

impl Mark for CatalogMark {
    fn at_least(self, other: Self) -> Self {
        Self {
            revisions: self.revisions.max(other.revisions),
        }
    }
}

pub(crate) fn partition_path(partition: u32) -> String {
    format!("marks/partitions/{partition}")
}

impl PartitionMark {
    /// Moves the mark up to an object that is stored. Returns whether the mark changed.
    pub fn advance(&mut self, object: DatabaseObject) -> bool {
        let before = *self;
        match object {
            DatabaseObject::Log(number) => self.log = self.log.max(number),
            DatabaseObject::Manifest(number) => self.manifest = self.manifest.max(number),
            DatabaseObject::Table | DatabaseObject::UpkeepState => {}
        }
        *self != before
    }
}

pub(crate) async fn read<T: DeserializeOwned>(objects: &Objects, path: &str) -> Result<Option<T>> {
    let Some(bytes) = objects.get(path).await? else {
        return Ok(None);
    };
    match codec::decode(&bytes, || format!("{}/{path}", objects.location)) {
        Ok(mark) => Ok(Some(mark)),
        Err(mut error) => {
            error.message += ", or delete it, since a mark holds no data";
            Err(error)
        }
    }
}

/// Moves a mark up, and never down. The writer may be a former owner that has just woken from a
/// pause, and a lower mark would hide the loss of its successor's commits.
pub(crate) async fn raise<T: Mark>(objects: &Objects, path: &str, reached: T) -> Result<()> {
    objects
        .update(path, |stored| {
            // A damaged mark holds no data, so it is replaced.
            let stored = stored.and_then(|bytes| codec::decode::<T>(bytes, || path.into()).ok());
            let raised = reached.at_least(stored.unwrap_or_default());
            if stored == Some(raised) {
                return None;
            }
            Some(codec::encode_checked(&raised))
        })
        .await
}

/// Replaces a mark, also with a lower one.
pub(crate) async fn write(objects: &Objects, path: &str, mark: &impl Serialize) -> Result<()> {
    objects.put(path, codec::encode_checked(mark)).await
}

/// Stores the mark of an open partition.
#[derive(Clone)]
pub(crate) struct MarkWriter {
    pub store: Store,
    pub partition: u32,
    pub reached: watch::Receiver<PartitionMark>,
}

impl MarkWriter {
    pub async fn write(&mut self) -> Result<()> {
        let mark = *self.reached.borrow_and_update();
        raise(self.store.objects(), &partition_path(self.partition), mark).await
    }

    /// Writes the mark shortly after each change. No commit waits for this.
    pub async fn run(mut self) {
        // Each write to a bucket costs money, and R2 takes only one a second for each key.
        let delay = Duration::from_millis(if self.store.is_folder() { 100 } else { 1000 });
        let mut is_failing = false;
        while is_failing || self.reached.changed().await.is_ok() {
            sleep(delay).await;
            let written = self.write().await;
            if let Err(error) = &written
                && !is_failing
            {
                tracing::warn!(partition = self.partition, %error, "cannot write the mark");
            }
            is_failing = written.is_err();
        }
    }
}
