//! Configures the client for Azure Blob Storage, from the usual `AZURE_*` variables.

mod connection_string;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use object_store::azure::{AzureConfigKey as Key, MicrosoftAzure, MicrosoftAzureBuilder};
use reprise_core::{Error, Result};
use url::Url;

use crate::bucket::{BucketService, retry_config};
use crate::reconnect::ReconnectingConnector;

/// The names that Azure's own tools use, and that `object_store` does not know.
const ALIASES: [(&str, Key); 3] = [
    ("AZURE_STORAGE_ACCOUNT", Key::AccountName),
    ("AZURE_STORAGE_KEY", Key::AccessKey),
    ("AZURE_STORAGE_SERVICE_ENDPOINT", Key::Endpoint),
];

const AZURE_DOMAINS: [&str; 4] = [
    ".core.windows.net",
    ".core.usgovcloudapi.net",
    ".core.chinacloudapi.cn",
    ".storage.azure.net",
];

const EMULATOR_URL: &str = "http://127.0.0.1:10000";
const EMULATOR_ACCOUNT: &str = "devstoreaccount1";
/// Every Azurite has this key, and Microsoft publishes it.
const EMULATOR_KEY: &str =
    "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==";

pub(crate) fn client(container: &str) -> Result<MicrosoftAzure> {
    let is_valid = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    if container.is_empty() || !container.chars().all(is_valid) {
        return Err(Error::invalid(format!(
            "`{container}` is not a container's name; write the store as az://container/prefix, \
             and name the account in AZURE_STORAGE_ACCOUNT_NAME"
        )));
    }
    configure(&BucketService::Azure.variables())?
        .with_container_name(container)
        .build()
        .map_err(|error| Error::invalid(format!("check the AZURE_* variables: {error}")))
}

fn configure(variables: &BTreeMap<String, String>) -> Result<MicrosoftAzureBuilder> {
    let mut builder = read_variables(variables)?.with_retry(retry_config());
    if is_on(&builder, Key::UseEmulator) {
        let url = variables.get("AZURITE_BLOB_STORAGE_URL");
        builder = with_emulator_defaults(builder, url.map_or(EMULATOR_URL, String::as_str));
    }
    if !has(&builder, Key::AccountName) {
        return Err(Error::invalid(
            "no Azure storage account is named; set AZURE_STORAGE_ACCOUNT_NAME, or \
             AZURE_STORAGE_CONNECTION_STRING",
        ));
    }
    check_application(&builder)?;

    let mut connector = ReconnectingConnector::default();
    if let Some(endpoint) = builder.get_config_value(&Key::Endpoint) {
        let url = parse_endpoint(&endpoint)?;
        // By default the client would ask the metadata service of Azure for a token, and send that
        // token to a server that has no use for it.
        if !is_in_azure(&url) && !has_credentials(&builder) {
            return Err(Error::invalid(format!(
                "no credentials for {endpoint}; set AZURE_STORAGE_ACCOUNT_KEY or \
                 AZURE_STORAGE_SAS_TOKEN"
            )));
        }
        connector.allow_http = url.scheme() == "http";
        // With a slash at the end, a batch of deletes would leave the account out of its paths.
        builder = builder.with_endpoint(endpoint.trim_end_matches('/').into());
    }
    Ok(builder.with_http_connector(connector))
}

fn read_variables(variables: &BTreeMap<String, String>) -> Result<MicrosoftAzureBuilder> {
    let mut builder = MicrosoftAzureBuilder::new();
    for (name, value) in variables {
        let key = match ALIASES.iter().find(|(alias, _)| alias == name) {
            Some((_, key)) => Some(*key),
            None => name.to_ascii_lowercase().parse().ok(),
        };
        if let Some(key) = key {
            builder = builder.with_config(key, one_line(name, value)?);
        }
    }
    // As in Azure's own tools, a connection string takes precedence.
    if let Some(text) = variables.get(connection_string::VARIABLE) {
        let text = one_line(connection_string::VARIABLE, text)?;
        builder = connection_string::apply(builder, text)?;
    }
    Ok(builder)
}

