//! Reaches a folder or a bucket, and explains what went wrong with one.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, ClientConfigKey, ObjectStore, RetryConfig};
use reprise_core::{Error, Result};

use crate::reconnect::ReconnectingConnector;

pub(crate) fn folder(path: &Path) -> Result<Arc<dyn ObjectStore>> {
    let unusable = |error: &dyn std::fmt::Display| {
        Error::invalid(format!(
            "cannot use {} as a store: {error}; choose a folder that you can write",
            path.display()
        ))
    };
    if !path.is_dir() {
        let mut builder = std::fs::DirBuilder::new();
        // It holds every run's data, and the secret that daemons know each other by.
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder
            .recursive(true)
            .create(path)
            .map_err(|error| unusable(&error))?;
        // The files in it are synced, which is worth little if the folder's own name is lost.
        std::fs::File::open(path.join(".."))
            .and_then(|parent| parent.sync_all())
            .ok();
    }
    Ok(Arc::new(
        LocalFileSystem::new_with_prefix(path)
            .map_err(|error| unusable(&error))?
            .with_fsync(true),
    ))
}

/// `address` is `bucket` or `bucket/prefix`. The rest comes from the usual `AWS_*` variables.
pub(crate) fn bucket(address: &str) -> Result<Arc<dyn ObjectStore>> {
    let (bucket, prefix) = address.split_once('/').unwrap_or((address, ""));
    if bucket.is_empty()
        || !bucket
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    {
        return Err(Error::invalid(format!(
            "`{bucket}` is not a bucket's name; write the store as s3://bucket/prefix"
        )));
    }
    let backoff = BackoffConfig {
        max_backoff: Duration::from_secs(1),
        ..BackoffConfig::default()
    };
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_retry(RetryConfig {
            backoff,
            max_retries: 3,
            retry_timeout: Duration::from_secs(10),
        });
    let endpoint = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint];
    if let Some(endpoint) = endpoint
        .iter()
        .find_map(|key| builder.get_config_value(key))
    {
        let url = url::Url::parse(&endpoint)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| {
            Error::invalid(format!(
                "the S3 endpoint `{endpoint}` is not an http or https URL"
            ))
        })?;
        // Without keys the client would ask a cloud's metadata service, which another endpoint's users rarely have.
        if builder
            .get_config_value(&AmazonS3ConfigKey::AccessKeyId)
            .is_none()
            && !endpoint.contains("amazonaws.com")
        {
            return Err(Error::invalid(format!(
                "no keys for {endpoint}; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )));
        }
        if url.scheme() == "http" {
            builder = builder.with_config(
                AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp),
                "true",
            );
        }
    }
    let builder = builder.with_http_connector(ReconnectingConnector);
    let s3 = builder
        .build()
        .map_err(|error| Error::invalid(format!("check the AWS_* variables: {error}")))?;
    let prefix = object_store::path::Path::parse(prefix)
        .map_err(|error| Error::invalid(error.to_string()))?;
    Ok(Arc::new(PrefixStore::new(s3, prefix)))
}

pub(crate) fn lacks_bucket(error: &object_store::Error) -> bool {
    error.to_string().contains("NoSuchBucket")
}

pub(crate) fn explain(location: &str, error: &object_store::Error) -> Error {
    use object_store::Error::{PermissionDenied, Unauthenticated};
    let remedy = match error {
        _ if !location.starts_with("s3://") => "check its permissions and free space",
        _ if lacks_bucket(error) => "its bucket does not exist; create it, or check the name",
        PermissionDenied { .. } | Unauthenticated { .. } => {
            "access was denied; check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and the bucket's policy"
        }
        _ => "check that its endpoint (AWS_ENDPOINT_URL) is right and can be reached",
    };
    Error::unavailable(format!(
        "cannot use the store {location}: {remedy} ({error})"
    ))
}
