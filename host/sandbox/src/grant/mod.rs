//! Grants: the hosts, folders and variables that the operator lets steps use.

mod from_str;
mod host_pattern;
mod mount;
mod variable;

use reprise_core::{Error, Name, Namespace, Result};
use serde::Deserialize;

pub use host_pattern::HostPattern;
pub use mount::Mount;
pub use variable::Variable;

/// A `[[grant]]` table of the config file, or one flag.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Grant {
    /// `None` means every namespace.
    pub namespace: Option<Namespace>,
    /// The name in a manifest. `None` means every component.
    pub component: Option<Name>,
    pub http: Vec<HostPattern>,
    pub mount: Vec<Mount>,
    pub env: Vec<Variable>,
    /// Variables whose values are masked in logs and failures.
    pub secret: Vec<Variable>,
}

/// A flag's value may begin with a scope: `component=shop:`, `namespace=prod:` or
/// `component=shop,namespace=prod:`.
impl Grant {
    /// Reads the value of `--allow-http`.
    pub fn http_flag(text: &str) -> Result<Self> {
        let (scope, item) = Self::parse_scope(text)?;
        Ok(Self {
            http: vec![item.parse()?],
            ..scope
        })
    }

    /// Reads the value of `--mount`.
    pub fn mount_flag(text: &str) -> Result<Self> {
        let (scope, item) = Self::parse_scope(text)?;
        Ok(Self {
            mount: vec![item.parse()?],
            ..scope
        })
    }

    /// Reads the value of `--env`.
    pub fn env_flag(text: &str) -> Result<Self> {
        let (scope, item) = Self::parse_scope(text)?;
        Ok(Self {
            env: vec![item.parse()?],
            ..scope
        })
    }

    /// Reads the value of `--secret`.
    pub fn secret_flag(text: &str) -> Result<Self> {
        let (scope, item) = Self::parse_scope(text)?;
        Ok(Self {
            secret: vec![item.parse()?],
            ..scope
        })
    }

    /// Returns an empty grant with the scope that `text` begins with, and the rest of the text.
    fn parse_scope(text: &str) -> Result<(Self, &str)> {
        let mut grant = Self::default();
        if !text.starts_with("component=") && !text.starts_with("namespace=") {
            return Ok((grant, text));
        }
        let invalid = || {
            Error::invalid(
                "write a scope like `component=shop:VALUE` or \
                 `component=shop,namespace=prod:VALUE`",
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
        Ok((grant, item))
    }

    /// Combines the grants that apply to one component in one namespace.
    pub fn merge(grants: &[Self], namespace: &Namespace, component: &Name) -> Self {
        let mut merged = Self::default();
        for grant in grants {
            if grant.applies_to(namespace, component) {
                merged.http.extend_from_slice(&grant.http);
                merged.mount.extend_from_slice(&grant.mount);
                merged.env.extend_from_slice(&grant.env);
                merged.secret.extend_from_slice(&grant.secret);
            }
        }
        merged
    }

    fn applies_to(&self, namespace: &Namespace, component: &Name) -> bool {
        self.namespace.as_ref().is_none_or(|own| own == namespace)
            && self.component.as_ref().is_none_or(|own| own == component)
    }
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
        let count_hosts = |namespace: &str, component: &'static str| {
            let namespace = namespace.parse().unwrap();
            let merged = Grant::merge(&grants, &namespace, &Name::fixed(component));
            merged.http.len()
        };
        assert_eq!(count_hosts("prod", "blog"), 1);
        assert_eq!(count_hosts("test", "shop"), 2);
        assert_eq!(count_hosts("prod", "shop"), 3);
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