/// A secret that comes from a file often ends in a line break, which no header may hold.
fn one_line<'a>(name: &str, value: &'a str) -> Result<&'a str> {
    let value = value.trim();
    if value.contains(char::is_control) {
        return Err(Error::invalid(format!(
            "{name} has a line break or another control character in it; remove that"
        )));
    }
    Ok(value)
}

/// `object_store` has its own mode for Azurite, but that mode would ignore an endpoint.
fn with_emulator_defaults(mut builder: MicrosoftAzureBuilder, url: &str) -> MicrosoftAzureBuilder {
    let account = builder.get_config_value(&Key::AccountName);
    let account = account.as_deref().unwrap_or(EMULATOR_ACCOUNT);
    let endpoint = builder.get_config_value(&Key::Endpoint);
    let endpoint = endpoint.as_deref().unwrap_or(url).trim_end_matches('/');
    let account_path = format!("/{account}");
    let server = endpoint.strip_suffix(&account_path).unwrap_or(endpoint);
    if !has_credentials(&builder) {
        builder = builder.with_access_key(EMULATOR_KEY);
    }
    builder
        .with_use_emulator(false)
        .with_account(account)
        .with_endpoint(format!("{server}{account_path}"))
}

/// With half of an application's credentials, the client would use the machine's identity instead.
fn check_application(builder: &MicrosoftAzureBuilder) -> Result<()> {
    let is_complete = has(builder, Key::ClientId) && has(builder, Key::AuthorityId);
    if has_application_secret(builder) && !is_complete && !has_storage_secret(builder) {
        return Err(Error::invalid(
            "AZURE_CLIENT_SECRET and AZURE_FEDERATED_TOKEN_FILE do not work alone; also set \
             AZURE_CLIENT_ID and AZURE_TENANT_ID",
        ));
    }
    Ok(())
}

/// The error does not repeat the endpoint, because its query may be a signature.
fn parse_endpoint(endpoint: &str) -> Result<Url> {
    match Url::parse(endpoint) {
        Ok(url) if matches!(url.scheme(), "http" | "https") && url.query().is_none() => Ok(url),
        _ => Err(Error::invalid(
            "the Azure endpoint must be an http or https URL with no query; check \
             AZURE_STORAGE_ENDPOINT, and put a signature in AZURE_STORAGE_SAS_TOKEN",
        )),
    }
}

fn is_in_azure(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default();
    AZURE_DOMAINS.iter().any(|domain| host.ends_with(domain))
}

/// Returns whether the variables choose any credentials. If not, the machine's identity is used.
fn has_credentials(builder: &MicrosoftAzureBuilder) -> bool {
    let credential_type = builder.get_config_value(&Key::CredentialType);
    has_storage_secret(builder)
        || has_application_secret(builder)
        || is_on(builder, Key::UseAzureCli)
        || credential_type.is_some_and(|chosen| chosen != "auto")
}

fn has_storage_secret(builder: &MicrosoftAzureBuilder) -> bool {
    has(builder, Key::AccessKey) || has(builder, Key::SasKey) || has(builder, Key::Token)
}

fn has_application_secret(builder: &MicrosoftAzureBuilder) -> bool {
    has(builder, Key::ClientSecret) || has(builder, Key::FederatedTokenFile)
}

fn has(builder: &MicrosoftAzureBuilder, key: Key) -> bool {
    builder.get_config_value(&key).is_some()
}

/// These are the words that `object_store` reads as true.
fn is_on(builder: &MicrosoftAzureBuilder, key: Key) -> bool {
    let value = builder.get_config_value(&key).unwrap_or_default();
    ["1", "true", "on", "yes", "y"].contains(&value.to_ascii_lowercase().as_str())
}
