//! Creates the client for a folder or a bucket.

use std::path::Path;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use reprise_core::{Error, Result};

use crate::bucket::BucketService;
use crate::objects::Objects;
use crate::{azure, s3};

const KINDS_OF_STORE: &str = "a store is a folder, s3://bucket/prefix or az://container/prefix";

/// `location` is a folder's path, or a bucket's URL. `create` allows creating the folder.
pub(crate) fn connect(location: &str, create: bool) -> Result<Objects> {
    match location.split_once("://") {
        Some(("gs", _)) => Err(Error::invalid(format!(
            "Google Cloud Storage (gs://) is not supported; {KINDS_OF_STORE}"
        ))),
        Some((scheme, address)) => {
            let Some(service) = BucketService::of(location) else {
                return Err(Error::invalid(format!("{KINDS_OF_STORE}, not {scheme}://")));
            };
            Ok(Objects {
                client: bucket(service, address)?,
                location: location.into(),
                folder: None,
            })
        }
        None if !create && !Path::new(location).exists() => Err(no_store(location)),
        None => Ok(Objects {
            client: folder(location.as_ref())?,
            location: location.into(),
            folder: Some(location.into()),
        }),
    }
}

pub(crate) fn no_store(location: &str) -> Error {
    Error::not_found(format!(
        "there is no store at {location}; check --store, or deploy or run something to make one"
    ))
}

pub(crate) fn folder(path: &Path) -> Result<Arc<dyn ObjectStore>> {
    let unusable = |error: &dyn std::fmt::Display| {
        Error::invalid(format!(
            "cannot use {} as a store: {error}; choose a folder that you can write",
            path.display()
        ))
    };
    if !path.is_dir() {
        let mut builder = std::fs::DirBuilder::new();
        // The folder holds every run's data, and the secret with which daemons authenticate.
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder
            .recursive(true)
            .create(path)
            .map_err(|error| unusable(&error))?;
        // Syncing the folder's files is useless if a crash loses the folder's entry in its parent.
        std::fs::File::open(path.join(".."))
            .and_then(|parent| parent.sync_all())
            .ok();
    }
    let client = LocalFileSystem::new_with_prefix(path).map_err(|error| unusable(&error))?;
    Ok(Arc::new(client.with_fsync(true)))
}

/// `address` is `bucket` or `bucket/prefix`. All other settings come from the service's usual
/// variables.
fn bucket(service: BucketService, address: &str) -> Result<Arc<dyn ObjectStore>> {
    let (bucket, prefix) = address.split_once('/').unwrap_or((address, ""));
    let prefix = object_store::path::Path::parse(prefix)
        .map_err(|error| Error::invalid(error.to_string()))?;
    Ok(match service {
        BucketService::S3 => Arc::new(PrefixStore::new(s3::client(bucket)?, prefix)),
        BucketService::Azure => Arc::new(PrefixStore::new(azure::client(bucket)?, prefix)),
    })
}
