//! The object store as SlateDB sees it, with the checks for damage that SlateDB lacks.
//!
//! SlateDB checksums the blocks of its tables and logs. But it would believe a manifest with a flipped bit, take an
//! emptied log object for a fence, and put a fence into a hole in the log. Nor do its errors name the object.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetRange, GetResult, GetResultPayload, ListResult,
    MultipartUpload, ObjectMeta, ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions,
    PutPayload, PutResult, Result,
};
use slatedb_common::retry::NonRetryable;

use crate::clock::ForwardClock;
use crate::codec;

/// A table or log ends with the offset of its metadata, and the version of its format.
const FOOTER_BYTES: usize = 8 + 2;
/// What is stored where SlateDB writes an empty log object, to fence the writer before it.
const FENCE: &[u8] = b"reprise fence\n";

#[derive(Debug)]
pub(crate) struct Checked {
    pub objects: Arc<dyn ObjectStore>,
    pub clock: Arc<ForwardClock>,
}

/// The damage that this layer found, if that is what lies behind one of SlateDB's errors.
pub(crate) fn damage_behind(error: &slatedb::Error) -> Option<reprise_core::Error> {
    NonRetryable::find(error)?.0.downcast_ref().cloned()
}

fn damaged(path: &Path, why: &str) -> Error {
    let error = codec::damaged(path.as_ref(), why);
    Error::Generic {
        store: "Reprise",
        source: Box::new(NonRetryable(Box::new(error))),
    }
}

/// These are stored with a CRC-32 at their end.
fn is_sealed(path: &Path) -> bool {
    matches!(
        path.extension(),
        Some("manifest" | "compactions" | "boundary")
    )
}

fn is_table(path: &Path) -> bool {
    path.extension() == Some("sst")
}

/// No table is as short as a fence.
fn with_fences_empty(meta: ObjectMeta) -> ObjectMeta {
    if is_table(&meta.location) && meta.size == FENCE.len() as u64 {
        ObjectMeta { size: 0, ..meta }
    } else {
        meta
    }
}

fn unseal(bytes: Bytes) -> Option<Bytes> {
    let (body, seal) = bytes.split_last_chunk()?;
    (crc32fast::hash(body).to_be_bytes() == *seal).then(|| bytes.slice(..body.len()))
}

fn ends_with_footer(tail: &[u8], size: u64) -> bool {
    matches!(tail.last_chunk::<FOOTER_BYTES>(), Some(&[offset @ .., 0, 1 | 2]) if u64::from_be_bytes(offset) < size)
}

/// Reads the body, and puts back the sound part of it.
async fn check(
    mut got: GetResult,
    why: &str,
    sound_part: impl FnOnce(Bytes) -> Option<Bytes>,
) -> Result<GetResult> {
    let payload = std::mem::replace(
        &mut got.payload,
        GetResultPayload::Stream(stream::empty().boxed()),
    );
    let (meta, range) = (got.meta.clone(), got.range.clone());
    let body = GetResult {
        payload,
        meta,
        range,
        attributes: Default::default(),
        extensions: Default::default(),
    };
    let body = sound_part(body.bytes().await?).ok_or_else(|| damaged(&got.meta.location, why))?;
    let range = got.range.start..got.range.start + body.len() as u64;
    Ok(GetResult {
        payload: GetResultPayload::Stream(stream::iter([Ok(body)]).boxed()),
        range,
        ..got
    })
}

impl Checked {
    /// Ages are reckoned by SlateDB's clock, so they must not grow by its lead.
    fn as_listed(&self) -> impl Fn(ObjectMeta) -> ObjectMeta + use<> {
        let lead = self.clock.lead();
        move |meta| ObjectMeta {
            last_modified: meta.last_modified + lead,
            ..with_fences_empty(meta)
        }
    }

    async fn exists(&self, path: &Path) -> Result<bool> {
        match self.objects.head(path).await {
            Err(Error::NotFound { .. }) => Ok(false),
            found => found.map(|_| true),
        }
    }

