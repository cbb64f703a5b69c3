//! Creates the client for a folder or a bucket.

use std::path::Path;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use reprise_core::{Error, Result};

use crate::objects::Objects;
use crate::s3;

/// `location` is a folder's path, or `s3://bucket/prefix`. `create` allows creating the folder.
pub(crate) fn connect(location: &str, create: bool) -> Result<Objects> {
    match location.split_once("://") {
        Some(("s3", address)) => Ok(Objects {
            client: bucket(address)?,
            location: location.into(),
            folder: None,
        }),
        Some((scheme, _)) => Err(Error::invalid(format!(
            "a store is a folder or s3://bucket/prefix, not {scheme}://"
        ))),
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

/// `address` is `bucket` or `bucket/prefix`. All other settings come from the usual `AWS_*`
/// variables.
fn bucket(address: &str) -> Result<Arc<dyn ObjectStore>> {
    let (bucket, prefix) = address.split_once('/').unwrap_or((address, ""));
    let is_valid = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    if bucket.is_empty() || !bucket.chars().all(is_valid) {
        return Err(Error::invalid(format!(
            "`{bucket}` is not a bucket's name; write the store as s3://bucket/prefix"
        )));
    }
    let s3 = s3::client(bucket)?;
    let prefix = object_store::path::Path::parse(prefix)
        .map_err(|error| Error::invalid(error.to_string()))?;
    Ok(Arc::new(PrefixStore::new(s3, prefix)))
}
