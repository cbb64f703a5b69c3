//! The services that can hold a store, and what their clients have in common.

use std::collections::BTreeMap;
use std::time::Duration;

use object_store::{BackoffConfig, RetryConfig};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BucketService {
    S3,
    Azure,
}

impl BucketService {
    /// Returns `None` for a folder, and for an unknown scheme.
    pub fn of(location: &str) -> Option<Self> {
        match location.split_once("://")? {
            ("s3", _) => Some(Self::S3),
            ("az", _) => Some(Self::Azure),
            _ => None,
        }
    }

    /// Returns whether this environment variable may configure the service's client, and so may
    /// hold its credentials.
    pub fn owns_variable(self, name: &str) -> bool {
        match self {
            Self::S3 => name.starts_with("AWS_"),
            // App Service and Container Apps offer their managed identity in `IDENTITY_*`.
            Self::Azure => {
                name.starts_with("AZURE_")
                    || matches!(
                        name,
                        "IDENTITY_ENDPOINT" | "IDENTITY_HEADER" | "AZURITE_BLOB_STORAGE_URL"
                    )
            }
        }
    }

    /// Returns this process's variables for the service.
    pub(crate) fn variables(self) -> BTreeMap<String, String> {
        let mut variables = BTreeMap::new();
        for (name, value) in std::env::vars_os() {
            // Templates for deployments often leave a variable empty to mean that it is not set.
            if let (Ok(name), Ok(value)) = (name.into_string(), value.into_string())
                && self.owns_variable(&name)
                && !value.is_empty()
            {
                variables.insert(name, value);
            }
        }
        variables
    }
}

pub(crate) fn retry_config() -> RetryConfig {
    RetryConfig {
        backoff: BackoffConfig {
            max_backoff: Duration::from_secs(1),
            ..BackoffConfig::default()
        },
        max_retries: 3,
        retry_timeout: Duration::from_secs(10),
    }
}
