//! A bucket that is slow, and fails in the ways that S3 does.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult,
    Result,
};

use crate::world::World;

#[derive(Clone)]
pub struct FaultyBucket(pub Arc<World>);

fn unavailable() -> Error {
    Error::Generic {
        store: "simulation",
        source: "503 Slow Down".into(),
    }
}

fn conflict(path: &Path) -> Error {
    Error::AlreadyExists {
        path: path.to_string(),
        source: "409 Conflict".into(),
    }
}

impl FaultyBucket {
    /// The request runs outside its daemon, so it may take effect after the daemon has crashed.
    async fn request<T, F>(
        &self,
        verb: &'static str,
        serve: impl FnOnce(Arc<InMemory>) -> F + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send,
    {
        let world = self.0.clone();
        let request = async move {
            if world.should_fail() && world.one_in(2) {
                world.count("delay");
                tokio::time::sleep(world.millis(10..3000)).await;
            }
            world.trace(verb);
            if world.should_fail() {
                world.count("failed before");
                return Err(unavailable());
            }
            let reply = serve(world.bucket.clone()).await;
            if verb == "put" && world.should_fail() {
                world.count("failed after");
                return Err(unavailable());
            }
            reply
        };
        self.0
            .outside
            .spawn(request)
            .await
            .map_err(|_| unavailable())?
    }
}

#[async_trait]
impl ObjectStore for FaultyBucket {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let world = self.0.clone();
        let path = path.clone();
        self.request("put", async move |bucket| {
            // Fences are few, and a conflict does most harm there.
            let is_fence = path.extension() == Some("sst") && payload.content_length() < 32;
            let conflicts = if is_fence {
                world.one_in(4)
            } else {
                world.should_fail() && world.one_in(4)
            };
            if options.mode != PutMode::Create || !conflicts {
                return bucket.put_opts(&path, payload, options).await;
            }
            // Either two writes raced and neither landed, or a retry lost to its own first try.
            world.count("false conflict");
            if world.one_in(2) {
                bucket.put_opts(&path, payload, options).await?;
            }
            Err(conflict(&path))
        })
        .await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let path = path.clone();
        self.request("upload", async move |bucket| {
            bucket.put_multipart_opts(&path, options).await
        })
        .await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let path = path.clone();
        self.request("get", async move |bucket| {
            bucket.get_opts(&path, options).await
        })
        .await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let faulty = self.clone();
        let delete = move |path: Path| {
            let faulty = faulty.clone();
            async move {
                faulty
                    .request("delete", async move |bucket| {
                        bucket.delete(&path).await.map(|()| path)
                    })
                    .await
            }
        };
        paths.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let faulty = self.clone();
        let prefix = prefix.cloned();
        let list = async move {
            let listed = faulty.request("list", async move |bucket| {
                Ok(bucket.list(prefix.as_ref()).collect::<Vec<_>>().await)
            });
            listed.await.map(stream::iter)
        };
        stream::once(list).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let prefix = prefix.cloned();
        self.request("list", async move |bucket| {
            bucket.list_with_delimiter(prefix.as_ref()).await
        })
        .await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        let from = from.clone();
        let to = to.clone();
        self.request("put", async move |bucket| {
            bucket.copy_opts(&from, &to, options).await
        })
        .await
    }
}

impl fmt::Display for FaultyBucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("s3://simulation")
    }
}

impl fmt::Debug for FaultyBucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
