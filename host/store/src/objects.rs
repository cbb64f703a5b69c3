//! Reads and writes whole objects in a folder or a bucket.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::Error::{AlreadyExists, NotFound, NotImplemented, Precondition};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};
use reprise_core::{Digest, Error, Result};

use crate::{codec, errors};

/// A larger object is uploaded to a bucket in parts of this size.
const PART_BYTES: usize = 8 << 20;
const MAX_CREATE_ATTEMPTS: usize = 5;

pub(crate) struct Objects {
    pub client: Arc<dyn ObjectStore>,
    /// The store's location, as the user gave it.
    pub location: String,
    /// This is `None` for a bucket.
    pub folder: Option<PathBuf>,
}

impl Objects {
    pub async fn get(&self, path: &str) -> Result<Option<Bytes>> {
        let read = async { self.client.get(&path.into()).await?.bytes().await };
        match read.await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(error @ NotFound { .. }) if !errors::is_missing_bucket(&error) => Ok(None),
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// Returns 0 if the object is missing.
    pub async fn size(&self, path: &str) -> Result<usize> {
        match self.client.head(&path.into()).await {
            Ok(object) => Ok(object.size as usize),
            Err(NotFound { .. }) => Ok(0),
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// Reads an object that must exist, and whose name ends in its SHA-256.
    pub async fn get_by_digest(&self, path: &str) -> Result<Bytes> {
        let name = format!("{}/{path}", self.location);
        let Some(bytes) = self.get(path).await? else {
            return Err(codec::damaged(&name, "it is missing"));
        };
        let digest = Digest::of(&bytes);
        if !path.trim_end_matches(".wasm").ends_with(digest.as_str()) {
            return Err(codec::damaged(&name, "its SHA-256 is wrong"));
        }
        Ok(bytes)
    }

    pub async fn put(&self, path: &str, bytes: Bytes) -> Result<()> {
        if self.folder.is_none() && bytes.len() > PART_BYTES {
            return self
                .put_in_parts(path, bytes)
                .await
                .map_err(|error| self.explain(&error));
        }
        self.client
            .put(&path.into(), bytes.into())
            .await
            .map_err(|error| self.explain(&error))?;
        Ok(())
    }

    /// A request times out after 30 seconds, which is too short for a large object on a slow link.
    async fn put_in_parts(&self, path: &str, bytes: Bytes) -> object_store::Result<()> {
        let mut upload = self.client.put_multipart(&path.into()).await?;
        for part in bytes.chunks(PART_BYTES) {
            if let Err(error) = upload.put_part(bytes.slice_ref(part).into()).await {
                upload.abort().await.ok();
                return Err(error);
            }
        }
        upload.complete().await?;
        Ok(())
    }

    /// Writes an object unless it exists. In both cases, returns what the object now contains.
    pub async fn create(&self, path: &str, bytes: Bytes) -> Result<Bytes> {
        for _ in 0..MAX_CREATE_ATTEMPTS {
            let written = self
                .client
                .put_opts(&path.into(), bytes.clone().into(), PutMode::Create.into())
                .await;
            match written {
                Ok(_) => return Ok(bytes),
                // S3 also reports this when two writes race and neither succeeds.
                Err(AlreadyExists { .. }) => {
                    if let Some(existing) = self.get(path).await? {
                        return Ok(existing);
                    }
                }
                Err(error) => return Err(self.explain(&error)),
            }
        }
        Err(Error::unavailable(format!(
            "too many processes are writing {path} at once; try again"
        )))
    }

    pub async fn list(&self, folder: &str) -> Result<Vec<String>> {
        self.client
            .list(Some(&folder.into()))
            .map_ok(|object| object.location.to_string())
            .try_collect()
            .await
            .map_err(|error| self.explain(&error))
    }

    pub async fn is_empty(&self) -> Result<bool> {
        match self.client.list(None).try_next().await {
            Ok(first) => Ok(first.is_none()),
            Err(error) => Err(self.explain(&error)),
        }
    }

    pub async fn delete(&self, path: &str) -> Result<()> {
        match self.client.delete(&path.into()).await {
            Ok(()) | Err(NotFound { .. }) => Ok(()),
            Err(error) => Err(self.explain(&error)),
        }
    }

    pub async fn check_conditional_writes(&self, unique_id: &str) -> Result<()> {
        if self.folder.is_some() {
            return Ok(());
        }
        let path = Path::from(format!("leases/probe-{unique_id}"));
        let put = |text: &'static str, mode: PutMode| {
            self.client.put_opts(&path, text.into(), mode.into())
        };
        let explain = |error| self.explain(&error);
        let first = put("first", PutMode::Overwrite).await.map_err(explain)?;
        put("second", PutMode::Overwrite).await.map_err(explain)?;

        // The store must refuse both of these writes.
        let create = put("third", PutMode::Create).await;
        let stale_update = put("fourth", PutMode::Update(UpdateVersion::from(first))).await;
        self.delete(path.as_ref()).await?;
        for result in [create, stale_update] {
            match result {
                Err(AlreadyExists { .. } | Precondition { .. }) => {}
                Ok(_) | Err(NotImplemented { .. }) => {
                    return Err(Error::invalid(format!(
                        "the store {} ignores conditional writes (If-None-Match and If-Match), so \
                         it cannot keep two daemons apart; use AWS S3, or MinIO from May 2024 or \
                         later",
                        self.location
                    )));
                }
                Err(error) => return Err(self.explain(&error)),
            }
        }
        Ok(())
    }

    pub fn explain(&self, error: &object_store::Error) -> Error {
        errors::from_object_store(&self.location, error)
    }
}
