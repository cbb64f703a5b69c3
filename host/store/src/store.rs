//! Opens or creates a store.

use std::sync::Arc;

use bytes::Bytes;
use object_store::ObjectStore;
use reprise_core::{Digest, Error, Result};
use slatedb::db_cache::DbCache;
use slatedb::db_cache::foyer::{FoyerCache, FoyerCacheOptions};

use crate::connect::{connect, no_store};
use crate::format::{self, Format};
use crate::history::Prints;
use crate::load_budget::LoadBudget;
use crate::objects::Objects;
use crate::payload_notes::PayloadNotes;
use crate::records::RootHeader;
use crate::{loss, probe};

/// All partitions share one cache of this size.
const CACHE_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub struct OpenOptions {
    /// Whether to create the store if there is none.
    pub create: bool,
    /// The number of partitions for a new store. An existing store must have this many.
    pub partitions: Option<u32>,
}

#[derive(Clone)]
pub struct Store(Arc<Inner>);

struct Inner {
    objects: Objects,
    format: Format,
    cache: Option<Arc<dyn DbCache>>,
    load_budget: LoadBudget,
    noted_roots: PayloadNotes<RootHeader>,
    noted_prints: PayloadNotes<Prints>,
}

impl Store {
    /// `location` is a folder's path, `s3://bucket/prefix` or `az://container/prefix`.
    pub async fn open(location: &str, options: OpenOptions) -> Result<Self> {
        let objects = connect(location, options.create)?;
        let format = read_or_create_format(&objects, options, new_secret()).await?;
        Ok(Self::new(objects, format, Some(new_cache())))
    }

    /// Opens a store on any object store that has conditional writes, such as one in memory. The
    /// store has no cache, and its secret is empty.
    pub async fn open_on(client: Arc<dyn ObjectStore>, options: OpenOptions) -> Result<Self> {
        let objects = Objects {
            location: client.to_string(),
            client,
            folder: None,
        };
        let format = read_or_create_format(&objects, options, String::new()).await?;
        Ok(Self::new(objects, format, None))
    }

    /// Creates a store in an empty location. Nobody else can open the store until
    /// [`Store::finish_import`] is called.
    pub(crate) async fn begin_import(location: &str, partitions: u32) -> Result<Self> {
        let objects = connect(location, true)?;
        let not_empty = || {
            Error::conflict(format!(
                "{location} is not empty; import into a new folder or prefix"
            ))
        };
        if !objects.is_empty().await? {
            return Err(not_empty());
        }
        probe::check_conditional_writes(&objects, "import").await?;
        let mut format = Format::new(partitions, new_secret())?;
        format.importing = true;
        let stored = objects.create(format::PATH, format.encode()).await?;
        if stored != format.encode() {
            return Err(not_empty());
        }
        Ok(Self::new(objects, format, Some(new_cache())))
    }

    pub(crate) async fn finish_import(&self) -> Result<()> {
        let mut format = self.0.format.clone();
        format.importing = false;
        self.objects().put(format::PATH, format.encode()).await
    }

    pub(crate) fn new(objects: Objects, format: Format, cache: Option<Arc<dyn DbCache>>) -> Self {
        Self(Arc::new(Inner {
            objects,
            format,
            cache,
            load_budget: LoadBudget::new(),
            noted_roots: PayloadNotes::new(),
            noted_prints: PayloadNotes::new(),
        }))
    }

    pub(crate) fn load_budget(&self) -> &LoadBudget {
        &self.0.load_budget
    }

    pub(crate) fn noted_roots(&self) -> &PayloadNotes<RootHeader> {
        &self.0.noted_roots
    }

    pub(crate) fn noted_prints(&self) -> &PayloadNotes<Prints> {
        &self.0.noted_prints
    }

    pub fn location(&self) -> &str {
        &self.objects().location
    }

    pub fn partitions(&self) -> u32 {
        self.0.format.partitions
    }

    /// Daemons authenticate each other with this secret. Only those who can read the store know it.
    pub fn secret(&self) -> &str {
        &self.0.format.secret
    }

    /// Checks that the store supports conditional writes, which fencing and leases need. No other
    /// process may use the same `unique_id` at the same time.
    pub async fn check_conditional_writes(&self, unique_id: &str) -> Result<()> {
        probe::check_conditional_writes(self.objects(), unique_id).await
    }

    /// The same check, for a bucket's prefix that has no store yet. It leaves nothing there.
    pub async fn check_bucket(location: &str, unique_id: &str) -> Result<()> {
        probe::check_conditional_writes(&connect(location, false)?, unique_id).await
    }

    pub async fn put_component(&self, digest: &Digest, file: Bytes) -> Result<()> {
        self.objects().put(&component_path(digest), file).await
    }

    pub async fn component(&self, digest: &Digest) -> Result<Bytes> {
        self.objects().get_by_digest(&component_path(digest)).await
    }

    pub(crate) fn objects(&self) -> &Objects {
        &self.0.objects
    }

    pub fn is_folder(&self) -> bool {
        self.objects().folder.is_some()
    }

    pub(crate) fn cache(&self) -> Option<Arc<dyn DbCache>> {
        self.0.cache.clone()
    }
}

pub(crate) fn component_path(digest: &Digest) -> String {
    format!("components/{digest}.wasm")
}

/// `new_secret` is used only if the store is created.
async fn read_or_create_format(
    objects: &Objects,
    options: OpenOptions,
    new_secret: String,
) -> Result<Format> {
    let location = &objects.location;
    let stored = match objects.get(format::PATH).await? {
        Some(stored) => stored,
        // Another process may have created the store since the first read.
        None if loss::has_data(objects).await? => match objects.get(format::PATH).await? {
            Some(stored) => stored,
            None => return Err(loss::missing_format(location)),
        },
        None if options.create => {
            let format = Format::new(options.partitions.unwrap_or(1), new_secret)?;
            let created = objects.create(format::PATH, format.encode()).await;
            if created.is_err() {
                // If the bucket is unfit, the probe says so better.
                let unique_id = rand::random::<u64>().to_string();
                probe::check_conditional_writes(objects, &unique_id).await?;
            }
            created?
        }
        None => return Err(no_store(location)),
    };
    let format = Format::decode(&stored, location)?;
    if format.importing {
        return Err(Error::conflict(format!(
            "an import into {location} has not finished; wait for it, or empty the store and \
             import again"
        )));
    }
    if let Some(wanted) = options.partitions
        && wanted != format.partitions
    {
        return Err(Error::invalid(format!(
            "the store {location} has {} partitions, not {wanted}; to change that, export it and \
             import it into a new store",
            format.partitions
        )));
    }
    Ok(format)
}

pub(crate) fn new_secret() -> String {
    hex::encode(rand::random::<[u8; 32]>())
}

fn new_cache() -> Arc<dyn DbCache> {
    Arc::new(FoyerCache::new_with_opts(FoyerCacheOptions {
        max_capacity: CACHE_BYTES,
        shards: 4,
    }))
}
