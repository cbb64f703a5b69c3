//! The catalog's log, which has one object for each revision. The process that creates the object
//! with the next number has made the next edit.

use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::Result;
use reprise_core::catalog::Revision;

use crate::marks::{self, CatalogMark};
use crate::objects::Objects;
use crate::store::Store;
use crate::{codec, layout, loss};

const MAX_CONCURRENT_READS: usize = 32;

pub(crate) fn path(number: u64) -> String {
    format!("catalog/{number:020}")
}

pub(crate) fn parse_path(path: &str) -> Option<u64> {
    layout::parse_number(path.strip_prefix("catalog/")?)
}

/// Returns the number that follows the last stored revision.
pub(crate) async fn count(objects: &Objects) -> Result<u64> {
    let paths = objects.list("catalog").await?;
    let last = paths.iter().filter_map(|path| parse_path(path)).max();
    Ok(last.map_or(0, |last| last.saturating_add(1)))
}

impl Store {
    /// Returns the revisions whose numbers are `from` or higher.
    pub async fn revisions(&self, from: u64) -> Result<Vec<Revision>> {
        // Nearly always there is nothing new, and one GET costs a tenth of a LIST.
        if from > 0 && self.objects().get(&path(from)).await?.is_none() {
            return Ok(Vec::new());
        }
        // The mark is read first, so the listing has everything that it names.
        let mut mark = CatalogMark::default();
        if from == 0 {
            let stored = marks::read(self.objects(), marks::CATALOG_PATH).await?;
            mark = stored.unwrap_or_default();
        }
        let count = count(self.objects()).await?;
        if count < mark.revisions {
            let what = format!("{} is missing", path(count));
            return Err(loss::lost(self.location(), &what));
        }
        stream::iter(from..count)
            .map(|number| self.read_revision(number))
            .buffered(MAX_CONCURRENT_READS)
            .try_collect()
            .await
    }

    /// Returns false if another revision already has this number.
    pub async fn append_revision(&self, number: u64, revision: &Revision) -> Result<bool> {
        let bytes = codec::encode_checked(revision);
        let stored = self.objects().create(&path(number), bytes.clone()).await?;
        if stored != bytes {
            return Ok(false);
        }
        // The edit has been made, whatever happens to the mark.
        let mark = CatalogMark {
            revisions: number + 1,
        };
        if let Err(error) = marks::raise(self.objects(), marks::CATALOG_PATH, mark).await {
            tracing::warn!(%error, "cannot write the catalog's mark");
        }
        Ok(true)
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
