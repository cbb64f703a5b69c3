//! Converts the errors of SlateDB and `object_store` into ours.
//!
//! This is the only place that looks at an error's text. It does so for errors that the
//! dependencies expose in no other way. Tests provoke them, and fail if their text changes.

use std::error::Error as StdError;

use object_store::Error::{PermissionDenied, Unauthenticated};
use reprise_core::Error;
use slatedb::ErrorKind;
use slatedb_common::retry::NonRetryable;

use crate::bucket::BucketService;
use crate::codec;

const WRONG_REGION: &str = "its bucket is in another region; set AWS_REGION to that region";
const EXPIRED_TOKEN: &str = "its session token has expired or is not valid; renew \
                             AWS_SESSION_TOKEN and its keys, or use a role, which renews itself";
const SKEWED_CLOCK: &str = "this machine's clock differs too much from the server's; set both";
const REFUSED_IDENTITY: &str = "its STS refused the web identity; check \
                                AWS_WEB_IDENTITY_TOKEN_FILE and AWS_ROLE_ARN";
const S3_DENIED: &str =
    "access was denied; check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and the bucket's policy";

const EXPIRED_SIGNATURE: &str =
    "its shared access signature has expired or is not valid yet; renew AZURE_STORAGE_SAS_TOKEN";
const MISSING_PERMISSION: &str = "its credentials lack a permission; give the identity the role \
                                  Storage Blob Data Contributor, or let the signature read, \
                                  write, delete and list";
const KEYS_FORBIDDEN: &str = "its account does not accept keys; remove the key or signature from \
                              the AZURE_* variables, and use an identity";
const NO_AZURE_TOKEN: &str = "Azure gave no token for its identity; check AZURE_CLIENT_ID, \
                              AZURE_TENANT_ID and the application's secret or token file, or the \
                              machine's managed identity, or set AZURE_STORAGE_ACCOUNT_KEY";
const AZURE_DENIED: &str = "access was denied; check AZURE_STORAGE_ACCOUNT_NAME, \
                            AZURE_STORAGE_ACCOUNT_KEY or the other credentials, and the account's \
                            firewall";

/// The codes and phrases in responses whose remedy the status alone does not tell. The first one
/// that matches counts.
const HINTS: &[(&str, &str)] = &[
    // Azure has one code for a wrong key, a wrong clock and an expired signature.
    ("Request date header too old", SKEWED_CLOCK),
    ("not valid in the specified time frame", EXPIRED_SIGNATURE),
    ("Signed expiry time", EXPIRED_SIGNATURE),
    ("AuthorizationPermissionMismatch", MISSING_PERMISSION),
    ("AuthorizationResourceTypeMismatch", MISSING_PERMISSION),
    ("KeyBasedAuthenticationNotPermitted", KEYS_FORBIDDEN),
    ("Error performing token request", NO_AZURE_TOKEN),
    ("Error reading federated token file", NO_AZURE_TOKEN),
    ("AuthenticationFailed", AZURE_DENIED),
    ("AuthorizationFailure", AZURE_DENIED),
    ("InvalidAuthenticationInfo", AZURE_DENIED),
    // The rest are from S3.
    ("AuthorizationHeaderMalformed", WRONG_REGION),
    ("IllegalLocationConstraintException", WRONG_REGION),
    ("InvalidRegion", WRONG_REGION),
    ("PermanentRedirect", WRONG_REGION),
    // This is what `object_store` says of a 301 from AWS, whose body it drops.
    ("redirect without LOCATION", WRONG_REGION),
    ("ExpiredToken", EXPIRED_TOKEN),
    ("InvalidToken", EXPIRED_TOKEN),
    ("TokenRefreshRequired", EXPIRED_TOKEN),
    ("RequestTimeTooSkewed", SKEWED_CLOCK),
    ("RequestNotReadyYet", SKEWED_CLOCK),
    ("InvalidIdentityToken", REFUSED_IDENTITY),
    ("IDPRejectedClaim", REFUSED_IDENTITY),
];

fn hint_for_code(error: &dyn StdError) -> Option<&'static str> {
    let (_, hint) = HINTS.iter().find(|(code, _)| mentions(error, code))?;
    Some(hint)
}

fn hint_for_bucket(service: BucketService, error: &object_store::Error) -> &'static str {
    if is_missing_bucket(error) {
        return match service {
            BucketService::S3 => "its bucket does not exist; create it, or check the name",
            BucketService::Azure => "its container does not exist; create it, or check the name",
        };
    }
    if let Some(hint) = hint_for_code(error) {
        return hint;
    }
    let is_denied = matches!(error, PermissionDenied { .. } | Unauthenticated { .. });
    match service {
        BucketService::S3 if is_denied => S3_DENIED,
        BucketService::S3 => {
            "check that its endpoint (AWS_ENDPOINT_URL) is right and can be reached"
        }
        BucketService::Azure if is_denied => AZURE_DENIED,
        BucketService::Azure => {
            "check that its account (AZURE_STORAGE_ACCOUNT_NAME) or endpoint \
             (AZURE_STORAGE_ENDPOINT) is right and can be reached"
        }
    }
}

