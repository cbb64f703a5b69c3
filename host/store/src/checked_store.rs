//! The object store as SlateDB sees it, with the checks for damage that SlateDB lacks.
//!
//! SlateDB checksums the blocks of its tables and logs. But it would accept a manifest with a
//! flipped bit, treat a log object that was emptied as a fence, and write a fence into a gap in the
//! log. Its errors also do not name the object.
//!
//! This layer also hides foreign files, and notes how far the database's objects have reached.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::ready;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetRange, GetResult, GetResultPayload, ListResult,
    MultipartUpload, ObjectMeta, ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions,
    PutPayload, PutResult, Result,
};
use tokio::sync::watch;

use crate::clock::ForwardClock;
use crate::errors::damaged_object;
use crate::layout::{parse_database_object, skip_invalid_names};
use crate::marks::PartitionMark;

/// A table or log ends with the offset of its metadata, and the version of its format.
const FOOTER_BYTES: usize = 8 + 2;
/// SlateDB fences the previous writer with an empty log object. This is stored instead, so that a
/// fence differs from an object that was emptied.
pub(crate) const FENCE: &[u8] = b"reprise fence\n";

#[derive(Debug)]
pub(crate) struct CheckedStore {
    pub objects: Arc<dyn ObjectStore>,
    pub clock: Arc<ForwardClock>,
    /// The newest objects that have been stored through this layer.
    pub reached: watch::Sender<PartitionMark>,
    pub is_folder: bool,
}

fn is_database_object(meta: &ObjectMeta) -> bool {
    parse_database_object(meta.location.as_ref()).is_some()
}

/// Returns whether this layer appends a CRC-32 to the object.
fn has_added_checksum(path: &Path) -> bool {
    matches!(
        path.extension(),
        Some("manifest" | "compactions" | "boundary")
    )
}

/// Log objects count as tables too, because they have the same format.
fn is_table(path: &Path) -> bool {
    path.extension() == Some("sst")
}

/// Shows a fence as empty, which is what SlateDB expects. No table is as short as a fence.
fn hide_fence_size(meta: ObjectMeta) -> ObjectMeta {
    if is_table(&meta.location) && meta.size == FENCE.len() as u64 {
        ObjectMeta { size: 0, ..meta }
    } else {
        meta
    }
}

fn strip_checksum(bytes: Bytes) -> Option<Bytes> {
    let (body, checksum) = bytes.split_last_chunk()?;
    if crc32fast::hash(body).to_be_bytes() != *checksum {
        return None;
    }
    Some(bytes.slice(..body.len()))
}

fn ends_with_footer(tail: &[u8], size: u64) -> bool {
    let Some(&[offset @ .., high, low]) = tail.last_chunk::<FOOTER_BYTES>() else {
        return false;
    };
    let version = u16::from_be_bytes([high, low]);
    matches!(version, 1 | 2) && u64::from_be_bytes(offset) < size
}

/// Reads the body, and replaces it with what `validate` returns. If that is `None`, the object is
/// damaged, and `reason` says how.
async fn validate_body(
    mut result: GetResult,
    reason: &str,
    validate: impl FnOnce(Bytes) -> Option<Bytes>,
) -> Result<GetResult> {
    let payload = std::mem::replace(
        &mut result.payload,
        GetResultPayload::Stream(stream::empty().boxed()),
    );
    let body = GetResult {
        payload,
        meta: result.meta.clone(),
        range: result.range.clone(),
        attributes: Default::default(),
        extensions: Default::default(),
    };
    let Some(body) = validate(body.bytes().await?) else {
        return Err(damaged_object(&result.meta.location, reason));
    };
    let range = result.range.start..result.range.start + body.len() as u64;
    Ok(GetResult {
        payload: GetResultPayload::Stream(stream::iter([Ok(body)]).boxed()),
        range,
        ..result
    })
}

impl CheckedStore {
    /// SlateDB computes an object's age with its own clock. So the object's time gets that clock's
    /// offset too, or else the object would seem older than it is.
    fn adjust_listed(&self) -> impl Fn(ObjectMeta) -> ObjectMeta + use<> {
        let offset = self.clock.offset();
        move |meta| ObjectMeta {
            last_modified: meta.last_modified + offset,
            ..hide_fence_size(meta)
        }
    }

