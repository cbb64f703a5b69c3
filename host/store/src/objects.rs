//! Reads and writes whole objects in a folder or a bucket.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use object_store::Error::{AlreadyExists, NotFound, Precondition};
use object_store::{ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};
use reprise_core::{Digest, Error, Result};

use crate::bucket::BucketService;
use crate::{codec, errors, layout};

/// A larger object is uploaded to a bucket in parts of this size.
const PART_BYTES: usize = 8 << 20;
const MAX_WRITE_ATTEMPTS: usize = 5;

pub(crate) struct Objects {
    pub client: Arc<dyn ObjectStore>,
    /// The store's location, as the user gave it.
    pub location: String,
    /// This is `None` for a bucket.
    pub folder: Option<PathBuf>,
}

impl Objects {
    pub async fn get(&self, path: &str) -> Result<Option<Bytes>> {
        let found = self.get_with_version(path).await?;
        Ok(found.map(|(bytes, _)| bytes))
    }

    async fn get_with_version(&self, path: &str) -> Result<Option<(Bytes, UpdateVersion)>> {
        let read = async {
            let object = self.client.get(&path.into()).await?;
            let version = UpdateVersion {
                e_tag: object.meta.e_tag.clone(),
                version: object.meta.version.clone(),
            };
            Ok((object.bytes().await?, version))
        };
        match read.await {
            Ok(found) => Ok(Some(found)),
            Err(error @ NotFound { .. }) if !errors::is_missing_bucket(&error) => Ok(None),
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// This uses a GET, because the response to a HEAD has no body that could explain an error.
    pub async fn exists(&self, path: &str) -> Result<bool> {
        Ok(self.get(path).await?.is_some())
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
        for _ in 0..MAX_WRITE_ATTEMPTS {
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
        Err(too_many_writers(path))
    }

    /// Replaces an object with what `change` makes of it, unless that is `None`. On a bucket, no
    /// other write can come in between. A folder has no such condition.
    pub async fn update(
        &self,
        path: &str,
        change: impl Fn(Option<&Bytes>) -> Option<Bytes>,
    ) -> Result<()> {
        for _ in 0..MAX_WRITE_ATTEMPTS {
            let (stored, mode) = match self.get_with_version(path).await? {
                Some((bytes, _)) if self.folder.is_some() => (Some(bytes), PutMode::Overwrite),
                Some((bytes, version)) => (Some(bytes), PutMode::Update(version)),
                None => (None, PutMode::Create),
            };
            let Some(changed) = change(stored.as_ref()) else {
                return Ok(());
            };
            let written = self
                .client
                .put_opts(&path.into(), changed.into(), mode.into())
                .await;
            match written {
                Ok(_) => return Ok(()),
                Err(AlreadyExists { .. } | Precondition { .. }) => {}
                Err(error) => return Err(self.explain(&error)),
            }
        }
        Err(too_many_writers(path))
    }

    pub async fn list(&self, folder: &str) -> Result<Vec<String>> {
        self.stream_paths(folder).try_collect().await
    }

    /// Lists a folder and those below it, in no particular order.
    pub fn stream_paths(&self, folder: &str) -> BoxStream<'_, Result<String>> {
        let mut listing = self.client.list(Some(&folder.into()));
        if self.folder.is_some() {
            listing = layout::skip_invalid_names(listing);
        }
        listing
            .map_ok(|object| object.location.to_string())
            .map_err(|error| self.explain(&error))
            .boxed()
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

    pub async fn rename(&self, from: &str, to: &str) -> Result<()> {
        // Azure may finish a copy after it has responded, and so after the source is deleted.
        if BucketService::of(&self.location) == Some(BucketService::Azure) {
            if let Some(bytes) = self.get(from).await? {
                self.put(to, bytes).await?;
            }
            return self.delete(from).await;
        }
        let renamed = self.client.rename(&from.into(), &to.into()).await;
        renamed.map_err(|error| self.explain(&error))
    }

    pub fn explain(&self, error: &object_store::Error) -> Error {
        errors::from_object_store(&self.location, error)
    }
}

fn too_many_writers(path: &str) -> Error {
    Error::unavailable(format!(
        "too many processes are writing {path} at once; try again"
    ))
}
