//! Configures the client for S3 and its kind, from the usual `AWS_*` variables.

use std::collections::BTreeMap;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use reprise_core::{Error, Result};
use url::Url;

use crate::bucket::{BucketService, retry_config};
use crate::reconnect::ReconnectingConnector;

pub(crate) fn client(bucket: &str) -> Result<AmazonS3> {
    let is_valid = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    if bucket.is_empty() || !bucket.chars().all(is_valid) {
        return Err(Error::invalid(format!(
            "`{bucket}` is not a bucket's name; write the store as s3://bucket/prefix"
        )));
    }
    configure(BucketService::S3.variables())?
        .with_bucket_name(bucket)
        .build()
        .map_err(|error| Error::invalid(format!("check the AWS_* variables: {error}")))
}

fn configure(variables: BTreeMap<String, String>) -> Result<AmazonS3Builder> {
    // Objects are deleted one at a time anyway, and not every server has bulk deletes.
    let mut builder = AmazonS3Builder::new()
        .with_retry(retry_config())
        .with_disable_bulk_delete(true);
    for (name, value) in variables {
        if let Ok(key) = name.to_ascii_lowercase().parse() {
            builder = builder.with_config(key, value);
        }
    }

    let mut connector = ReconnectingConnector::default();
    let endpoint = builder
        .get_config_value(&Key::S3Endpoint)
        .or_else(|| builder.get_config_value(&Key::Endpoint));
    if let Some(endpoint) = endpoint {
        let url = parse_endpoint(&endpoint)?;
        connector.allow_http = url.scheme() == "http";
        if !url.host_str().unwrap_or_default().contains("amazonaws.com") {
            builder = with_credentials_outside_aws(builder, &endpoint)?;
        }
    }
    Ok(builder.with_http_connector(connector))
}

fn parse_endpoint(endpoint: &str) -> Result<Url> {
    match Url::parse(endpoint) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        _ => Err(Error::invalid(format!(
            "the S3 endpoint `{endpoint}` is not an http or https URL"
        ))),
    }
}

/// By default the client would get credentials from the STS or the metadata service of AWS, which
/// are of no use to another server.
fn with_credentials_outside_aws(
    mut builder: AmazonS3Builder,
    endpoint: &str,
) -> Result<AmazonS3Builder> {
    let has = |builder: &AmazonS3Builder, key| builder.get_config_value(&key).is_some();
    if has(&builder, Key::AccessKeyId) {
        return Ok(builder);
    }
    if !has(&builder, Key::WebIdentityTokenFile) {
        return Err(Error::invalid(format!(
            "no keys for {endpoint}; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or \
             AWS_WEB_IDENTITY_TOKEN_FILE"
        )));
    }
    // MinIO serves STS at its own address, and needs no role if the token names a policy.
    if !has(&builder, Key::StsEndpoint) {
        builder = builder.with_config(Key::StsEndpoint, endpoint);
    }
    if !has(&builder, Key::RoleArn) {
        builder = builder.with_config(Key::RoleArn, "");
    }
    Ok(builder)
}