    fn own_objects(
        &self,
        mut listing: BoxStream<'static, Result<ObjectMeta>>,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        if self.is_folder {
            listing = skip_invalid_names(listing);
        }
        listing
            .try_filter(|meta| ready(is_database_object(meta)))
            .map_ok(self.adjust_listed())
            .boxed()
    }

    async fn exists(&self, path: &Path) -> Result<bool> {
        match self.objects.head(path).await {
            Err(Error::NotFound { .. }) => Ok(false),
            Err(error) => Err(error),
            Ok(_) => Ok(true),
        }
    }

    /// Checks that a fence goes at the end of the log. SlateDB probes for the end, and would
    /// mistake a missing object for it.
    async fn check_is_end_of_log(&self, path: &Path) -> Result<()> {
        let later = self
            .list_with_offset(path.parent().as_ref(), path)
            .try_next()
            .await?;
        if later.is_some() && !self.exists(path).await? {
            Err(damaged_object(path, "it is missing"))
        } else {
            Ok(())
        }
    }

    async fn head_of_table(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let result = self.objects.get_opts(path, options).await?;
        if result.meta.size <= FENCE.len() as u64
            && self.objects.get(path).await?.bytes().await? != FENCE
        {
            return Err(damaged_object(path, "it is truncated"));
        }
        Ok(GetResult {
            meta: hide_fence_size(result.meta),
            ..result
        })
    }

    async fn get_table(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let requested_end = match &options.range {
            Some(GetRange::Bounded(range)) => range.end,
            _ => 0,
        };
        let result = match self.objects.get_opts(path, options).await {
            Ok(result) => result,
            Err(error) => {
                // `object_store` has no specific error for a range that begins after the object's
                // end.
                if let Error::Generic { .. } = error
                    && let Ok(meta) = self.objects.head(path).await
                    && meta.size < requested_end
                {
                    return Err(damaged_object(path, "it is truncated"));
                }
                return Err(error);
            }
        };
        let size = result.meta.size;
        if size < requested_end {
            return Err(damaged_object(path, "it is truncated"));
        }
        if result.range.end < size {
            return Ok(result);
        }
        let check_footer = |tail: Bytes| {
            if ends_with_footer(&tail, size) {
                Some(tail)
            } else {
                None
            }
        };
        validate_body(
            result,
            "it is truncated, or its footer is wrong",
            check_footer,
        )
        .await
    }
}

#[async_trait]
impl ObjectStore for CheckedStore {
    async fn put_opts(
        &self,
        path: &Path,
        mut payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let is_fence = is_table(path) && payload.content_length() == 0;
        if has_added_checksum(path) {
            let body = Bytes::from(payload);
            payload = [&body[..], &crc32fast::hash(&body).to_be_bytes()]
                .concat()
                .into();
        } else if is_fence {
            self.check_is_end_of_log(path).await?;
            payload = FENCE.into();
        }
        match self.objects.put_opts(path, payload, options).await {
            // S3 also reports this when two writes race and neither succeeds. SlateDB would
            // continue with the next number and leave a gap. A generic error makes it retry.
            Err(Error::AlreadyExists { source, .. }) if !self.exists(path).await? => {
                Err(Error::Generic {
                    store: "Reprise",
                    source,
                })
            }
            // If the object exists, this may be a repeat whose first attempt stored it.
            result @ (Ok(_) | Err(Error::AlreadyExists { .. })) => {
                // A fence holds no commit, so losing it loses nothing.
                if !is_fence && let Some((_, object)) = parse_database_object(path.as_ref()) {
                    self.reached.send_if_modified(|mark| mark.advance(object));
                }
                result
            }
            Err(error) => Err(error),
        }
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        if is_table(path) && options.head {
            return self.head_of_table(path, options).await;
        }
        if is_table(path) {
            return self.get_table(path, options).await;
        }
        let needs_check = has_added_checksum(path) && !options.head;
        let result = self.objects.get_opts(path, options).await?;
        if needs_check {
            return validate_body(result, "its checksum is wrong", strip_checksum).await;
        }
        Ok(result)
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.objects.put_multipart_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.objects.delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.own_objects(self.objects.list(prefix))
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        let listing = self.objects.list_with_offset(prefix, offset);
        // Azurite ignores the offset.
        let offset = offset.clone();
        let later = listing.try_filter(move |meta| ready(meta.location > offset));
        self.own_objects(later.boxed())
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let listed = self.objects.list_with_delimiter(prefix).await?;
        Ok(ListResult {
            objects: listed
                .objects
                .into_iter()
                .filter(is_database_object)
                .map(self.adjust_listed())
                .collect(),
            ..listed
        })
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.objects.copy_opts(from, to, options).await
    }
}

impl fmt::Display for CheckedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.objects, f)
    }
}

#[cfg(test)]
mod tests {
    use object_store::memory::InMemory;
    use reprise_core::Time;

    use super::*;

    #[tokio::test]
    async fn a_flipped_bit_is_found_in_each_object_that_has_no_checksum_of_its_own() {
        let checked = CheckedStore {
            objects: Arc::new(InMemory::new()),
            clock: Arc::new(ForwardClock::new(Time::default())),
            reached: watch::Sender::default(),
            is_folder: false,
        };
        for path in ["1.manifest", "1.compactions", "manifest.boundary"].map(Path::from) {
            checked.put(&path, "17".into()).await.unwrap();
            assert_eq!(
                checked.get(&path).await.unwrap().bytes().await.unwrap(),
                "17"
            );

            let object = checked.objects.get(&path).await.unwrap();
            let mut stored = object.bytes().await.unwrap().to_vec();
            stored[0] ^= 8;
            checked.objects.put(&path, stored.into()).await.unwrap();
            let error = checked.get(&path).await.unwrap_err().to_string();
            assert!(
                error.contains(path.as_ref()) && error.contains("checksum"),
                "{error}"
            );
        }
    }
}
