//! A store, and the objects that lie outside its partitions.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};
use reprise_core::{Digest, Error, Result};
use serde::{Deserialize, Serialize};
use slatedb::db_cache::DbCache;
use slatedb::db_cache::foyer::{FoyerCache, FoyerCacheOptions};

use crate::{codec, connect};

const MOST_PARTITIONS: u32 = 1024;
const PART_BYTES: usize = 8 << 20;
/// For all partitions together.
const CACHE_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub struct OpenOptions {
    /// Make the store if there is none.
    pub create: bool,
    /// For a new store. An existing one must have this many.
    pub partitions: Option<u32>,
}

#[derive(Clone)]
pub struct Store(Arc<Inner>);

pub struct Inner {
    location: String,
    format: Format,
    pub(crate) objects: Arc<dyn ObjectStore>,
    pub(crate) folder: Option<PathBuf>,
    pub(crate) cache: Option<Arc<dyn DbCache>>,
}

/// The object `format`. It is JSON, so that people and every later version can read it.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Format {
    format: u64,
    #[serde(default)]
    partitions: u32,
    #[serde(default)]
    secret: String,
    /// An import is filling the store, or was cut short.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    importing: bool,
    /// Of the other fields. With a wrong count of partitions, runs would seem to have vanished.
    #[serde(default)]
    checksum: u32,
}

impl std::ops::Deref for Store {
    type Target = Inner;
    fn deref(&self) -> &Inner {
        &self.0
    }
}

impl Store {
    /// `location` is a folder's path, or `s3://bucket/prefix`.
    pub async fn open(location: &str, options: OpenOptions) -> Result<Self> {
        Inner::connect(location, options.create)?
            .open(options)
            .await
    }

    /// A store on any object store with conditional writes, such as one in memory. It has no cache.
    pub async fn open_on(objects: Arc<dyn ObjectStore>, options: OpenOptions) -> Result<Self> {
        Inner {
            location: objects.to_string(),
            format: Format::default(),
            objects,
            folder: None,
            cache: None,
        }
        .open(options)
        .await
    }

    /// Makes a store in an empty place. Nobody else can open it before [`Store::finish_import`].
    pub(crate) async fn begin_import(location: &str, partitions: u32) -> Result<Self> {
        let mut inner = Inner::connect(location, true)?;
        let taken = || {
            Error::conflict(format!(
                "{location} is not empty; import into a new folder or prefix"
            ))
        };
        if inner
            .objects
            .list(None)
            .try_next()
            .await
            .map_err(|error| inner.explain(&error))?
            .is_some()
        {
            return Err(taken());
        }
        inner.check_conditional_writes("import").await?;
        (
            inner.format.importing,
            inner.format.partitions,
            inner.format.format,
        ) = (true, partitions, codec::FORMAT.into());
        let is_ours = inner.create_format(partitions).await? == inner.format.to_bytes();
        if is_ours {
            Ok(Self(Arc::new(inner)))
        } else {
            Err(taken())
        }
    }

    pub(crate) async fn finish_import(&self) -> Result<()> {
        self.put(
            "format",
            Format {
                importing: false,
                ..self.format.clone()
            }
            .to_bytes(),
        )
        .await
    }
}

impl Format {
    fn to_bytes(&self) -> Bytes {
        reprise_core::Json::of(&Self {
            checksum: self.checksum(),
            ..self.clone()
        })
        .to_string()
        .into()
    }

    fn checksum(&self) -> u32 {
        crc32fast::hash(
            format!(
                "{} {} {} {}",
                self.format, self.partitions, self.secret, self.importing
            )
            .as_bytes(),
        )
    }
}

pub(crate) fn component_path(digest: &Digest) -> String {
    format!("components/{digest}.wasm")
}

fn no_store(location: &str) -> Error {
    Error::not_found(format!(
        "there is no store at {location}; check --store, or deploy or run something to make one"
    ))
}