pub(crate) fn from_slatedb(error: slatedb::Error) -> Error {
    if let Some(damage) = find_damage(&error) {
        return damage.clone();
    }
    // SlateDB also gives the kind `Data` to a lost race and a missing bucket, which are not damage.
    if error.kind() == ErrorKind::Data && !is_lost_race(&error) && !is_missing_bucket(&error) {
        return Error::corrupt(format!(
            "the store is damaged; restore it from a backup: {error}"
        ));
    }
    match hint_for_code(&error) {
        Some(hint) => Error::unavailable(format!("the store is unavailable: {hint} ({error})")),
        None => Error::unavailable(format!("the store is unavailable: {error}")),
    }
}

pub(crate) fn from_object_store(location: &str, error: &object_store::Error) -> Error {
    let hint = match BucketService::of(location) {
        Some(service) => hint_for_bucket(service, error),
        None => "check its permissions and free space",
    };
    Error::unavailable(format!("cannot use the store {location}: {hint} ({error})"))
}

/// Reports a damaged object to SlateDB. SlateDB does not retry this error, and [`from_slatedb`]
/// recovers our own error from it.
pub(crate) fn damaged_object(path: &object_store::path::Path, reason: &str) -> object_store::Error {
    let error = codec::damaged(path.as_ref(), reason);
    object_store::Error::Generic {
        store: "Reprise",
        source: Box::new(NonRetryable(Box::new(error))),
    }
}

fn find_damage(error: &slatedb::Error) -> Option<&Error> {
    NonRetryable::find(error)?.0.downcast_ref()
}

/// Returns whether another writer created the same manifest first. SlateDB's type for this error is
/// private, and the public error has no source.
fn is_lost_race(error: &slatedb::Error) -> bool {
    mentions(error, "version already exists")
}

/// A server responds with 404 both for a missing object and for a missing bucket. Only the code in
/// the body differs, and `object_store` keeps the body in a private type.
pub(crate) fn is_missing_bucket(error: &dyn StdError) -> bool {
    mentions(error, "NoSuchBucket") || mentions(error, "ContainerNotFound")
}

/// The debug form is searched too, because some wrappers do not display their source.
fn mentions(error: &dyn StdError, text: &str) -> bool {
    format!("{error} {error:?}").contains(text)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use object_store::ObjectStoreExt;
    use object_store::aws::AmazonS3Builder;
    use object_store::memory::InMemory;
    use object_store::throttle::{ThrottleConfig, ThrottledStore};
    use reprise_core::ErrorKind::{Corrupt, Unavailable};
    use slatedb::Db;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    /// Returns the error of a GET to which an S3 server responds with 404 and this code.
    async fn s3_not_found(code: &str) -> object_store::Error {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let s3 = AmazonS3Builder::new()
            .with_endpoint(format!("http://{}", listener.local_addr().unwrap()))
            .with_allow_http(true)
            .with_bucket_name("bucket")
            .with_access_key_id("test")
            .with_secret_access_key("test")
            .build()
            .unwrap();
        let body = format!("<Error><Code>{code}</Code></Error>");
        let length = body.len();
        let response = format!("HTTP/1.1 404 Not Found\r\ncontent-length: {length}\r\n\r\n{body}");
        tokio::spawn(async move {
            let (mut connection, _) = listener.accept().await.unwrap();
            let mut request = Vec::new();
            while !request.ends_with(b"\r\n\r\n") {
                request.push(connection.read_u8().await.unwrap());
            }
            connection.write_all(response.as_bytes()).await.unwrap();
        });
        s3.get(&"key".into()).await.unwrap_err()
    }

    /// Wraps a `NotFound` as SlateDB does.
    fn data_error(source: object_store::Error) -> slatedb::Error {
        slatedb::Error::data("object store error".into()).with_source(Box::new(Arc::new(source)))
    }

    #[tokio::test]
    async fn a_missing_bucket_differs_from_a_missing_object() {
        let missing_bucket = s3_not_found("NoSuchBucket").await;
        let missing_object = s3_not_found("NoSuchKey").await;
        assert!(is_missing_bucket(&missing_bucket), "{missing_bucket}");
        assert!(!is_missing_bucket(&missing_object), "{missing_object}");
        assert_eq!(from_slatedb(data_error(missing_bucket)).kind, Unavailable);
        assert_eq!(from_slatedb(data_error(missing_object)).kind, Corrupt);
    }

    #[tokio::test(start_paused = true)]
    async fn a_lost_race_for_the_manifest_is_not_damage() {
        // Writes are slow, so both writers find no manifest, and both try to create the first one.
        let config = ThrottleConfig {
            wait_put_per_call: Duration::from_millis(100),
            ..ThrottleConfig::default()
        };
        let objects = Arc::new(ThrottledStore::new(InMemory::new(), config));
        let open = || {
            Db::builder("db", objects.clone())
                .with_db_cache_disabled()
                .build()
        };
        let (first, second) = tokio::join!(open(), open());
        let error = first.and(second).err().expect("one writer loses");
        assert_eq!(error.kind(), ErrorKind::Data, "{error}");
        assert_eq!(from_slatedb(error).kind, Unavailable);
    }

    #[test]
    fn damage_that_we_found_is_recovered_by_its_type() {
        let source = damaged_object(&"1.manifest".into(), "a reason");
        let error =
            slatedb::Error::unavailable(String::new()).with_source(Box::new(Arc::new(source)));
        assert_eq!(
            from_slatedb(error),
            codec::damaged("1.manifest", "a reason")
        );
    }
}
