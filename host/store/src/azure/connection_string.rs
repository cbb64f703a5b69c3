//! Reads a connection string, such as `AccountName=acme;AccountKey=…`, as Azure's portal shows it.
//!
//! No error repeats any part of the string, because the string is a secret.

use std::collections::HashMap;

use object_store::azure::{AzureConfigKey as Key, MicrosoftAzureBuilder};
use reprise_core::{Error, Result};
use url::Url;

pub(super) const VARIABLE: &str = "AZURE_STORAGE_CONNECTION_STRING";

pub(super) fn apply(
    mut builder: MicrosoftAzureBuilder,
    text: &str,
) -> Result<MicrosoftAzureBuilder> {
    let fields = parse(text)?;
    let field = |name: &str| fields.get(name).copied();
    if field("usedevelopmentstorage").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
        return Ok(builder.with_use_emulator(true));
    }

    let account = match (field("accountname"), field("blobendpoint")) {
        (Some(account), _) => account.to_owned(),
        (None, Some(endpoint)) if field("accountkey").is_none() => account_in(endpoint)?,
        (None, _) => return Err(invalid("has no AccountName")),
    };
    let protocol = field("defaultendpointsprotocol").unwrap_or("https");
    let suffix = field("endpointsuffix").unwrap_or("core.windows.net");
    let endpoint = match field("blobendpoint") {
        Some(endpoint) => endpoint.to_owned(),
        None => format!("{protocol}://{account}.blob.{suffix}"),
    };
    builder = builder.with_account(account).with_endpoint(endpoint);

    // The type is set too, so that a credential in another variable cannot take precedence.
    if let Some(key) = field("accountkey") {
        builder = builder
            .with_access_key(key)
            .with_config(Key::CredentialType, "access_key");
    } else if let Some(signature) = field("sharedaccesssignature") {
        builder = builder
            .with_config(Key::SasKey, signature)
            .with_config(Key::CredentialType, "sas_token");
    }
    Ok(builder)
}

/// Returns the fields by their names in lower case.
fn parse(text: &str) -> Result<HashMap<String, &str>> {
    let mut fields = HashMap::new();
    for part in text.split(';').filter(|part| !part.trim().is_empty()) {
        let Some((name, value)) = part.split_once('=') else {
            return Err(invalid("has a part that is not NAME=VALUE"));
        };
        fields.insert(name.trim().to_ascii_lowercase(), value.trim());
    }
    Ok(fields)
}

/// A string with a shared access signature names its account only in the endpoint's host.
fn account_in(endpoint: &str) -> Result<String> {
    let url = Url::parse(endpoint).map_err(|_| invalid("has a BlobEndpoint that is not a URL"))?;
    let host = url.host_str().unwrap_or_default();
    Ok(host.split('.').next().unwrap_or(host).into())
}

fn invalid(reason: &str) -> Error {
    Error::invalid(format!(
        "{VARIABLE} {reason}; copy it again from the storage account"
    ))
}