    /// SlateDB probes for the end of the log, and would take a missing object for it.
    async fn check_is_end_of_log(&self, path: &Path) -> Result<()> {
        let later = self
            .objects
            .list_with_offset(path.parent().as_ref(), path)
            .try_next()
            .await?;
        if later.is_some() && !self.exists(path).await? {
            Err(damaged(path, "it is missing"))
        } else {
            Ok(())
        }
    }

    async fn head_of_table(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let got = self.objects.get_opts(path, options).await?;
        if got.meta.size <= FENCE.len() as u64
            && self.objects.get(path).await?.bytes().await? != FENCE
        {
            return Err(damaged(path, "it is cut short"));
        }
        Ok(GetResult {
            meta: with_fences_empty(got.meta),
            ..got
        })
    }

    async fn get_table(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let end = if let Some(GetRange::Bounded(range)) = &options.range {
            range.end
        } else {
            0
        };
        let got = match self.objects.get_opts(path, options).await {
            // A range that begins past the end has no error of its own.
            Err(Error::Generic { .. })
                if self
                    .objects
                    .head(path)
                    .await
                    .is_ok_and(|meta| meta.size < end) =>
            {
                return Err(damaged(path, "it is cut short"));
            }
            got => got?,
        };
        let size = got.meta.size;
        match size {
            _ if size < end => Err(damaged(path, "it is cut short")),
            _ if got.range.end < size => Ok(got),
            _ => {
                check(got, "it is cut short, or its footer is wrong", |tail| {
                    ends_with_footer(&tail, size).then_some(tail)
                })
                .await
            }
        }
    }
}

#[async_trait]
impl ObjectStore for Checked {
    async fn put_opts(
        &self,
        path: &Path,
        mut payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        if is_sealed(path) {
            let body = Bytes::from(payload);
            payload = [&body[..], &crc32fast::hash(&body).to_be_bytes()]
                .concat()
                .into();
        } else if is_table(path) && payload.content_length() == 0 {
            self.check_is_end_of_log(path).await?;
            payload = FENCE.into();
        }
        match self.objects.put_opts(path, payload, options).await {
            // S3 also says this when two writes race and neither lands. SlateDB would move on, and leave a hole.
            Err(Error::AlreadyExists { source, .. }) if !self.exists(path).await? => {
                Err(Error::Generic {
                    store: "Reprise",
                    source,
                })
            }
            put => put,
        }
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        match options.head {
            true if is_table(path) => self.head_of_table(path, options).await,
            false if is_table(path) => self.get_table(path, options).await,
            false if is_sealed(path) => {
                check(
                    self.objects.get_opts(path, options).await?,
                    "its checksum is wrong",
                    unseal,
                )
                .await
            }
            _ => self.objects.get_opts(path, options).await,
        }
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
        self.objects.list(prefix).map_ok(self.as_listed()).boxed()
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.objects
            .list_with_offset(prefix, offset)
            .map_ok(self.as_listed())
            .boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let listed = self.objects.list_with_delimiter(prefix).await?;
        Ok(ListResult {
            objects: listed.objects.into_iter().map(self.as_listed()).collect(),
            ..listed
        })
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.objects.copy_opts(from, to, options).await
    }
}

impl fmt::Display for Checked {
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
        let checked = Checked {
            objects: Arc::new(InMemory::new()),
            clock: Arc::new(ForwardClock::new(Time::default())),
        };
        for path in ["1.manifest", "1.compactions", "manifest.boundary"].map(Path::from) {
            checked.put(&path, "17".into()).await.unwrap();
            assert_eq!(
                checked.get(&path).await.unwrap().bytes().await.unwrap(),
                "17"
            );

            let mut stored = checked
                .objects
                .get(&path)
                .await
                .unwrap()
                .bytes()
                .await
                .unwrap()
                .to_vec();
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