impl Inner {
    fn connect(location: &str, create: bool) -> Result<Self> {
        let (objects, folder) = match location.split_once("://") {
            Some(("s3", address)) => (connect::bucket(address)?, None),
            Some((scheme, _)) => {
                return Err(Error::invalid(format!(
                    "a store is a folder or s3://bucket/prefix, not {scheme}://"
                )));
            }
            None if !create && !std::path::Path::new(location).exists() => {
                return Err(no_store(location));
            }
            None => (
                connect::folder(location.as_ref())?,
                Some(PathBuf::from(location)),
            ),
        };
        let cache = FoyerCache::new_with_opts(FoyerCacheOptions {
            max_capacity: CACHE_BYTES,
            shards: 4,
        });
        let (location, cache) = (location.into(), Some(Arc::new(cache) as Arc<dyn DbCache>));
        let secret = hex::encode(rand::random::<[u8; 32]>());
        Ok(Self {
            location,
            format: Format {
                secret,
                ..Format::default()
            },
            objects,
            folder,
            cache,
        })
    }

    async fn open(mut self, options: OpenOptions) -> Result<Store> {
        let stored = match self.get("format").await? {
            Some(stored) => stored,
            None if options.create => self.create_format(options.partitions.unwrap_or(1)).await?,
            None => return Err(no_store(&self.location)),
        };
        let name = format!("{}/format", self.location);
        self.format =
            serde_json::from_slice(&stored).map_err(|error| codec::damaged(&name, error))?;
        let Format {
            format, partitions, ..
        } = self.format;
        let location = &self.location;
        match options.partitions {
            _ if format > codec::FORMAT.into() => Err(Error::invalid(format!(
                "the store {location} has format {format}, which is newer than this Reprise reads ({}); upgrade Reprise",
                codec::FORMAT
            ))),
            _ if self.format.checksum != self.format.checksum() => {
                Err(codec::damaged(&name, "its checksum is wrong"))
            }
            _ if !(1..=MOST_PARTITIONS).contains(&partitions) => {
                Err(codec::damaged(&name, "a bad partition count"))
            }
            _ if self.format.importing => Err(Error::conflict(format!(
                "an import into {location} has not finished; wait for it, or empty the store and import again"
            ))),
            Some(wanted) if wanted != partitions => Err(Error::invalid(format!(
                "the store {location} has {partitions} partitions, not {wanted}; to change that, export it and import it into a new store"
            ))),
            _ => Ok(Store(Arc::new(self))),
        }
    }

    async fn create_format(&self, partitions: u32) -> Result<Bytes> {
        if !(1..=MOST_PARTITIONS).contains(&partitions) {
            return Err(Error::invalid(format!(
                "a store has 1 to {MOST_PARTITIONS} partitions, not {partitions}"
            )));
        }
        let format = Format {
            format: codec::FORMAT.into(),
            partitions,
            ..self.format.clone()
        };
        self.create("format", format.to_bytes()).await
    }

    pub fn location(&self) -> &str {
        &self.location
    }

    pub fn partitions(&self) -> u32 {
        self.format.partitions
    }

    /// Only those who can read the store know it. Daemons prove themselves to each other with it.
    pub fn secret(&self) -> &str {
        &self.format.secret
    }

