//! The object store as SlateDB sees it, with the checks for damage that SlateDB lacks.
//!
//! SlateDB checksums the blocks of its tables and logs. But it would believe a manifest with a flipped bit, it would
//! take a log object that has lost all its bytes for a fence, and its errors do not say which object was cut short.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetRange, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use slatedb_common::retry::NonRetryable;

use crate::codec;

/// A table or log ends with the offset of its metadata, and the version of its format.
const FOOTER_BYTES: usize = 8 + 2;
/// What is stored where SlateDB writes an empty log object, to fence the writer before it.
const FENCE: &[u8] = b"reprise fence\n";

#[derive(Debug)]
pub(crate) struct Checked(pub Arc<dyn ObjectStore>);

/// The damage that this layer found, if that is what lies behind one of SlateDB's errors.
pub(crate) fn damage_behind(error: &slatedb::Error) -> Option<reprise_core::Error> {
    NonRetryable::find(error)?.0.downcast_ref().cloned()
}

fn damaged(path: &Path, why: &str) -> object_store::Error {
    let error = codec::damaged(path.as_ref(), why);
    object_store::Error::Generic { store: "Reprise", source: Box::new(NonRetryable(Box::new(error))) }
}

/// These get a CRC-32 at their end. They are FlatBuffers, whose readers ignore it.
fn is_sealed(path: &Path) -> bool {
    matches!(path.extension(), Some("manifest" | "compactions"))
}

fn is_table(path: &Path) -> bool {
    path.extension() == Some("sst")
}

/// No table is as short as a fence.
fn with_fences_empty(meta: ObjectMeta) -> ObjectMeta {
    if is_table(&meta.location) && meta.size == FENCE.len() as u64 { ObjectMeta { size: 0, ..meta } } else { meta }
}

fn seal_holds(bytes: &[u8]) -> bool {
    bytes.split_last_chunk().is_some_and(|(body, seal)| crc32fast::hash(body).to_be_bytes() == *seal)
}

fn ends_with_footer(tail: &[u8], size: u64) -> bool {
    matches!(tail.last_chunk::<FOOTER_BYTES>(), Some(&[offset @ .., 0, 1 | 2]) if u64::from_be_bytes(offset) < size)
}

/// Reads the body, and puts it back if it is sound.
async fn check(mut got: GetResult, why: &str, is_sound: impl FnOnce(&[u8]) -> bool) -> Result<GetResult> {
    let payload = std::mem::replace(&mut got.payload, GetResultPayload::Stream(stream::empty().boxed()));
    let (meta, range) = (got.meta.clone(), got.range.clone());
    let body = GetResult { payload, meta, range, attributes: Default::default(), extensions: Default::default() };
    let body = body.bytes().await?;
    if !is_sound(&body) {
        return Err(damaged(&got.meta.location, why));
    }
    Ok(GetResult { payload: GetResultPayload::Stream(stream::iter([Ok(body)]).boxed()), ..got })
}

impl Checked {
    async fn head_of_table(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let got = self.0.get_opts(path, options).await?;
        if got.meta.size <= FENCE.len() as u64 && self.0.get(path).await?.bytes().await? != FENCE {
            return Err(damaged(path, "it is cut short"));
        }
        Ok(GetResult { meta: with_fences_empty(got.meta), ..got })
    }

    async fn get_table(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let end = if let Some(GetRange::Bounded(range)) = &options.range { range.end } else { 0 };
        let got = match self.0.get_opts(path, options).await {
            // A range that begins past the end has no error of its own.
            Err(object_store::Error::Generic { .. }) if self.0.head(path).await.is_ok_and(|meta| meta.size < end) => {
                return Err(damaged(path, "it is cut short"));
            }
            got => got?,
        };
        let size = got.meta.size;
        match size {
            _ if size < end => Err(damaged(path, "it is cut short")),
            _ if got.range.end < size => Ok(got),
            _ => check(got, "it is cut short, or its footer is wrong", |tail| ends_with_footer(tail, size)).await,
        }
    }
}

#[async_trait]
impl ObjectStore for Checked {
    async fn put_opts(&self, path: &Path, mut payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        if is_sealed(path) {
            let body = Bytes::from(payload);
            payload = [&body[..], &crc32fast::hash(&body).to_be_bytes()].concat().into();
        } else if is_table(path) && payload.content_length() == 0 {
            payload = FENCE.into();
        }
        self.0.put_opts(path, payload, options).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        match options.head {
            true if is_table(path) => self.head_of_table(path, options).await,
            false if is_table(path) => self.get_table(path, options).await,
            false if is_sealed(path) => {
                check(self.0.get_opts(path, options).await?, "its checksum is wrong", seal_holds).await
            }
            _ => self.0.get_opts(path, options).await,
        }
    }

    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.0.put_multipart_opts(path, options).await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        self.0.delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.0.list(prefix).map_ok(with_fences_empty).boxed()
    }

    fn list_with_offset(&self, prefix: Option<&Path>, offset: &Path) -> BoxStream<'static, Result<ObjectMeta>> {
        self.0.list_with_offset(prefix, offset).map_ok(with_fences_empty).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let listed = self.0.list_with_delimiter(prefix).await?;
        Ok(ListResult { objects: listed.objects.into_iter().map(with_fences_empty).collect(), ..listed })
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.0.copy_opts(from, to, options).await
    }
}

impl fmt::Display for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}
