//! The `[[oidc]]` tables of the config file.

use reprise_core::{Error, Namespace, Result};
use serde::Deserialize;

use crate::access::Role;
use crate::address::is_loopback_url;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OidcConfig {
    /// The exact value of the claim `iss`.
    pub(super) issuer: String,
    pub(super) audience: String,
    /// Where the keys are. By default, the issuer's discovery document says.
    pub(super) jwks_url: Option<String>,
    #[serde(default = "default_name_claim")]
    pub(super) name_claim: String,
    #[serde(default = "default_groups_claim")]
    pub(super) groups_claim: String,
    /// This goes before each name and group, so that two issuers cannot give the same one.
    #[serde(default)]
    pub(super) prefix: String,
    /// Accepts an `email` that comes without `email_verified`, which some issuers never send.
    #[serde(default)]
    pub(super) trust_email: bool,
    #[serde(default, rename = "rule")]
    pub(super) rules: Vec<Rule>,
}

/// The first rule that matches a token gives it a role.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rule {
    /// The default is the claim that has the groups.
    pub claim: Option<String>,
    /// The claim must be this, or be a list that has it.
    pub value: String,
    pub role: Role,
    /// If this is empty, the role is valid in all namespaces.
    #[serde(default)]
    pub namespaces: Vec<Namespace>,
}

fn default_name_claim() -> String {
    "sub".into()
}

fn default_groups_claim() -> String {
    "groups".into()
}

impl OidcConfig {
    pub(super) fn check(&self) -> Result<()> {
        check_url(&self.issuer)?;
        if let Some(url) = &self.jwks_url {
            check_url(url)?;
        }
        if self.audience.is_empty() {
            return Err(Error::invalid(
                "`audience` is empty; give the value that the issuer puts in `aud`",
            ));
        }
        if self.rules.is_empty() {
            return Err(Error::invalid(format!(
                "no token of {} would get a role; add an [[oidc.rule]]",
                self.issuer
            )));
        }
        Ok(())
    }
}

/// Whoever can change the keys on their way here can sign any token.
pub(super) fn check_url(text: &str) -> Result<()> {
    if let Ok(url) = reqwest::Url::parse(text)
        && (url.scheme() == "https" || (url.scheme() == "http" && is_loopback_url(url.as_str())))
    {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "`{text}` must be an https URL, unless it is on loopback"
    )))
}