    /// Checks that the store honours conditional writes, on which fencing and leases rest.
    pub async fn check_conditional_writes(&self, unique: &str) -> Result<()> {
        if self.folder.is_some() {
            return Ok(());
        }
        let path = Path::from(format!("leases/probe-{unique}"));
        let put = |text: &'static str, mode: PutMode| {
            self.objects.put_opts(&path, text.into(), mode.into())
        };
        let first = self
            .objects
            .put(&path, "first".into())
            .await
            .map_err(|error| self.explain(&error))?;
        self.objects
            .put(&path, "second".into())
            .await
            .map_err(|error| self.explain(&error))?;
        let attempts = [
            put("third", PutMode::Create).await,
            put("fourth", PutMode::Update(UpdateVersion::from(first))).await,
        ];
        self.delete(path.as_ref()).await?;
        for attempt in attempts {
            match attempt {
                Err(
                    object_store::Error::AlreadyExists { .. }
                    | object_store::Error::Precondition { .. },
                ) => {}
                Ok(_) | Err(object_store::Error::NotImplemented { .. }) => {
                    return Err(Error::invalid(format!(
                        "the store {} ignores conditional writes (If-None-Match and If-Match), so it cannot keep two \
                         daemons apart; use AWS S3, or MinIO from May 2024 or later",
                        self.location
                    )));
                }
                Err(error) => return Err(self.explain(&error)),
            }
        }
        Ok(())
    }

    pub async fn put_component(&self, digest: &Digest, file: Bytes) -> Result<()> {
        self.put(&component_path(digest), file).await
    }

    pub async fn component(&self, digest: &Digest) -> Result<Bytes> {
        self.get_by_digest(&component_path(digest)).await
    }

    /// Gets an object that must exist, and whose name ends in its SHA-256.
    pub(crate) async fn get_by_digest(&self, path: &str) -> Result<Bytes> {
        let name = format!("{}/{path}", self.location);
        let bytes = self
            .get(path)
            .await?
            .ok_or_else(|| codec::damaged(&name, "it is missing"))?;
        if !path
            .trim_end_matches(".wasm")
            .ends_with(Digest::of(&bytes).as_str())
        {
            return Err(codec::damaged(&name, "its SHA-256 is wrong"));
        }
        Ok(bytes)
    }

    pub(crate) async fn get(&self, path: &str) -> Result<Option<Bytes>> {
        match async { self.objects.get(&path.into()).await?.bytes().await }.await {
            Err(error @ object_store::Error::NotFound { .. }) if !connect::lacks_bucket(&error) => {
                Ok(None)
            }
            other => other.map(Some).map_err(|error| self.explain(&error)),
        }
    }

    pub(crate) async fn put(&self, path: &str, bytes: Bytes) -> Result<()> {
        if self.folder.is_some() || bytes.len() <= PART_BYTES {
            return self
                .objects
                .put(&path.into(), bytes.into())
                .await
                .map(drop)
                .map_err(|error| self.explain(&error));
        }
        self.put_in_parts(path, bytes)
            .await
            .map_err(|error| self.explain(&error))
    }

    /// A request has 30 seconds, which on a slow link is too few for a large object.
    async fn put_in_parts(&self, path: &str, bytes: Bytes) -> object_store::Result<()> {
        let mut upload = self.objects.put_multipart(&path.into()).await?;
        for part in bytes.chunks(PART_BYTES) {
            if let Err(error) = upload.put_part(bytes.slice_ref(part).into()).await {
                upload.abort().await.ok();
                return Err(error);
            }
        }
        upload.complete().await.map(drop)
    }

    /// Writes an object unless it exists, and gives what it holds either way.
    pub(crate) async fn create(&self, path: &str, bytes: Bytes) -> Result<Bytes> {
        for _ in 0..5 {
            match self
                .objects
                .put_opts(&path.into(), bytes.clone().into(), PutMode::Create.into())
                .await
            {
                Ok(_) => return Ok(bytes),
                // S3 also says this when two writes race and neither lands.
                Err(object_store::Error::AlreadyExists { .. }) => match self.get(path).await? {
                    Some(theirs) => return Ok(theirs),
                    None => continue,
                },
                Err(error) => return Err(self.explain(&error)),
            }
        }
        Err(Error::unavailable(format!(
            "too many are writing {path} at once; try again"
        )))
    }

    pub(crate) async fn list(&self, folder: &str) -> Result<Vec<String>> {
        let paths = self
            .objects
            .list(Some(&folder.into()))
            .map_ok(|object| object.location.to_string());
        paths
            .try_collect()
            .await
            .map_err(|error| self.explain(&error))
    }

    pub(crate) async fn delete(&self, path: &str) -> Result<()> {
        match self.objects.delete(&path.into()).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.explain(&error)),
        }
    }

    pub(crate) fn explain(&self, error: &object_store::Error) -> Error {
        connect::explain(&self.location, error)
    }
}
