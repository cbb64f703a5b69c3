//! Turns a store's catalog and rows into an export's bytes.

use std::collections::BTreeSet;

use reprise_core::Result;
use reprise_core::catalog::Edit;
use tokio::io::AsyncWrite;

use super::{Frames, Record, Row};
use crate::{Store, catalog_log, codec, store};

pub struct Export<F> {
    store: Store,
    frames: Frames<F>,
}

impl<F: AsyncWrite + Unpin> Export<F> {
    /// Writes the catalog and its components. Take the cuts first, so that it has all that their runs refer to.
    pub async fn begin(store: &Store, file: F) -> Result<Self> {
        let mut export = Self {
            store: store.clone(),
            frames: Frames::create(file).await?,
        };
        let mut digests = BTreeSet::new();
        for (number, revision) in (0..).zip(store.revisions(0).await?) {
            let (path, bytes) = (catalog_log::path(number), codec::encode_checked(&revision));
            export.frames.write(&Record::Object { path, bytes }).await?;
            if let Edit::Upload { digest, .. } | Edit::Deploy { digest, .. } = revision.edit {
                digests.insert(digest);
            }
        }
        for digest in digests {
            export.object(store::component_path(&digest)).await?;
        }
        Ok(export)
    }

    /// Writes a row of a [`ExportSnapshot`](super::Cut), and the payload that it points to.
    pub async fn write_row(&mut self, Row { key, value }: Row) -> Result<()> {
        if let Some(path) = codec::pointer(&value) {
            self.object(path.into()).await?;
        }
        self.frames.write(&Record::Row { key, value }).await
    }

    pub async fn finish(self) -> Result<()> {
        self.frames.end().await
    }

    async fn object(&mut self, path: String) -> Result<()> {
        let bytes = self.store.get_by_digest(&path).await?;
        self.frames.write(&Record::Object { path, bytes }).await
    }
}
