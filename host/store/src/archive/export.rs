//! Writes a store's catalog and rows to an export.

use std::collections::BTreeSet;

use reprise_core::Result;
use reprise_core::catalog::Edit;
use tokio::io::AsyncWrite;

use super::file::{Frames, Record};
use super::snapshot::Row;
use crate::store::{Store, component_path};
use crate::{catalog_log, codec};

pub struct Export<F> {
    store: Store,
    frames: Frames<F>,
}

impl<F: AsyncWrite + Unpin> Export<F> {
    /// Writes the catalog and its components. Take the export snapshots first, so that the catalog
    /// has everything that their runs refer to.
    pub async fn begin(store: &Store, file: F) -> Result<Self> {
        let mut export = Self {
            store: store.clone(),
            frames: Frames::create(file).await?,
        };
        let mut digests = BTreeSet::new();
        for (number, revision) in (0..).zip(store.revisions(0).await?) {
            let path = catalog_log::path(number);
            let bytes = codec::encode_checked(&revision);
            export.frames.write(&Record::Object { path, bytes }).await?;
            if let Edit::Upload { digest, .. } | Edit::Deploy { digest, .. } = revision.edit {
                digests.insert(digest);
            }
        }
        for digest in digests {
            export.copy_object(component_path(&digest)).await?;
        }
        Ok(export)
    }

    /// Writes a row of an [`ExportSnapshot`](super::ExportSnapshot), and the payload that it points
    /// to.
    pub async fn write_row(&mut self, row: Row) -> Result<()> {
        let Row { key, value } = row;
        if let Some(path) = codec::payload_path(&value) {
            self.copy_object(path.into()).await?;
        }
        self.frames.write(&Record::Row { key, value }).await
    }

    pub async fn finish(self) -> Result<()> {
        self.frames.finish().await
    }

    async fn copy_object(&mut self, path: String) -> Result<()> {
        let bytes = self.store.objects().get_by_digest(&path).await?;
        self.frames.write(&Record::Object { path, bytes }).await
    }
}
