//! The catalog's log, which has one object for each revision. The process that creates the object
//! with the next number has made the next edit.

use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::Result;
use reprise_core::catalog::Revision;

use crate::codec;
use crate::store::Store;

const MAX_CONCURRENT_READS: usize = 32;

pub(crate) fn path(number: u64) -> String {
    format!("catalog/{number:020}")
}

impl Store {
    /// Returns the revisions whose numbers are `from` or higher.
    pub async fn revisions(&self, from: u64) -> Result<Vec<Revision>> {
        // Nearly always there is nothing new, and one GET costs a tenth of a LIST.
        if from > 0 && self.objects().get(&path(from)).await?.is_none() {
            return Ok(Vec::new());
        }
        let paths = self.objects().list("catalog").await?;
        let last = paths
            .iter()
            .filter_map(|path| path.strip_prefix("catalog/")?.parse::<u64>().ok())
            .max();
        let Some(last) = last else {
            return Ok(Vec::new());
        };
        stream::iter(from..=last)
            .map(|number| self.read_revision(number))
            .buffered(MAX_CONCURRENT_READS)
            .try_collect()
            .await
    }

    /// Returns false if another revision already has this number.
    pub async fn append_revision(&self, number: u64, revision: &Revision) -> Result<bool> {
        let bytes = codec::encode_checked(revision);
        let stored = self.objects().create(&path(number), bytes.clone()).await?;
        Ok(stored == bytes)
    }

    async fn read_revision(&self, number: u64) -> Result<Revision> {
        let path = path(number);
        let name = || format!("{}/{path}", self.location());
        match self.objects().get(&path).await? {
            Some(bytes) => codec::decode(&bytes, name),
            None => Err(codec::damaged(&name(), "it is missing")),
        }
    }
}
