//! What the operator lets steps reach.

mod host_pattern;
mod mount;
mod variable;

use std::str::FromStr;

use reprise_core::{Error, Name, Namespace, Result};
use serde::Deserialize;

pub use host_pattern::HostPattern;
pub use mount::Mount;
pub use variable::Variable;

/// A `[[grant]]` table of the config file, or one flag.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Grant {
    /// None means every namespace.
    pub namespace: Option<Namespace>,
    /// The name in a manifest. None means every component.
    pub component: Option<Name>,
    pub http: Vec<HostPattern>,
    pub mount: Vec<Mount>,
    pub env: Vec<Variable>,
    /// Variables whose values are masked in logs and failures.
    pub secret: Vec<Variable>,
}

/// A flag's value may begin with a scope: `component=shop:`, `namespace=prod:` or `component=shop,namespace=prod:`.
impl Grant {
    /// Reads the value of `--allow-http`.
    pub fn http_flag(text: &str) -> Result<Self> {
        Self::scoped(text).map(|(scope, item)| Self {
            http: vec![item],
            ..scope
        })
    }

    /// Reads the value of `--mount`.
    pub fn mount_flag(text: &str) -> Result<Self> {
        Self::scoped(text).map(|(scope, item)| Self {
            mount: vec![item],
            ..scope
        })
    }

    /// Reads the value of `--env`.
    pub fn env_flag(text: &str) -> Result<Self> {
        Self::scoped(text).map(|(scope, item)| Self {
            env: vec![item],
            ..scope
        })
    }

    /// Reads the value of `--secret`.
    pub fn secret_flag(text: &str) -> Result<Self> {
        Self::scoped(text).map(|(scope, item)| Self {
            secret: vec![item],
            ..scope
        })
    }

    fn scoped<T: FromStr<Err = Error>>(text: &str) -> Result<(Self, T)> {
        let mut grant = Self::default();
        if !text.starts_with("component=") && !text.starts_with("namespace=") {
            return Ok((grant, text.parse()?));
        }
        let invalid = || {
            Error::invalid(
                "write a scope like `component=shop:VALUE` or `component=shop,namespace=prod:VALUE`",
            )
        };
        let (scope, item) = text.split_once(':').ok_or_else(invalid)?;
        for part in scope.split(',') {
            match part.split_once('=') {
                Some(("component", name)) if grant.component.is_none() => {
                    grant.component = Some(name.parse()?)
                }
                Some(("namespace", name)) if grant.namespace.is_none() => {
                    grant.namespace = Some(name.parse()?)
                }
                _ => return Err(invalid()),
            }
        }
        Ok((grant, item.parse()?))
    }

    /// All that `grants` give to one component in one namespace.
    pub fn merge(grants: &[Self], namespace: &Namespace, component: &Name) -> Self {
        let applies = |grant: &&Self| {
            grant
                .namespace
                .as_ref()
                .is_none_or(|only| only == namespace)
                && grant
                    .component
                    .as_ref()
                    .is_none_or(|only| only == component)
        };
        let mut sum = Self::default();
        for grant in grants.iter().filter(applies) {
            sum.http.extend_from_slice(&grant.http);
            sum.mount.extend_from_slice(&grant.mount);
            sum.env.extend_from_slice(&grant.env);
            sum.secret.extend_from_slice(&grant.secret);
        }
        sum
    }
}

/// Reads one of a grant's items from the same text as its flag takes.
fn deserialize_text<'de, D: serde::Deserializer<'de>, T: FromStr<Err = Error>>(
    deserializer: D,
) -> Result<T, D::Error> {
    String::deserialize(deserializer)?
        .parse()
        .map_err(serde::de::Error::custom)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grants_add_up_within_their_scopes() {
        let flags = [
            "a.test:80",
            "component=shop:b.test",
            "namespace=prod,component=shop:c.test:8080",
        ];
        let grants = flags.map(|flag| Grant::http_flag(flag).unwrap());
        let hosts = |namespace: &str, component: &'static str| {
            Grant::merge(
                &grants,
                &namespace.parse().unwrap(),
                &Name::fixed(component),
            )
            .http
            .len()
        };
        assert_eq!(
            [
                hosts("prod", "blog"),
                hosts("test", "shop"),
                hosts("prod", "shop")
            ],
            [1, 2, 3]
        );
    }

    #[test]
    fn a_mistyped_scope_grants_nothing() {
        for flag in [
            "component=shop",
            "component=shop,namspace=prod:a.test",
            "component=:a.test",
            "componnt=a:b.test",
        ] {
            assert!(Grant::http_flag(flag).is_err(), "{flag}");
        }
    }
}
