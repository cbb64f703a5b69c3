//! Decides which variables a step process gets, and which values are masked in its output.

use std::collections::BTreeMap;
use std::env;

use anyhow::Result;
use reprise_core::{Limits, Name, Namespace};
use reprise_engine::sandbox::{Grant, Secrets};
use reprise_engine::store::BucketService;

use crate::config::{HTTP_PROXY_VARIABLE, Settings};

/// A variable with one of these words in its name is masked even without `--secret`.
const SECRET_WORDS: [&str; 6] = ["KEY", "PASSWD", "PASSWORD", "SECRET", "TOKEN", "APIKEY"];
/// A shorter value is probably a setting, such as `TOKEN_LIMIT=4096`, and masking it would make the
/// log hard to read.
const MIN_GUESSED_SECRET_BYTES: usize = 12;

#[derive(Clone)]
pub struct Environment {
    /// The variables with this process's own credentials. Neither a step nor a package's installer
    /// may inherit them.
    pub hidden: Vec<String>,
    pub limits: Limits,
    grants: Vec<Grant>,
    namespace: Namespace,
}

/// The part of an [`Environment`] that applies to one component.
pub struct Variables {
    pub granted: BTreeMap<String, String>,
    pub secrets: Secrets,
}

fn inherited() -> impl Iterator<Item = (String, String)> {
    env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
}

impl Environment {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self::with_grants(settings, settings.grants()?))
    }

    pub fn with_grants(settings: &Settings, grants: Vec<Grant>) -> Self {
        let opened_bucket = match settings.server {
            Some(_) => None,
            None => BucketService::of(&settings.store),
        };
        let tokens: Vec<_> = settings
            .tokens
            .iter()
            .map(|token| &token.token)
            .chain(&settings.token)
            .collect();
        let mut hidden = Vec::new();
        for (name, value) in inherited() {
            let is_token = tokens.iter().any(|token| *token == value.trim());
            let opens_store = opened_bucket.is_some_and(|service| service.owns_variable(&name));
            if is_token || opens_store || name == HTTP_PROXY_VARIABLE {
                hidden.push(name);
            }
        }
        Self {
            hidden,
            limits: settings.limits,
            grants,
            namespace: settings.namespace.clone(),
        }
    }

    pub fn variables(&self, component: &Name) -> Variables {
        let grant = Grant::merge(&self.grants, &self.namespace, component);
        let granted = grant.env.iter().chain(&grant.secret);
        let granted = granted
            .map(|variable| (variable.name.clone(), variable.value.clone()))
            .collect();

        let mut secrets: Vec<String> = grant
            .secret
            .iter()
            .map(|secret| secret.value.clone())
            .collect();
        for (name, value) in inherited() {
            // `--env NAME` declares that a variable is not a secret.
            let is_plain = grant.env.iter().any(|plain| plain.name == name);
            if !is_plain && let Some(secret) = guess_secret(&name, &value) {
                secrets.push(secret);
            }
        }
        Variables {
            granted,
            secrets: Secrets::new(secrets.iter().map(String::as_str)),
        }
    }
}

/// Returns the part of an inherited variable that looks secret: a whole API key, or the password in
/// a URL.
fn guess_secret(name: &str, value: &str) -> Option<String> {
    let has_secret_name = name
        .to_uppercase()
        .split('_')
        .any(|word| SECRET_WORDS.contains(&word));
    let is_path = value.starts_with('/') && std::path::Path::new(value).exists();
    if has_secret_name && !is_path && value.len() >= MIN_GUESSED_SECRET_BYTES {
        return Some(value.into());
    }
    let (_scheme, rest) = value.split_once("://")?;
    let (credentials, _host) = rest.rsplit_once('@')?;
    let (_user, password) = credentials.split_once(':')?;
    // The `:` and `@` are included, so that a password such as `postgres` is masked only in a URL.
    Some(format!(":{password}@"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_and_passwords_are_guessed_and_settings_are_not() {
        assert_eq!(
            guess_secret("OPENAI_API_KEY", "sk-0123456789").unwrap(),
            "sk-0123456789"
        );
        assert_eq!(
            guess_secret("DATABASE_URL", "postgres://app:pw@localhost/shop").unwrap(),
            ":pw@"
        );
        assert_eq!(
            guess_secret("REDIS_URL", "rediss://:a@b=@localhost:6380").unwrap(),
            ":a@b=@"
        );
        for (name, value) in [
            ("TOKEN_LIMIT", "4096"),
            ("KEYBOARD", "a-long-layout-name"),
            ("API", "http://localhost"),
        ] {
            assert_eq!(guess_secret(name, value), None, "{name}");
        }
    }
}
