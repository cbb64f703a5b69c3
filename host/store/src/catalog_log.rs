//! The catalog's log: one object for each revision. Whoever creates the next number has made the next edit.

use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::Result;
use reprise_core::catalog::Revision;

use crate::{Store, codec};

pub(crate) fn path(number: u64) -> String {
    format!("catalog/{number:020}")
}

impl Store {
    /// The revisions from this number on.
    pub async fn revisions(&self, from: u64) -> Result<Vec<Revision>> {
        // Nearly always there is nothing new, and one GET is a tenth of the price of a LIST.
        if from > 0 && self.get(&path(from)).await?.is_none() {
            return Ok(Vec::new());
        }
        let listed = self.list("catalog").await?;
        let last = listed
            .iter()
            .filter_map(|path| path.strip_prefix("catalog/")?.parse::<u64>().ok())
            .max();
        let read = |number| async move {
            let name = || format!("{}/{}", self.location(), path(number));
            codec::decode(
                &self
                    .get(&path(number))
                    .await?
                    .ok_or_else(|| codec::damaged(&name(), "it is missing"))?,
                name,
            )
        };
        stream::iter(from..last.map_or(0, |last| last + 1))
            .map(read)
            .buffered(32)
            .try_collect()
            .await
    }

    /// False if another revision has taken the number.
    pub async fn append_revision(&self, number: u64, revision: &Revision) -> Result<bool> {
        let ours = codec::encode_checked(revision);
        Ok(self.create(&path(number), ours.clone()).await? == ours)
    }
}
